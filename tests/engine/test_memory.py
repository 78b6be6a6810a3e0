"""Memory does not grow with what it should not, and `check` says what a case needs even if it is too
large."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest

import smoskit as sk
from cases import ROCK, WATER, layered, loop_of, near, slow, small, uniform
from smoskit.errors import InputWarning, quietly


def peak_of(action):
    tracemalloc.start()
    with quietly():
        action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.slow
def test_a_map_holds_a_small_share_of_its_steps():
    tables = {"sources": sk.Force((100, 30), (1, 1), sk.Ricker(15)), "receivers": sk.Receivers([(300, 0)])}
    case = small(
        grid=sk.Grid((1000, 8), 10), boundary={"kind": "periodic"}, maps=sk.Maps("pgv", z=0), **tables
    )
    short, long = (case.replace(time=sk.Time(duration)) for duration in (0.3, 3))
    peak_of(lambda: sk.run(short))
    every_step = 4 * 1000 * sk.check(long).steps
    assert peak_of(lambda: sk.run(long)) - peak_of(lambda: sk.run(short)) < every_step / 4


@pytest.mark.parametrize(
    "changes",
    [
        {},
        slow({"solver": {"time_correction": False}}),
        slow({"solver": {"splitting": "yoshida"}}),
        slow({"solver": {"derivative": "spectral"}}),
        slow(
            {"sources": (), "initial": {"vx": np.exp(-((np.indices((30, 24)) - 11) ** 2).sum(axis=0) / 16)}}
        ),
    ],
)
def test_running_peaks_are_those_of_a_seismogram(changes):
    record = {"pga": "ax", "pgv": "vx", "pgd": "ux", "pgv_z": "vz"}
    receivers, maps = sk.Receivers([(200, 60)], list(record.values())), sk.Maps(list(record), z=60)
    with quietly():
        result = sk.run(small(receivers=receivers, maps=maps, time=sk.Time(0.3, 2e-4), **changes))
    for name, field in record.items():
        assert float(result.maps[name].sel(x=200, z=60)) == near(
            float(abs(result.traces[field]).max()), 0.006
        )


@pytest.mark.parametrize("kernels", ["fused", "portable"])
def test_a_finished_shot_is_freed_at_once(kernels):
    gc.disable()
    try:
        loop = loop_of(small(), kernels=kernels)
        loop.step(3)
        stepper = weakref.ref(loop.stack.top)
        del loop
        assert stepper() is None
    finally:
        gc.enable()


@pytest.mark.slow
@pytest.mark.parametrize("many", ["receivers", "sources"])
def test_check_counts_the_weights_of_points(many):
    places, pulse = np.random.default_rng(0).uniform(60, 230, (600, 3)), sk.Ricker(15)
    tables = {"receivers": sk.Receivers(places[:1]), "sources": sk.Explosion(places[1], pulse)}
    more = {
        "receivers": sk.Receivers(places, ["exx", "vz"]),
        "sources": [sk.Explosion(each, pulse) for each in places],
    }
    case = small(grid=sk.Grid((30, 30, 30), 10), time=sk.Time(0.02), **tables | {many: more[many]})
    with quietly():
        assert sk.check(case).memory_bytes == near(peak_of(lambda: sk.run(case)), 0.25)


@pytest.mark.slow
def test_check_counts_the_steps_of_many_wavelets():
    sources = [sk.Force(200 + n / 10, 1, sk.Ricker(15, 0.1 + n * 1e-4)) for n in range(2000)]
    case = sk.Case(sk.Grid(61, 10), uniform(), sources, sk.Receivers([550]), sk.Time(6, 0.01, 1e-3))
    with quietly():
        sk.run(case.replace(sources=sources[:1]))  # loads the libraries
        assert sk.check(case).memory_bytes == near(peak_of(lambda: sk.run(case)), 0.25)


@pytest.mark.parametrize("medium", [layered({0: WATER, 900: ROCK}), uniform(epsilon=0.2)])
@pytest.mark.slow
def test_check_reports_on_a_case_that_is_too_large(medium):
    tables = {
        "sources": sk.Explosion((50, 50, 50), sk.Ricker(15)),
        "receivers": sk.Receivers([(300, 50, 50)]),
    }
    case = small(grid=sk.Grid((10_000,) * 3, 10), medium=medium, **tables)
    with pytest.warns(InputWarning, match="TB of memory"):
        summary = sk.check(case)
    assert summary.memory_bytes > 9 * 4e12 and summary.is_rough == (not medium.layers)
    assert 0.2 < summary.time_step * summary.speed_range[1] / 10 < 0.5  # Courant's number
    with pytest.raises(sk.InputError, match="TB of memory"):
        sk.run(case)
