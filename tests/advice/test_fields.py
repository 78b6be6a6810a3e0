"""Acceleration, rotation, curl and divergence; and strain along a fibre."""

from unittest import mock

import numpy as np
import pytest

import smoskit as sk
from cases import RICKER, ROCK, WATER, error_of, layered, mixed, near, slow, uniform
from smoskit.diagnostics.variants import difference
from smoskit.diagnostics.verify import misfit
from smoskit.engine.loop import TimeLoop
from smoskit.io.read.resolve import resolve

NEW = ["ax", "az", "rotation", "curl", "divergence"]
PLANE = sk.Case(
    sk.Grid((61, 51), 12),
    uniform(),
    sk.Force((103, 96), (1, 2), RICKER),
    sk.Receivers([(600, 408), (156, 540)], NEW),
    sk.Time(0.7, 0.004),
)
YOSHIDA = {"splitting": "yoshida"}


def test_the_exact_fields_are_derivatives_of_the_exact_motion():
    step, middle = 0.01, np.array([300.0, 200, 250])
    points = middle + np.vstack([np.zeros(3), step * np.eye(3), -step * np.eye(3)])
    names = [kind + axis for kind in ("v", "u", "a", "curl_", "rotation_") for axis in "xyz"] + ["divergence"]
    source = sk.DoubleCouple((5, 6, 7), 30, 60, 70, RICKER, moment=1e9)
    exact = sk.exact(
        sk.Case(sk.Grid((9, 9, 9), 50), uniform(), source, sk.Receivers(points, names), sk.Time(0.6, 5e-4))
    )

    def slope(name, axis):
        return (exact[name].values[1 + axis] - exact[name].values[4 + axis]) / (2 * step)

    wanted = {
        "divergence": slope("vx", 0) + slope("vy", 1) + slope("vz", 2),
        "ay": np.gradient(exact.vy[0], 5e-4),
    }
    for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        wanted[f"curl_{'xyz'[a]}"] = slope(f"v{'xyz'[c]}", b) - slope(f"v{'xyz'[b]}", c)
        wanted[f"rotation_{'xyz'[a]}"] = (slope(f"u{'xyz'[c]}", b) - slope(f"u{'xyz'[b]}", c)) / 2
    for name, values in wanted.items():
        assert np.abs(exact[name][0] - values).max() < 1e-3 * np.abs(values).max(), name


@pytest.mark.parametrize(
    "solver",
    [
        {},
        {"derivative": "spectral"},
        slow(YOSHIDA),
        slow({"time_correction": False}),
    ],
)
@pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
def test_traces_and_snapshots_are_exact(run, solver):
    plain = solver in ({}, {"derivative": "spectral"})
    case = PLANE.replace(solver=solver, snapshots=sk.Snapshots(NEW, times=[0.4, 0.48]))
    case = case if plain else case.replace(time=sk.Time(0.7, 0.004, 4e-4))
    result, exact = run(case), sk.exact(case)
    for names in (["ax", "az"], ["rotation"], ["curl"], ["divergence"]):
        assert misfit(result.traces, exact, names) < 5e-3, names
    seen = result.snapshots.sel(x=exact.x, z=exact.z)
    for name in NEW:
        assert (
            np.abs(seen[name] - exact[name].sel(time=seen.time)).max() < 0.01 * np.abs(exact[name]).max()
        ), name


def test_a_periodic_spectral_run_and_a_simulation_have_them_too(backend):
    case = PLANE.replace(
        grid=sk.Grid((64, 64), 24),
        boundary={"kind": "periodic"},
        solver={"derivative": "spectral"},
        time=sk.Time(0.4, 0.004, 5e-4),
    )
    case = case.replace(
        sources=sk.Force((103, 96), (1, 2), RICKER, spread=30), receivers=sk.Receivers([(336, 408)], NEW)
    )
    simulation = sk.Simulation(case, backend=backend)
    simulation.step(640)
    fields = {name: float(simulation.field(name).sel(x=336, z=408)) for name in NEW}
    traces = simulation.run().traces
    for name, value in fields.items():
        assert abs(value - traces[name].sel(time=0.32)[0]) < 0.01 * np.abs(traces[name]).max(), name


def test_on_a_free_surface_the_rotation_is_the_slope_of_the_ground(run):
    """With no shear strain there, ∂ux/∂z = −∂uz/∂x. So curl = −2 ∂vz/∂x."""
    receivers = sk.Receivers([(500, 0), (499, 0), (501, 0)], ["curl", "vz", "divergence", "exx", "ezz"])
    case = PLANE.replace(grid=sk.Grid((91, 31), 7), receivers=receivers, boundary={"free_surface": True})
    traces = run(case, precision="double").traces
    slope = (traces.vz[2] - traces.vz[1]) / 2
    assert np.abs(traces.curl[0] + 2 * slope).max() < 0.02 * np.abs(2 * slope).max()
    swelling = np.gradient(traces.exx[0] + traces.ezz[0], 0.004)
    assert np.abs(traces.divergence[0] - swelling).max() < 0.03 * np.abs(swelling).max()


def fibre(path, record=None, **keys):
    return sk.Receivers(fibre={"path": path, "spacing": 25, "gauge_length": 40} | keys, record=record)


@pytest.mark.parametrize("boundary", [{}, {"free_surface": True}])
def test_a_straight_fibre_is_the_difference_of_velocities_across_its_gauge(run, boundary):
    start, way = np.array([400.0, 0]), np.array([0.6, 0.8])
    case = PLANE.replace(
        receivers=fibre([start, start + 300 * way]), boundary=boundary, grid=sk.Grid((81, 41), 9)
    )
    traces = run(case).traces
    np.testing.assert_allclose(traces.distance, 20 + 25 * np.arange(11))
    np.testing.assert_allclose(traces.z, 0.8 * traces.distance)
    ends = start + np.outer([*(traces.distance - 20), *(traces.distance + 20)], way)
    motion = run(case.replace(receivers=sk.Receivers(ends))).traces
    first, last = np.split((way[0] * motion.vx + way[1] * motion.vz).values, 2)
    assert misfit(traces, {"strain_rate": (last - first) / 40}, ["strain_rate"]) < 2e-3
    assert traces.strain_rate.units == "1/s" and traces.gauge_length == 40


@pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
def test_a_curved_fibre_is_the_mean_of_the_exact_strain_along_it(run):
    def circle(angles):
        return np.column_stack([450 + 80 * np.cos(angles), 400 + 80 * np.sin(angles)])

    case = PLANE.replace(
        receivers=fibre(circle(np.linspace(0, 5, 200)), ["strain", "strain_rate", "vx"], spacing=70)
    )
    traces, (nodes, weights) = run(case).traces, np.polynomial.legendre.leggauss(6)
    angles = ((traces.distance.values[:, None] + 20 * nodes) / 80).ravel()
    exact = sk.exact(case.replace(receivers=sk.Receivers(circle(angles), ["exx", "exz", "ezz"])))
    x, z = -np.sin(angles)[:, None], np.cos(angles)[:, None]
    along = (x * x * exact.exx + 2 * x * z * exact.exz + z * z * exact.ezz).values
    wanted = np.einsum("cnt,n->ct", along.reshape(-1, 6, along.shape[1]), weights / 2)
    assert misfit(traces, {"strain": wanted}, ["strain"]) < 0.01
    assert error_of(case, run, ["strain"], ["strain_rate"], ["vx"]) < 0.01


def test_a_fibre_follows_the_ground():
    x = 12.0 * np.arange(61)
    receivers = fibre([(100, 1), (600, 1)]).replace(datum="surface")
    case = PLANE.replace(receivers=receivers, boundary={"topography": 40 + 30 * np.sin(x / 100)})
    x, z = resolve(case).receivers.positions.T
    np.testing.assert_allclose(z, 41 + 30 * np.sin(x / 100), atol=0.05)


@pytest.mark.slow
def test_gradients_go_through_a_fibre(backend, thin_sponges, inexact):
    case = sk.Case(
        sk.Grid((30, 24), 12),
        layered({0: WATER, 100: ROCK}),
        sk.Explosion((80, 50), sk.Ricker(12)),
        fibre([(100, 100), (250, 100), (300, 200)], ["strain", "strain_rate", "az"]),
        sk.Time(0.35, 0.004, 1e-3),
    )
    options = {"backend": backend, "precision": "double"}
    linear = sk.linearize(case, "vs", **options)
    change = linear.forward({"vs": np.array([0, 1.0])})
    more, less = (
        sk.run(case.replace(medium=layered({0: WATER, 100: ROCK | {"vs": 1850 + by}})), **options).traces
        for by in (1, -1)
    )
    for name in case.recorded:
        assert np.abs(change[name] - (more - less)[name] / 2).max() < 5e-3 * np.abs(change[name]).max()
    assert float(linear.adjoint(change).vs[1]) == near(
        sum(float((each**2).sum()) for each in change.values()), 1e-8
    )


@pytest.mark.slow
def test_dascore_opens_a_fibre(tmp_path):
    dascore = pytest.importorskip("dascore")
    case = PLANE.replace(
        receivers=fibre([(400, 0), (400, 500)], ["strain_rate", "strain"]), output={"formats": "dasdae"}
    )
    result = sk.run(case, out=tmp_path)
    stored = {patch.attrs.data_type: patch for patch in dascore.spool(tmp_path / "traces.h5")}
    for patch in (stored["strain_rate"], result.to_dascore()):
        assert patch.dims == ("distance", "time") and patch.attrs.gauge_length == 40
        np.testing.assert_array_equal(patch.data, result.traces.strain_rate)
        assert patch.get_coord("distance").step == 25 and patch.get_coord("time").step == np.timedelta64(
            4, "ms"
        )
    sk.run(PLANE, out=tmp_path, overwrite=True)
    assert not (tmp_path / "traces.h5").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"receivers": fibre([(0, 0), (30, 0)])}, "gauge_length: is 40 m, but the path is 30"),
        (lambda: {"receivers": fibre([(0, 0), (900, 0)])}, r"fibre.path\[1\].*outside"),
        (lambda: {"receivers": fibre([(0, 0), (90, 0)], spacing=1e-9)}, "channels"),
        (lambda: {"receivers": sk.Receivers([(0, 0)], "strain")}, "only along a `fibre`"),
        (
            lambda: {"receivers": fibre([(0, 0), (90, 0)], "strain"), "initial": {"pressure": 1}},
            "initial stress",
        ),
        (lambda: {"output": {"formats": "dasdae"}}, "receivers.fibre"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(sk.InputError, match=message):
        PLANE.replace(**changes())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
def test_fibres_arrays_and_maps_resume_and_run_on_every_kernel(tmp_path, thin_sponges):
    case, step, expected = mixed(), TimeLoop.step, sk.run(mixed())

    def failing(loop, count=1):
        if loop.completed > 100:
            raise sk.RunError("stopped")
        step(loop, count)

    with mock.patch.object(TimeLoop, "step", failing), pytest.raises(sk.RunError):
        sk.run(case, out=tmp_path, checkpoint_every=0)
    assert difference(sk.run(case, out=tmp_path, resume=True), expected) == 0
    assert difference(sk.run(case, kernels="portable"), expected) < 1e-4
    assert difference(sk.Simulation(case).run(), expected) < 1e-6


@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
def test_a_periodic_spectral_run_has_maps_and_fibres(run):
    tables = {
        "boundary": {"kind": "periodic"},
        "solver": {"derivative": "spectral"},
        "time": sk.Time(0.4, 0.001),
    }
    case = PLANE.replace(
        grid=sk.Grid((32, 32), 24),
        receivers=sk.Receivers([(336, 408), (336, 456)], ["pressure", "vz"]),
        **tables,
    )
    result = run(case.replace(maps=sk.Maps("peak_pressure")))
    assert float(result.maps.peak_pressure.sel(x=336, z=408)) == near(
        float(abs(result.traces.pressure[0]).max()), 5e-3
    )
    along = run(case.replace(receivers=fibre([(336, 408), (336, 456)], gauge_length=48))).traces
    assert misfit(along, {"strain_rate": result.traces.vz.diff("receiver") / 48}, ["strain_rate"]) < 1e-3
