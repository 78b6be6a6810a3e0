"""The time correction serves snapshots and initial values; and where none applies, the error is told."""

import re

import numpy as np
import pytest
from scipy.special import j0, ndtr

import smoskit as sk
from cases import RICKER, error_of, small, uniform
from smoskit.stepping.time_correction import Correction

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")


def apart(values, truth):
    return float(np.linalg.norm(np.asarray(values) - np.asarray(truth)) / np.linalg.norm(truth))


@pytest.mark.parametrize("time", [150.3, 3000.7, 100_000.0])
@pytest.mark.parametrize("top", [0.05, 0.6, 1.3])
def test_a_row_of_weights_moves_each_frequency_to_its_true_one(time, top):
    steps, weights = Correction(top, 1.0, False).weights(time, 0.5, round(time + 16 + 8 * time ** (1 / 3)))
    true = np.linspace(0, 0.8 * top, 7)
    found = np.exp(1j * np.outer(2 * np.arcsin(true / 2), steps + 0.5)) @ weights
    np.testing.assert_allclose(found, np.exp(1j * true * time), atol=4e-3)


@pytest.mark.parametrize("wavelet", [sk.Ricker(16), sk.Step(0.012)], ids=["Ricker", "step"])
def test_snapshots_agree_with_the_traces_at_the_same_place(run, wavelet):
    fields = ["vx", "ux", "pressure", "exz"]
    case = small(
        grid=sk.Grid((130, 14), 10),
        sources=sk.Moment((33, 46), [[1, 1], [1, 0]], wavelet),
        receivers=sk.Receivers([(1200, 100)], fields),
        time=sk.Time(0.8, 0.008),
        snapshots=sk.Snapshots(fields, 0.008),
    )
    result = run(case)
    for name in fields:
        assert apart(result.snapshots[name].sel(x=1200, z=100), result.traces[name][0]) < 2e-3


@pytest.mark.parametrize("cells", [2, 4])
def test_an_initial_pressure_gives_its_hankel_transform(run, cells):
    grid, sigma = sk.Grid((128, 64), 1e-4), cells * 1e-4
    spot = np.exp(-((grid.nodes(0)[:, None] - 25e-4) ** 2 + (grid.nodes(1) - 32e-4) ** 2) / (2 * sigma**2))
    offsets = np.array([0, 6e-4, 100e-4])
    receivers = sk.Receivers([(25e-4 + each, 32e-4) for each in offsets], "pressure")
    case = sk.Case(
        grid,
        sk.Medium(vp=1500, rho=1000),
        (),
        receivers,
        sk.Time(9e-6, 1e-7),
        initial={"pressure": spot},
        snapshots=sk.Snapshots("pressure", 1e-7),
    )
    result, k = run(case), np.linspace(0, 8 / sigma, 6000)[:, None]
    for number, offset in enumerate(offsets):
        modes = sigma**2 * np.exp(-((k * sigma) ** 2) / 2) * j0(offset * k) * k * k[1]
        exact = (modes * np.cos(1500 * k * result.traces.time.values)).sum(axis=0)
        assert apart(result.traces.pressure[number], exact) < 0.01
        assert apart(result.snapshots.pressure.sel(x=25e-4 + offset, z=32e-4, method="nearest"), exact) < 0.01


@pytest.mark.parametrize(("velocity", "pressure"), [(1, 0), (0, 1), (1, 1)])
def test_initial_values_and_a_source_give_dalemberts_solution(run, velocity, pressure):
    def bell(x):
        return np.exp(-(((x - 1000) / 45) ** 2))

    grid, places = sk.Grid(401, 10), np.array([[1030.0], [3500.0]])
    initial = sk.Initial(vx=velocity * bell(grid.nodes(0)), pressure=pressure * 4e6 * bell(grid.nodes(0)))
    source = sk.Force(2000, 1, sk.Ricker(16), 8e6)
    case = sk.Case(
        grid, sk.Medium(vp=2000, rho=2000), source, sk.Receivers(places), sk.Time(1.5, 0.002), initial=initial
    )
    traces = run(case).traces
    way = 2000 * traces.time.values
    exact = ((velocity + pressure) * bell(places - way) + (velocity - pressure) * bell(places + way)) / 2
    exact += source.wavelet((way - abs(places - 2000)) / 2000)
    assert max(map(apart, traces.vx, exact)) < 5e-3


@pytest.mark.parametrize("solver", [{"time_correction": False}, {"memory": sk.Laguerre(24)}])
@pytest.mark.parametrize("frequency", [6, 14])
def test_an_uncorrected_run_warns_of_its_time_error(run, solver, frequency):
    source = sk.Force(100, 1, sk.Ricker(frequency))
    case = sk.Case(sk.Grid(401, 20), uniform(qp=150), source, sk.Receivers([7000]), sk.Time(6), solver=solver)
    with pytest.warns(sk.InputWarning, match="time.step: no time correction") as heard:
        error = error_of(case, run)
    stated, cure = map(float, re.search(r"about ([\d.]+)%.*Use (\S+) s", str(heard[0].message)).groups())
    assert error / 2 < stated / 100 < 2 * error and error / 3 < sk.check(case).time_error < 3 * error
    assert error_of(case.replace(time=sk.Time(6, step=cure)), run) < 0.01


def test_uncorrected_snapshots_are_warned_of_before_the_run():
    case = small(
        grid=sk.Grid((300, 24), 10),
        time=sk.Time(1),
        snapshots={"times": [1]},
        solver={"time_correction": False},
    )
    with pytest.warns(sk.InputWarning, match="time.step.*into the last snapshot"):
        sk.check(case)


@pytest.mark.parametrize("history", ["tapered later", "cut later", "long tail"])
def test_the_band_is_that_of_the_wavelet_during_the_run(run, history):
    time = np.arange(0, 20, 0.002)
    rise = ndtr((time - 0.12) / 0.02)
    values = {
        "tapered later": rise * ndtr((19 - time) / 0.1),
        "cut later": rise[:401],
        "long tail": rise * np.exp(-time / 3),
    }[history]
    source = sk.Moment((50, 50), [[0, 1], [1, 0]], sk.Sampled(values, 0.002))
    case = small(sources=source, time=sk.Time(0.8))
    assert (
        sk.check(case).sample_interval
        == sk.check(case.replace(sources=source.replace(wavelet=sk.Step(0.02)))).sample_interval
    )
    whole = case.replace(sources=source.replace(wavelet=sk.Sampled(np.pad(values, (0, 2000), "edge"), 0.002)))
    assert apart(run(case).traces.vz, sk.exact(whole).vz) < 4e-3


def test_a_kink_that_the_grid_cannot_carry_is_warned_of(run):
    ramp = sk.Sampled(np.clip((np.arange(0, 1, 0.001) - 0.05) / 0.1, 0, 1), 0.001)
    with pytest.warns(sk.InputWarning, match="grid.spacing"):
        run(small(sources=sk.Explosion((50, 50), ramp), time=sk.Time(0.3)))


def test_silent_elements_of_an_array_change_nothing(run):
    loud = sk.Force((103, 96), (0, 1), RICKER)
    silent = [
        loud.replace(wavelet=sk.Sampled(np.zeros(50), 0.004)),
        loud.replace(wavelet=sk.Ricker(500), amplitude=0),
    ]
    case = small(sources=loud, time=sk.Time(0.5))
    assert run(case.replace(sources=[loud, *silent])).traces.equals(run(case).traces)


def test_delayed_copies_of_a_wavelet_do_not_share_a_hash():
    """If they did, finding the distinct ones would take the square of their number."""
    assert (
        len({hash(sk.Sampled(np.pad([1.0, -1], (shift, 99 - shift)), 0.002)) for shift in range(100)}) == 100
    )


def test_round_times_are_found(run):
    result = run(small(time=sk.Time(0.7, 0.01), snapshots={"interval": 0.1}))
    assert (
        result.traces.sel(time=[0.29, 0.3, 0.57]).time.size
        == result.snapshots.sel(time=[0.3, 0.6, 0.7]).time.size
        == 3
    )


def test_yoshida_shows_its_order_with_a_fixed_fitted_rule(run):
    grid = sk.Grid(128, 10)
    solver = sk.Solver("spectral", splitting="yoshida", memory=sk.Fitted(variables=4, band=(0.5, 50)))
    initial = sk.Initial(vx=np.exp(-(((grid.nodes(0) - 640) / 100) ** 2)))
    case = sk.Case(
        grid, uniform(qp=20), (), None, sk.Time(0.2), {"kind": "periodic"}, initial, {"times": 0.2}, solver
    )
    ends = [
        run(case.replace(time=sk.Time(0.2, step=step)), precision="double").snapshots.vx
        for step in (1e-3, 5e-4, 2.5e-4)
    ]
    assert np.log2(apart(ends[0], ends[1]) / apart(ends[1], ends[2])) == pytest.approx(4, abs=0.2)
