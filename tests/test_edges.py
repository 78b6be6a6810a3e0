"""The absorbing layers reflect little, and nothing grows in them."""

import re
import warnings

import numpy as np
import pytest

import smoskit as sk
from cases import RICKER, ROCK, WATER, error_of, growth, layered, random_medium, small, uniform
from smoskit.evidence.verify import misfit
from smoskit.plan.medium import edges

pytestmark = pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")

BEDROCK = {"vp": 4000, "vs": 2200, "rho": 2500, "qp": 200, "qs": 100}


def soil(vs, quality=30):
    return {"vp": 3.3 * vs, "vs": vs, "rho": 1800, "qp": 2 * quality, "qs": quality}


@pytest.mark.parametrize(
    "derivative", ["finite-difference", pytest.param("spectral", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    "medium",
    [uniform(qp=10, qs=10), layered({-2000: WATER, 105: ROCK | {"qp": 10, "qs": 10}})],
    ids=["uniform", "layered"],
)
def test_edges_reflect_under_a_thousandth_at_q_10(run, medium, derivative):
    case = small(
        medium=medium,
        grid=sk.Grid((30, 24), 10),
        sources=sk.Force((143, 146), (1, 1), RICKER),
        receivers=sk.Receivers([(290, 230), (0, 150), (200, 10)]),
        time=sk.Time(0.6, 0.004, 1e-3),
        solver={"derivative": derivative},
    )
    assert (
        misfit(run(case).traces, run(case.replace(grid=sk.Grid((160, 152), 10, -640))).traces, ("vx", "vz"))
        < 1e-3
    )


def test_the_long_periods_of_an_earthquake_leave_a_layered_model(run):
    """The layers are 1 km thick, and the moment's step holds waves that are far longer."""
    crust = {
        0: {"vp": 4000, "vs": 2000, "rho": 2600, "qp": 120, "qs": 40},
        1000: {"vp": 6000, "vs": 3464, "rho": 2700, "qp": 156, "qs": 69},
    }
    case = sk.Case(
        sk.Grid((111, 57), 50, (-250, 0)),
        layered(crust),
        sk.Moment((0, 2000), [[1, 0], [0, 0]], sk.Step(0.15)),
        sk.Receivers([(5000, 0)]),
        sk.Time(7, 0.04),
        {"free_surface": True},
    )
    assert error_of(case, run) < 0.005


@pytest.mark.slow
def test_layers_that_are_thin_beside_the_waves_draw_a_warning_whose_cure_works(run):
    case = sk.Case(
        sk.Grid((41, 30), 10),
        layered({0: soil(500), 125: BEDROCK}),
        sk.Force((100, 200), (1, 1), sk.Step(0.08)),
        sk.Receivers([(350, 0), (300, 250)]),
        sk.Time(2, 0.02),
        {"free_surface": True},
    )
    with pytest.warns(sk.InputWarning, match=r"absorbing_cells: 20 cells are thin") as caught:
        assert error_of(case, run) > 0.02
    cure = re.search(r"Use (\d+)", str(caught[0].message))[1]
    with warnings.catch_warnings(action="error", category=sk.InputWarning):
        assert error_of(case.replace(boundary=case.boundary.replace(absorbing_cells=int(cure))), run) < 0.01


@pytest.mark.slow
def test_slow_soil_on_rock_matches_the_exact_solution(run):
    """Such a layer carries waves whose energy runs against their phase, which a plain PML amplifies."""
    case = sk.Case(
        sk.Grid((61, 24), 10),
        layered({0: soil(300), 85: BEDROCK}),
        sk.Force((200, 30), (1, 1), sk.Ricker(1.6)),
        sk.Receivers([(590, 0), (20, 0)]),
        sk.Time(6, 0.04),
        {"free_surface": True},
    )
    assert error_of(case, run) < 0.02


@pytest.mark.parametrize(
    "medium",
    [
        layered({0: soil(400), 85: BEDROCK}),
        layered({0: soil(200, np.inf), 55: BEDROCK | {"qp": np.inf, "qs": np.inf}}),
        layered({0: ROCK, 65: soil(500), 145: BEDROCK}),
        random_medium((30, 24), 3, contrast=3),
    ],
    ids=["soil", "lossless soil", "buried soil", "rough"],
)
def test_a_source_of_long_periods_starts_no_growth(run, medium):
    case = small(
        medium=medium,
        sources=sk.Moment((150, 130), [[1, 0.5], [0.5, 0]], sk.Step(0.1)),
        receivers=sk.Receivers.line((0, 0), (290, 230), 9),
        boundary={"free_surface": True},
        solver={"memory": {"variables": 3}},
    )
    assert growth(run, case, 12_000)[1] < 1


@pytest.mark.parametrize("top", [WATER, soil(400)], ids=["sea", "soil"])
def test_nothing_grows_where_fourier_derivatives_join_bottom_to_top(run, top):
    case = small(
        medium=layered({0: top, 85: BEDROCK}),
        sources=sk.Force((150, 130), (1, 1), sk.Ricker(6)),
        solver={"derivative": "spectral", "memory": {"variables": 2}},
    )
    assert growth(run, case, 2400)[1] < 0.1


def test_the_late_friction_leaves_a_static_field_at_rest(run, monkeypatch):
    monkeypatch.setattr(edges, "LATE_STEPS", (6000, 6000))
    case = small(
        medium=layered({0: ROCK | {"vs": 1200, "vp": 2400}, 85: BEDROCK}),
        sources=sk.Moment((150, 130), [[1, 0.5], [0.5, 0]], sk.Step(0.05)),
        boundary={"free_surface": True},
    )
    assert growth(run, case, 8000)[1] < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "medium",
    [
        layered({0: WATER, 105: ROCK | {"qp": 20, "qs": 20}}),
        sk.Medium(vp=3000, vs=300, rho=2000),
        layered({0: {"vp": 2500, "vs": 1400, "rho": 500}, 105: {"vp": 3000, "vs": 1700, "rho": 5000}}),
        random_medium((30, 24), 6, lossy=False),
        layered({0: soil(300), 85: BEDROCK}),
    ],
    ids=["water over Q = 20", "vp/vs = 10", "tenfold density", "random", "soil"],
)
def test_nothing_grows_in_200_000_steps(run, medium):
    case = small(
        medium=medium,
        sources=sk.Force((150, 60), (1, 1), sk.Ricker(15)),
        receivers=sk.Receivers([(20, 20), (200, 200), (290, 60)]),
        boundary={"free_surface": True},
    )
    late, overall = growth(run, case, 200_000)
    assert late < 1 and overall < 0.01
