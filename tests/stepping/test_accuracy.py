"""Seismograms against exact solutions, and orders of convergence."""

import numpy as np
import pytest
from mpmath import mp

import smoskit as sk
import smoskit_reference as reference
from cases import RICKER, ROCK, WATER, error_of, layered, orders, slow_unless, small, too_long, uniform
from smoskit.case.acquisition.fields import quantities
from smoskit.diagnostics.verify import misfit, seismogram_cases

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
inexact = pytest.mark.usefixtures("inexact")
PLANE = sk.Case(
    sk.Grid((45, 40), (14, 12), (-100, 50)),
    uniform(),
    sk.Force((3, 146), (1, 2), RICKER),
    sk.Receivers([(400, 410), (516, 50)]),
    sk.Time(0.7, 0.004),
)


@pytest.mark.parametrize(
    "name",
    [
        too_long(name) if "tilted" in name and "3-D" in name else slow_unless("leaning" not in name, name)
        for name in seismogram_cases()
    ],
)
def test_standard_cases(run, name):
    case, limit = seismogram_cases()[name]
    assert error_of(case, run) < limit


@pytest.mark.parametrize("derivative", ["finite-difference", "spectral"])
@pytest.mark.parametrize(
    "source",
    [PLANE.sources[0], sk.Moment((3, 146), [[1, 2], [2, -0.5]], RICKER, 1e20)],
    ids=["force", "moment"],
)
def test_every_field(run, source, derivative):
    case = PLANE.replace(
        sources=source,
        receivers=PLANE.receivers.replace(record=list(quantities(2))),
        solver={"derivative": derivative},
    )
    assert (
        error_of(
            case, run, ("ux", "uz"), ("vx", "vz"), ("sxx", "sxz", "szz"), ("exx", "exz", "ezz"), ("pressure",)
        )
        < 5e-3
    )


@pytest.mark.parametrize(
    "wavelet",
    [sk.Gaussian(0.025), sk.Step(0.025), sk.Sampled(RICKER(0.008 * np.arange(50)), 0.008)],
    ids=repr,
)
@pytest.mark.parametrize("record", [("ux", "uz"), ("vx", "vz")])
def test_every_wavelet(run, wavelet, record):
    assert (
        error_of(
            PLANE.replace(
                sources=sk.Explosion((3, 146), wavelet), receivers=PLANE.receivers.replace(record=record)
            ),
            run,
        )
        < 5e-3
    )


@pytest.mark.parametrize("interval", [0.00037, 0.0071, 0.02])
def test_any_sample_interval(run, interval):
    case = PLANE.replace(time=sk.Time(interval * round(0.42 / interval), interval))  # it ends in mid-wave
    fine = sk.exact(case.replace(time=sk.Time(case.time.duration, interval / 4)))
    assert (
        misfit(run(case).traces, {name: values[:, ::4] for name, values in fine.items()}, ("vx", "vz")) < 3e-3
    )


@pytest.mark.parametrize(("length", "amplitude"), [(1e-5, 1e-6), (1e3, 1e20)], ids=["laboratory", "crust"])
def test_single_precision_serves_at_any_scale(run, length, amplitude):
    case = sk.Case(
        sk.Grid((41, 37), 12 * length),
        uniform(reference_frequency=10 / length),
        sk.Explosion((0, 0), sk.Ricker(8 / length), amplitude),
        sk.Receivers([(480 * length, 432 * length)]),
        sk.Time(0.6 * length, 0.004 * length),
    )
    assert error_of(case, run) < 5e-3


def test_sources_at_one_point_add_up(run):
    source = PLANE.sources[0]
    both = run(PLANE.replace(sources=[source, source.replace(amplitude=2)])).traces
    assert misfit(both, {name: 3 * values for name, values in sk.exact(PLANE).items()}, ("vx", "vz")) < 3e-3


@pytest.mark.parametrize("sigma", [4.0, 30.0])
def test_a_spread_source_filters_the_wavelet(run, sigma):
    """In 1-D, outside the source, spreading it in space is smoothing it in time."""
    case = sk.Case(
        sk.Grid(101, 10),
        sk.Medium(vp=2000, rho=2000),
        sk.Force(303, 1, sk.Gaussian(0.02, 0.2), spread=sigma),
        sk.Receivers([903]),
        sk.Time(0.8, 0.004),
    )
    width, traces = np.hypot(0.02, sigma / 2000), run(case).traces
    assert (
        misfit(traces, {"vx": [0.02 / width * sk.Gaussian(width, 0.5)(traces.time.values) / 8e6]}, ["vx"])
        < 1e-3
    )


def test_stress_inside_a_spread_explosion_is_that_of_the_strain(run):
    fields = ["pressure", "exx", "ezz"]
    result = run(
        small(
            medium=sk.Medium(**WATER),
            sources=sk.Explosion((150, 120), RICKER, spread=25),
            receivers=sk.Receivers([(160, 130)], fields),
            snapshots=sk.Snapshots(fields, times=[0.19]),
        )
    )
    for data, limit in ((result.traces, 1e-3), (result.snapshots, 2e-2)):
        assert (
            np.abs(data.pressure + 1000 * 1500**2 * (data.exx + data.ezz)).max()
            < limit * np.abs(data.pressure).max()
        )


@pytest.mark.parametrize(
    ("splitting", "steps", "order"), [("strang", (2e-3, 1e-3, 5e-4), 2), ("yoshida", (4e-3, 2e-3, 1e-3), 4)]
)
@pytest.mark.parametrize(
    "source", [sk.Force(200, 1, RICKER), sk.Explosion(200, RICKER)], ids=["force", "moment"]
)
@inexact
def test_order_in_time_without_the_correction(run, source, splitting, steps, order):
    def traces(step):
        solver = sk.Solver(memory=sk.Laguerre(4, 1.0), splitting=splitting)
        case = sk.Case(
            sk.Grid(64, 30),
            uniform(),
            source,
            sk.Receivers([900], ["ux", "vx", "sxx"]),
            sk.Time(0.6, 0.004, step),
            sk.Boundary("periodic"),
            solver=solver,
        )
        return run(case, precision="double").traces

    limit = traces(steps[-1] / 8)
    for name, errors in zip(
        limit,
        np.transpose([[misfit(each, limit, [name]) for name in limit] for each in map(traces, steps)]),
        strict=True,
    ):
        assert np.abs(orders(errors) - order).max() < 0.2, name


@inexact
def test_the_fitted_rule_is_second_order_with_the_correction_off(run):
    line = sk.Case(
        sk.Grid(201, 10),
        uniform(),
        sk.Force(200, 1, RICKER),
        sk.Receivers([1800]),
        sk.Time(1),
        solver=sk.Solver(memory=sk.Fitted(variables=8), time_correction=False),
    )
    errors = [
        error_of(line.replace(time=sk.Time(1, 0.004, step)), run, precision="double")
        for step in (2e-3, 1e-3, 5e-4)
    ]
    assert np.abs(orders(errors) - 2).max() < 0.1


def test_yoshida_works_with_absorbing_edges(run):
    assert error_of(PLANE.replace(solver={"splitting": "yoshida"}), run) < 5e-3


def test_the_laguerre_rule_chooses_its_scaling(run):
    assert (
        error_of(PLANE.replace(solver={"memory": sk.Laguerre(24)}, time=sk.Time(0.7, 0.004, 4e-4)), run)
        < 5e-3
    )


def test_a_thousand_laguerre_nodes(run):
    case = sk.Case(
        sk.Grid(61, 15),
        uniform(),
        sk.Force(100, 1, RICKER),
        sk.Receivers([800]),
        sk.Time(0.7, 0.004, 2e-4),
        solver={"memory": sk.Laguerre(1000)},
    )
    assert error_of(case, run) < 1e-3


def standing_wave_error(run, points, shape, **solver):
    """A lossless periodic line, against d'Alembert's solution, at nodes and between them."""
    grid = sk.Grid(points, 1 / points)
    case = sk.Case(
        grid,
        sk.Medium(vp=1, rho=1),
        receivers=sk.Receivers([0.313]),
        time=sk.Time(0.25, 0.25, 2.5e-4),
        boundary=sk.Boundary("periodic"),
        initial=sk.Initial(vx=shape(grid.nodes(0))),
        snapshots=sk.Snapshots(times=[0.25]),
        solver=sk.Solver(splitting="yoshida", **solver),
    )
    result = run(case, precision="double", kernels="portable")
    places = np.append(grid.nodes(0), 0.313)
    values = np.append(result.snapshots.vx, result.traces.vx[0, -1])
    return np.abs(values - (shape(places - 0.25) + shape(places + 0.25)) / 2).max()


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(8, 16, 24), (7, 15, 23)], ids=["even", "odd"])
@inexact
def test_spectral_convergence(run, sizes):
    errors = [
        standing_wave_error(run, size, lambda x: np.exp(np.sin(2 * np.pi * x)), derivative="spectral")
        for size in sizes
    ]
    assert errors[0] > 1e-4 and errors[1] < 1e-3 * errors[0] and errors[2] < 1e-9


def test_initial_stress_relaxes_as_the_law_says(run):
    """A uniform strain does not move, so σ(t) = σ₀ (1 + t/age)^(−2γ), and the strain stays."""
    case = sk.Case(
        sk.Grid((4, 4), 100),
        uniform(qp=20, qs=10),
        receivers=sk.Receivers([(0, 0)], ["sxz", "exz"]),
        time=sk.Time(2, 0.1),
        boundary=sk.Boundary("periodic"),
        initial=sk.Initial(sxz=1e6, age=0.5),
        solver={"memory": sk.Fitted(1e-4, band=(0.003, 10))},
    )
    traces = run(case).traces
    constant, gamma = reference.Material(3200, 2500, 1850, 20, 10, 10).law("S")
    np.testing.assert_allclose(traces.sxz[0], 1e6 * (1 + traces.time / 0.5) ** (-2 * gamma), rtol=1e-3)
    np.testing.assert_allclose(
        traces.exz[0],
        1e6 * float(mp.gamma(1 - 2 * gamma)) * 0.5 ** (2 * gamma) / (2 * 2500 * constant),
        rtol=1e-3,
    )


@inexact
def test_snapshots_match_the_traces_and_leave_them_alone(run):
    fields = list(quantities(2))
    case = small(
        medium=layered({0: WATER, 63: ROCK}),
        boundary={"free_surface": True},
        receivers=sk.Receivers([(200, 150), (250, 40), (20, 90)], fields),
        time=sk.Time(0.3, 0.005, 2e-4),
    )
    plain, result = run(case), run(case.replace(snapshots=sk.Snapshots(fields, 0.025)))
    assert plain.traces.equals(result.traces)
    for name in fields:
        picked = result.snapshots[name].sel(x=result.traces.x, z=result.traces.z).T
        assert (
            np.abs(picked.values - result.traces[name].values[:, ::5]).max()
            < 5e-3 * np.abs(result.traces[name]).max()
        ), name
