"""The float64 special functions against the reference."""

import array_api_strict as strict
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from mpmath import mp
from scipy.special import erfc, j0

import smoskit as sk
import smoskit_reference as reference
from cases import slow
from smoskit.special import laguerre_rule, mainardi, wright


@pytest.mark.parametrize("nu", [0.05, 0.3, 0.5, 0.75, 0.9, 0.99])
def test_mainardi_down_to_1e_minus_100(nu):
    x = np.concatenate([[0, 0.4, 0.9], np.linspace(0.9001, (232 * nu / (1 - nu)) ** (1 - nu) / nu, 6)])
    exact = [float(reference.mainardi(nu, each)) for each in x]
    assert exact[-1] < 1e-98
    np.testing.assert_allclose(mainardi(nu, x), exact, rtol=1e-10)


@pytest.mark.parametrize(("lam", "mu"), [(-0.9, 1.0), (-0.6, -1.5), (-0.25, 6.0), (0.1, 1.0), (3.0, -1.5)])
def test_wright_on_both_sides_of_zero(lam, mu):
    z = np.array([-1.5, -0.3, 0, 0.3, 1.2, 3] + [-30, 20] * (lam > -0.5))
    np.testing.assert_allclose(
        wright(lam, mu, z), [float(reference.wright(lam, mu, each)) for each in z], rtol=1e-10
    )


def test_wright_closed_forms():
    x = np.linspace(0, 40, 300)
    np.testing.assert_allclose(wright(1, 1, -(x**2) / 4), j0(x), atol=1e-12)
    np.testing.assert_allclose(wright(-0.5, 1, x - 30), erfc((30 - x) / 2), rtol=1e-11)
    np.testing.assert_allclose(wright(0, 1, x), np.exp(x))


def test_arrays_keep_their_library_device_and_shape():
    x = np.array([[0.0, 0.5], [2.0, 9.0]])
    values = mainardi(0.5, strict.asarray(x, device=strict.Device("device1")))
    assert values.device == strict.Device("device1")
    np.testing.assert_allclose(values._array, np.exp(-(x**2) / 4) / np.sqrt(np.pi), rtol=1e-12)
    np.testing.assert_allclose(wright(1, 1, strict.asarray([-100.0]))._array, j0(20), rtol=1e-10)
    assert np.ndim(mainardi(0.5, 1)) == 0 and mainardi(0.5, []).shape == (0,)


@pytest.mark.parametrize(("count", "alpha"), [(1, 0.0), (30, 2.5), (30, -1 + 1e-9), slow(500, -0.987)])
def test_laguerre_rule(count, alpha):
    with mp.workdps(18):
        np.testing.assert_allclose(
            laguerre_rule(count, alpha), np.array(reference.laguerre_rule(count, alpha), float), rtol=1e-11
        )


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (mainardi, (1, 1)),
        (mainardi, (0.5, [1, -1])),
        (mainardi, (0.5, np.nan)),
        (mainardi, ([0.1, 0.2], 1)),
        (wright, (-1, 1, 1)),
        (wright, (1, 1, 1j)),
        (wright, (1, 1, 1e9)),
        (laguerre_rule, (0, 0)),
        (laguerre_rule, (4, -1)),
        (laguerre_rule, (4, np.nan)),
    ],
)
def test_arguments_outside_the_domain_are_refused(function, arguments):
    with pytest.raises(sk.InputError):
        function(*arguments)


@example(5e-324, 1.0)
@given(st.floats(0, 0.999), st.floats(0, 1e300))
def test_mainardi_is_never_nan_or_negative(nu, x):
    assert 0 <= mainardi(nu, x) < 1000
