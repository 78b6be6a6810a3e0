"""Laws that any medium obeys: reciprocity, passivity, stability, and the meaning of Q."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smoskit as sk
from cases import RICKER, ROCK, WATER, growth, layered, small, uniform
from smoskit.diagnostics.variants import difference, random_medium
from smoskit.diagnostics.verify import misfit
from smoskit.plan.plan import make_plan

pytestmark = pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")


@pytest.mark.parametrize(
    ("water", "tables"),
    [
        (None, {}),
        ("flat", {"boundary": {"free_surface": True}}),
        ("uneven", {"boundary": {"free_surface": True}}),
        (None, {"boundary": {"kind": "periodic"}, "solver": {"derivative": "spectral"}}),
    ],
)
def test_reciprocity(run, water, tables):
    """Of forces and velocities, and of moments and strains: on the surface, on the sea floor and below."""
    places = [(83.0, 0.0 if water else 71.0), (204.0, 65.0), (147.0, 162.5)]
    base = small(
        medium=random_medium((30, 24), 3, water),
        solver={"memory": {"variables": 3, "band": (2, 40)}} | tables.get("solver", {}),
        boundary=tables.get("boundary", {}),
    )
    emitters = {
        "ux": lambda place: sk.Force(place, (1, 0), RICKER),
        "uz": lambda place: sk.Force(place, (0, 1), RICKER),
        "ezz": lambda place: sk.Moment(place, [[0, 0], [0, 1]], RICKER),
        "exz": lambda place: sk.Moment(place, [[0, 0.5], [0.5, 0]], RICKER),
    }
    ends = [(0, "uz"), (1, "ux"), (2, "ezz"), (2, "exz"), (0, "ezz")]
    heard = {
        (at, name): run(
            base.replace(sources=emitters[name](places[at]), receivers=sk.Receivers(places, list(emitters))),
            precision="double",
        ).traces
        for at, name in ends
    }
    for one in ends:
        for other in ends:
            there, back = heard[one][other[1]].values[other[0]], heard[other][one[1]].values[one[0]]
            assert np.abs(there - back).max() <= 1e-9 * np.abs(there).max(), (one, other)


def test_reciprocity_in_3d_across_an_uneven_sea_floor(run, thin_sponges):
    base = small(
        grid=sk.Grid((14, 12, 22), 12),
        medium=random_medium((14, 12, 22), 4, "uneven"),
        boundary=sk.Boundary("periodic", True, 6),
        sources=sk.Force((31, 42, 0), (0, 0, 1), sk.Ricker(20)),
        receivers=sk.Receivers([(101, 77, 143)]),
        time=sk.Time(0.2),
    )
    back = base.replace(
        sources=sk.Force((101, 77, 143), (0, 1, 0), sk.Ricker(20)), receivers=sk.Receivers([(31, 42, 0)])
    )
    there = run(base, precision="double").traces.vy
    back = run(back, precision="double").traces.vz
    assert np.abs(there.values - back.values).max() < 1e-10 * np.abs(there).max()


@pytest.mark.slow
@settings(max_examples=10)
@given(
    seed=st.integers(0, 1000),
    water=st.sampled_from([None, "flat", "uneven", "all"]),
    contrast=st.sampled_from([1.1, 10, 100]),
    lossy=st.booleans(),
    surface=st.booleans(),
    spectral=st.booleans(),
)
def test_the_automatic_step_is_stable_in_random_passive_media(
    seed, water, contrast, lossy, surface, spectral
):
    noise = np.random.default_rng(seed).normal(size=(16, 24))
    case = small(
        grid=sk.Grid((16, 24), (10, 7)),
        medium=random_medium((16, 24), seed, water, lossy, contrast),
        sources=(),
        initial=sk.Initial(vx=noise),
        receivers=sk.Receivers.line((0, 0), (150, 160), 9),
        boundary=sk.Boundary("periodic", surface and not spectral),
        solver=sk.Solver("spectral" if spectral else "finite-difference", memory={"variables": 3}),
    )
    assert growth(sk.run, case, 1500)[1] < 3


def test_the_limit_on_the_step_is_sharp(run, monkeypatch):
    noise = np.random.default_rng(7).normal(size=(30, 24))
    case = small(
        medium=uniform(qp=10, qs=10),
        sources=(),
        initial=sk.Initial(vx=noise),
        boundary={"kind": "periodic"},
        solver={"memory": sk.Laguerre(6, 0.2)},
        time=sk.Time(4),
    )
    limit = sk.check(case).stable_step
    assert np.abs(run(case.replace(time=sk.Time(4, step=1.01 * limit))).traces.vx).max() < 10
    monkeypatch.setattr("smoskit.plan.stable_step.StableStep.at", lambda *_, **__: 1.0)
    with pytest.raises(sk.RunError, match="blew up"):
        run(case.replace(time=sk.Time(4, step=1.03 * limit)))


def test_the_fit_keeps_a_barely_passive_medium_passive():
    case = small(medium=layered({0: WATER, 65: ROCK | {"qs": 10, "qp": 10 * (3200 / 1850) ** 2}}))
    scheme = make_plan(case, np.float64).scheme
    assert (
        min(
            each.min()
            for each in scheme.material.weights(scheme.layout, scheme.rule, scheme.physics.modes["bulk"])
        )
        == 0
    )


def test_the_elastic_limit(run):
    def result(quality):
        return run(
            small(medium=uniform(qp=quality, qs=quality), time=sk.Time(0.3, 0.004, 1e-3)), precision="double"
        )

    elastic = result(np.inf)
    gaps = [difference(result(quality), elastic) for quality in (1e3, 1e5)]
    assert elastic.traces.memory_variables == 0 and 30 < gaps[0] / gaps[1] < 300 and gaps[1] < 1e-4


@pytest.mark.parametrize("high", [1e6, 9999, np.inf])
def test_a_very_high_q_beside_a_low_one(run, high):
    """Until the wave meets the lossy part, it travels as if there were none."""
    qp = np.where(np.arange(301) < 250, high, 30)
    case = sk.Case(
        sk.Grid(301, 10),
        sk.Medium(vp=2000, rho=2000, qp=qp, reference_frequency=10),
        sk.Force(100, 1, RICKER),
        sk.Receivers([1500]),
        sk.Time(1.2, 0.004),
    )
    assert (
        misfit(run(case).traces, run(case.replace(medium=case.medium.replace(qp=high))).traces, ["vx"]) < 1e-3
    )


@pytest.mark.parametrize("share", [None, 0.3])
@pytest.mark.parametrize("quality", [5, 30, 200])
def test_q_and_phase_speed_measured_from_traces(run, quality, share):
    near, far = 400, 400 + min(40 * quality, 1600)
    case = sk.Case(
        sk.Grid(281, 8),
        sk.Medium(vp=2000, rho=2000, qp=quality, reference_frequency=10),
        sk.Force(200, 1, RICKER),
        sk.Receivers([near, far]),
        sk.Time(3, 0.004),
    )
    step = share and share * sk.check(case).stable_step
    spectra = np.fft.rfft(
        run(case.replace(time=sk.Time(3, 0.004, step)), precision="double").traces.vx.values
    )
    frequencies = np.fft.rfftfreq(751, 0.004)
    band = (frequencies > 4) & (frequencies < 14)
    omega, ratio = 2 * np.pi * frequencies[band], (spectra[1] / spectra[0])[band]
    speeds = 2000 * (frequencies[band] / 10) ** (np.arctan(1 / quality) / np.pi)
    wavenumber = omega / speeds + 1j * np.log(ratio * np.exp(1j * omega / speeds * (far - near))) / (
        far - near
    )
    modulus = (omega / wavenumber) ** 2
    np.testing.assert_allclose(modulus.real / modulus.imag, quality, rtol=0.01)
    np.testing.assert_allclose(omega / wavenumber.real, speeds, rtol=5e-4)
