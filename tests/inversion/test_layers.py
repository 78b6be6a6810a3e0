"""smoskit inside PyTorch and JAX. Each is an extra, and its tests skip without it."""

import sys

import numpy as np
import pytest

import smoskit as sk

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")]
SPEEDS = 2000 + 300 * np.random.default_rng(0).random((3, 4))
CASE = sk.Case(
    sk.Grid((3, 4), 10),
    sk.Medium(vp=2100, vs=1100, rho=2000, qp=40, qs=30, reference_frequency=20),
    sk.Force((3, 4), (1, 2), sk.Ricker(25), 1e11),
    sk.Receivers([(17, 26)]),
    sk.Time(0.1, 0.02),
    {"absorbing_cells": 20},
)
WITH_SPEEDS = CASE.replace(medium=CASE.medium.replace(vp=SPEEDS))


def test_torch_passes_its_own_check_of_gradients():
    torch = pytest.importorskip("torch")

    def traces(vp, inverse_qs):
        return tuple(sk.torch.traces(CASE, vp=1000 * vp, inverse_qs=inverse_qs).values())

    inputs = (
        torch.tensor(SPEEDS / 1000, requires_grad=True),
        torch.tensor(0.03, dtype=torch.float64, requires_grad=True),
    )
    assert traces(*inputs)[0].abs().max() > 0.1
    assert torch.autograd.gradcheck(traces, inputs)


def test_torch_gives_the_traces_of_a_run_and_the_gradient_of_a_wavelet():
    torch = pytest.importorskip("torch")
    vp = torch.tensor(SPEEDS, requires_grad=True)
    traces = sk.torch.traces(CASE, vp=vp)
    np.testing.assert_allclose(
        traces["vz"].detach(), sk.run(WITH_SPEEDS, precision="double").traces.vz, atol=1e-12
    )
    case = CASE.replace(time=sk.Time(0.1, 0.004))
    wavelet = torch.tensor(
        sk.Ricker(25)(0.004 * np.arange(26))[None], dtype=torch.float32, requires_grad=True
    )
    power = (sk.torch.traces(case, wavelet=wavelet)["vx"] ** 2).sum()
    power.backward()
    assert power.dtype == torch.float32
    assert (wavelet.grad * wavelet).sum().item() == pytest.approx(
        2 * power.item(), rel=1e-3
    )  # it is quadratic
    with pytest.raises(sk.InputError, match="vp: has the shape"):
        sk.torch.traces(CASE, vp=vp.T)


def test_jax_gives_the_gradient_under_jit_and_vmap():
    jax = pytest.importorskip("jax")
    silence = dict.fromkeys(("vx", "vz"), np.zeros((1, 6)))
    value, expected = sk.gradient(WITH_SPEEDS, silence, ["vp", "rho"])

    def misfit(vp, rho):
        return sum((each**2).sum() for each in sk.jax.traces(CASE, vp=vp, rho=rho).values()) / 2

    for function in (jax.value_and_grad(misfit, (0, 1)), jax.jit(jax.value_and_grad(misfit, (0, 1)))):
        found, (by_vp, by_rho) = function(SPEEDS, 2000.0)
        assert (found, by_rho) == pytest.approx((value, float(expected.rho.sum())), rel=1e-4)
        np.testing.assert_allclose(by_vp, expected.vp, atol=1e-4 * float(abs(expected.vp).max()))
    assert jax.vmap(misfit, (None, 0))(SPEEDS, np.array([2000.0, 4000.0])).tolist() == pytest.approx(
        [value, value / 4], rel=1e-3
    )


@pytest.mark.parametrize("name", ["torch", "jax"])
def test_a_missing_library_gives_the_line_to_install(monkeypatch, name):
    monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"smoskit.{name}", raising=False)
    monkeypatch.delitem(vars(sk), name, raising=False)
    with pytest.raises(sk.InputError, match=rf'pip install "\.\[{name}\]"'):
        getattr(sk, name)


def test_torch_transforms_functions_of_the_traces():
    torch = pytest.importorskip("torch")

    def power(rho):
        return (sk.torch.traces(CASE, rho=rho)["vz"] ** 2).sum()

    rho = torch.tensor([2000.0, 4000.0], dtype=torch.float64)
    values, slopes = torch.func.vmap(power)(rho), torch.func.vmap(torch.func.grad(power))(rho)
    assert values[0].item() == pytest.approx(4 * values[1].item(), rel=1e-6)  # motion goes as 1/ρ
    np.testing.assert_allclose(slopes, -2 * values / rho, rtol=1e-4)


def test_caputo_works_under_jit():
    jax = pytest.importorskip("jax")
    times = np.linspace(0, 1, 101)
    found = jax.jit(lambda values: sk.caputo(values, 0.5, 0.01))(times)
    np.testing.assert_allclose(found, 2 * np.sqrt(times / np.pi), atol=1e-4)


def test_the_operator_takes_complex_vectors_and_stacks(monkeypatch):
    operator, (one, other) = sk.linearize(WITH_SPEEDS, "vp").operator, SPEEDS.reshape(1, -1) ** [[1], [0.5]]
    wanted = operator @ one + 1j * (operator @ other)
    np.testing.assert_allclose(operator @ (one + 1j * other), wanted, rtol=1e-5)
    monkeypatch.setenv("CUPY_PYLOPS", "0")  # PyLops fails to import beside a CuPy that lacks cuBLAS
    pylops = pytest.importorskip("pylops")
    stack = pylops.VStack([operator, pylops.Identity(SPEEDS.size)])
    np.testing.assert_allclose(stack @ one, [*wanted.real, *one], rtol=1e-5)
