"""What cannot be right is warned of, and what is right is not."""

import numpy as np
import pytest

import smoskit as sk
from cases import RICKER, ROCK, WATER, error_of, layered, slow, small, uniform
from smoskit.diagnostics.verify import misfit
from tests.trials import random_cases

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
SURFACE, SEA = {"free_surface": True}, sk.Medium(**WATER)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"receivers": sk.Receivers([(250, 30), (120, 90)])}, r"1 of 2 lie so near.*Number 1 is 18 m"),
        (
            {"medium": SEA, "boundary": SURFACE, "sources": sk.Explosion((50, 0), RICKER)},
            r"sources\[0\].*no waves",
        ),
        (
            {"boundary": SURFACE, "sources": sk.Moment((50, 0), [[0, 1], [1, 0]], RICKER)},
            r"sources\[0\].*no waves",
        ),
        (
            {"medium": SEA, "boundary": SURFACE, "receivers": sk.Receivers([(0, 0), (250, 9)], "pressure")},
            "1 of 2 can only record zeros",
        ),
        (
            {"boundary": SURFACE, "receivers": sk.Receivers([(0, 0)], ["szz", "sxz"])},
            "only record zeros as szz, sxz",
        ),
        ({"medium": SEA, "receivers": sk.Receivers([(0, 0)], "sxz")}, "only record zeros as sxz"),
        ({"sources": sk.Explosion((50, 0), RICKER, amplitude=0)}, "nothing will move"),
        (
            {"grid": sk.Grid((300, 24), 10), "receivers": sk.Receivers([(2900, 0)])},
            "time.duration: no wave reaches",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_geometry_that_cannot_be_served(tables, message):
    with pytest.warns(sk.InputWarning, match=message):
        sk.check(small(**tables))


@pytest.mark.parametrize(
    "tables",
    [
        {
            "medium": SEA,
            "boundary": SURFACE,
            "sources": sk.Force((50, 0), (0, 1), RICKER),
            "receivers": sk.Receivers([(200, 0)]),
        },
        {
            "boundary": SURFACE,
            "sources": sk.Explosion((50, 0), RICKER),
            "receivers": sk.Receivers([(200, 0)], "pressure"),
        },
        {"sources": sk.Explosion((200, 110), RICKER, spread=10)},
    ],
)
def test_its_neighbours_that_can(tables):
    assert sk.check(small(**tables)).steps


def ground(fluid, above):
    return sk.Medium(
        *(np.where(fluid, one, other) for one, other in zip(above, (2000, 1100, 2000), strict=True))
    )


@pytest.mark.slow
@pytest.mark.parametrize("above", [(340, 0, 1.2), (1500, 0, 1000)], ids=["air", "water"])
def test_a_far_notch_neither_spoils_a_flat_contact_nor_draws_a_warning(run, above):
    fluid = np.arange(40) + np.zeros((160, 1)) < 12
    source, receivers = sk.Force((50, 77.5), (0, 1), sk.Ricker(6)), sk.Receivers([(250, 72.5), (250, 57.5)])
    flat = sk.Case(sk.Grid((160, 40), 5), ground(fluid, above), source, receivers, sk.Time(0.55, 0.004, 5e-4))
    fluid[-1, 12] = True
    assert (
        misfit(run(flat.replace(medium=ground(fluid, above))).traces, run(flat).traces, ("vx", "vz")) < 1e-3
    )
    fluid[60, 12] = True
    with pytest.warns(sk.InputWarning, match=r"uneven contact, first near \[295.*staircase"):
        sk.check(flat.replace(medium=ground(fluid, above)))


def test_a_vertical_wall_is_no_staircase():
    assert sk.check(
        small(
            medium=ground(np.arange(30)[:, None] + np.zeros(24) < 12, (1500, 0, 1000)),
            sources=sk.Explosion((50, 50), RICKER),
        )
    ).steps


def test_an_error_that_gathers_along_a_long_path_is_warned_of(run):
    case = sk.Case(
        sk.Grid(1200, 20),
        uniform(qp=None),
        sk.Force(100, 1, sk.Ricker(15)),
        sk.Receivers([23_000]),
        sk.Time(7.5),
    )
    with pytest.warns(sk.InputWarning, match="grid.spacing.*not well resolved"):
        assert error_of(case, run) > 0.02
    assert error_of(case.replace(receivers=sk.Receivers([600])), run) < 0.01


def test_slow_s_waves_that_nothing_starts_draw_no_warning():
    assert (
        sk.check(
            small(medium=uniform(vs=300), sources=sk.Explosion((0, 0), sk.Ricker(25)), time=sk.Time(0.3))
        ).nodes_per_wavelength
        > 5
    )


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"grid": sk.Grid((10**6, 10**6), 10)}, "grid.shape"),
        ({"boundary": {"absorbing_cells": 10**6}}, "boundary.absorbing_cells"),
        ({"time": sk.Time(1e9, 0.004)}, "time.duration"),
        ({"time": sk.Time(0.3, 1e-13)}, "time.sample_interval"),
        ({"time": sk.Time(0.3, step=1e-13)}, "time.step"),
        ({"snapshots": {"interval": 1e-11}}, "snapshots.interval"),
        ({"receivers": sk.Receivers.line((0, 0), (0, 230), 10**6), "time": sk.Time(100, 0.004)}, "receivers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_for_size_names_its_key(tables, key):
    with pytest.raises(sk.InputError, match=r"needs about .* of memory") as refusal:
        sk.run(small(**tables))
    assert refusal.value.key == key


@pytest.mark.parametrize(
    ("top", "depth"),
    [
        (WATER, 0.7),
        (WATER, 10),
        (WATER, 18),
        (ROCK | {"vp": 2000, "vs": 1100}, 0.6),
        (ROCK | {"vp": 2000, "vs": 1100}, 14),
    ],
)
def test_a_top_layer_under_two_cells_thick(run, top, depth):
    receivers = sk.Receivers([(400, 50), (350, depth)])
    case = small(
        grid=sk.Grid((41, 12), 10),
        medium=layered({0: top, depth: ROCK}),
        sources=sk.Explosion((30, 60), sk.Ricker(5)),
        receivers=receivers,
        time=sk.Time(0.8, 0.01),
        boundary=SURFACE,
    )
    assert error_of(case, run) < 0.01


def test_a_thin_top_layer_in_arrays_is_the_same_layer(run):
    fluid = np.arange(12) + np.zeros((41, 1)) < 1
    case = small(
        grid=sk.Grid((41, 12), 10),
        medium=ground(fluid, (1500, 0, 1000)),
        sources=sk.Explosion((30, 60), sk.Ricker(4)),
        receivers=sk.Receivers([(400, 50)]),
        time=sk.Time(1, 0.01),
        boundary=SURFACE,
    )
    assert error_of(case, run) < 0.01


@pytest.mark.parametrize(
    ("layers", "depth"),
    [
        ({0: ROCK | {"qs": 15}}, 0),
        ({0: ROCK | {"vp": 2400, "vs": 1300}, 30: ROCK}, 0),
        slow({0: ROCK | {"vp": 2400, "vs": 1300}, 30: ROCK}, 30),
        slow({0: ROCK, 41: ROCK | {"vp": 1400, "vs": 700}, 45: ROCK}, 0),
    ],
    ids=["unequal Q", "on three cells", "under three cells", "over a seam"],
)
def test_a_moment_on_a_free_surface_or_a_thin_layer(run, layers, depth):
    source = sk.Moment((33, depth), [[-0.3, 0.7], [0.7, 1]], sk.Ricker(5))
    case = small(
        grid=sk.Grid((41, 14), 10),
        medium=layered(layers),
        sources=source,
        receivers=sk.Receivers([(400, 110), (380, 7)]),
        time=sk.Time(0.8, 0.01),
        boundary=SURFACE,
    )
    assert error_of(case, run) < 0.02


@pytest.mark.long
def test_random_cases_are_right_or_warned_of():
    outcomes = [random_cases.try_case(random_cases.random_case(seed)) for seed in range(16)]
    assert not any(each.is_silently_wrong for each in outcomes)
    assert sum(each.is_needlessly_warned for each in outcomes) <= 2
