"""Free surfaces, sea floors and layers against exact solutions."""

import numpy as np
import pytest

import smoskit as sk
import smoskit_reference as reference
from cases import RICKER, ROCK, WATER, error_of, layered, orders, small, uniform
from smoskit.diagnostics.variants import difference
from smoskit.diagnostics.verify import misfit

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
inexact = pytest.mark.usefixtures("inexact")


def flooded(wet):
    water = WATER | {"vs": 0, "qp": np.inf, "qs": np.inf}
    return uniform(**{key: np.where(wet, water[key], value) for key, value in ROCK.items()})


def lamb(spacing, source=None, **tables):
    grid = sk.Grid((round(800 / spacing) + 1, round(200 / spacing) + 1), spacing)
    case = sk.Case(
        grid,
        uniform(),
        source or sk.Force((40, 60), (0, 1), RICKER),
        sk.Receivers([(760, 0), (500, 7)]),
        sk.Time(0.8, 0.004),
        {"free_surface": True},
    )
    return case.replace(**tables)


@inexact
def test_lambs_problem_converges_at_second_order_or_better(run):
    errors = [error_of(lamb(spacing, solver={"memory": {"tolerance": 1e-4}}), run) for spacing in (20, 10, 5)]
    assert orders(errors).min() > 2 and errors[1] < 0.01


@pytest.mark.parametrize(
    "source",
    [
        sk.Force((40, 0), (1, 1), RICKER),
        sk.Explosion((40, 3), RICKER),
        sk.Moment((40, 12), [[0, 1], [1, 1]], RICKER),
    ],
    ids=repr,
)
def test_sources_on_and_under_the_surface(run, source):
    assert error_of(lamb(10, source), run) < 0.015


@pytest.mark.parametrize("order", [2, 4, 12, 16])
@inexact
def test_the_surface_closure_serves_every_order(order):
    case = lamb(
        10,
        solver={"order": order},
        receivers=sk.Receivers([(200, 0)]),
        grid=sk.Grid((24, 12), 10),
        time=sk.Time(0.45, 0.004),
        boundary=sk.Boundary(free_surface=True, absorbing_cells=10),
    )
    with pytest.warns(sk.InputWarning, match="nodes per wavelength") if order == 2 else np.errstate():
        assert error_of(case, sk.run, kernels="portable") < {2: 0.05, 4: 0.01}.get(order, 0.005)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@inexact
def test_a_surface_over_water_is_a_mirror(run, ndim):
    source, receiver = np.array([22.0, 31, 17][-ndim:]), np.array([131.0, 75, 103][-ndim:])
    case = sk.Case(
        sk.Grid((16,) * ndim, 10),
        sk.Medium(**WATER),
        sk.Explosion(source, RICKER),
        sk.Receivers([receiver, 0 * receiver], "pressure"),
        sk.Time(0.5, 0.004),
        sk.Boundary(free_surface=True, absorbing_cells=10),
    )
    offsets = [receiver - source, receiver - source * np.array([1, 1, -1][-ndim:])]
    direct, ghost = reference.full_space(
        reference.Material(**WATER), offsets, np.eye(ndim), RICKER, 0.004, 126
    )["pressure"]
    pressure = run(case).traces.pressure.values
    assert misfit({"p": pressure[:1]}, {"p": [direct - ghost]}, "p") < 1e-3 and not pressure[1].any()


@pytest.mark.parametrize("depth", [245, 241.3, 250])
def test_a_sea_floor_at_any_depth(run, depth):
    """A receiver on it has the pressure of the water and the motion of the rock."""
    case = sk.Case(
        sk.Grid((61, 36), 10),
        layered({0: WATER, depth: ROCK}),
        sk.Explosion((50, 80), RICKER),
        sk.Receivers([(350, depth), (500, 100), (400, 320)], ["vx", "vz", "pressure"]),
        sk.Time(0.8, 0.004),
    )
    assert error_of(case, run, ("vx", "vz"), ("pressure",)) < 0.015


def test_a_sea_floor_on_its_side(run):
    """A vertical contact has no closure, so this tests the mask that serves any shape."""
    flat = sk.Case(
        sk.Grid((61, 36), 10),
        layered({0: WATER, 245: ROCK}),
        sk.Explosion((50, 80), RICKER),
        sk.Receivers([(500, 100), (400, 320), (250, 245)], "pressure"),
        sk.Time(0.8, 0.004),
    )
    wet = np.arange(36)[:, None] * np.ones(61) < 24.5
    medium = flooded(wet)
    turned = flat.replace(
        grid=sk.Grid((36, 61), 10),
        medium=medium,
        sources=sk.Explosion((80, 50), RICKER),
        receivers=sk.Receivers(flat.receivers.positions[:, ::-1], "pressure"),
    )
    assert misfit(run(turned).traces, sk.exact(flat), ["pressure"]) < 0.02


def test_a_dipping_sea_floor_in_arrays(run):
    """The exact solution is that for a flat floor, turned by 20°. Unless it is stated, the floor is a
    staircase."""
    turn = np.array([[np.cos(0.35), np.sin(0.35)], [-np.sin(0.35), np.cos(0.35)]])
    points = np.array([(-100.0, -150), (150, -100), (0, -20)])
    grid = sk.Grid((71, 71), 10, -349.99)
    receivers = sk.Receivers(points[1:], "pressure")
    flat = sk.Case(
        grid,
        layered({-350: WATER, 0: ROCK}),
        sk.Explosion(points[0], RICKER),
        receivers,
        sk.Time(0.552, 0.004),
    )
    wet = np.stack(np.meshgrid(grid.nodes(0), grid.nodes(1), indexing="ij"), axis=-1) @ turn[1] < 0
    turned = flat.replace(
        medium=flooded(wet).replace(sea_floor=np.tan(0.35) * grid.nodes(0)),
        sources=sk.Explosion(points[0] @ turn, RICKER),
        receivers=sk.Receivers(points[1:] @ turn, "pressure"),
    )
    assert misfit(run(turned).traces, sk.exact(flat), ["pressure"]) < 0.02
    with pytest.warns(sk.InputWarning, match="staircase"):
        sk.check(turned.replace(medium=flooded(wet)))


@pytest.mark.parametrize(
    "layers",
    [
        {0: ROCK, 112: ROCK | {"vp": 4500, "vs": 2600}},
        {0: ROCK, 112: ROCK | {"vp": 2700, "vs": 1500, "qs": 10, "qp": 20}, 126: ROCK},
    ],
    ids=["thick", "thin"],
)
def test_solid_layers_at_their_exact_depths(run, layers):
    assert error_of(lamb(10, medium=layered(layers)), run) < 0.015


@pytest.mark.parametrize(
    ("upper", "depth", "limit"), [(ROCK, 108, 0.01), (ROCK, 112, 0.01), (ROCK, 114, 0.01), (WATER, 123, 0.03)]
)
def test_a_shear_source_beside_an_interface_feels_its_own_side(run, upper, depth, limit):
    """Shear strain jumps there, and a moment radiates in proportion to it."""
    case = sk.Case(
        sk.Grid((50, 30), 10),
        layered({0: upper, 112: ROCK | ({"vp": 5000, "vs": 2900} if upper is ROCK else {})}),
        sk.Moment((40, depth), [[0, 1], [1, 0]], RICKER),
        sk.Receivers([(400, 50), (300, 250)]),
        sk.Time(0.6, 0.008),
    )
    assert error_of(case, run) < limit


def test_shear_strain_beside_an_interface_is_its_stress_over_its_own_modulus(run):
    rocks = [{"vp": 3200, "vs": 1850, "rho": 2500}, {"vp": 5000, "vs": 2900, "rho": 2700}]
    case = small(
        medium=layered({0: rocks[0], 112: rocks[1]}),
        sources=sk.Force((50, 40), (1, 1), RICKER),
        receivers=sk.Receivers([(200, 110), (200, 120)], ["exz", "sxz"]),
        snapshots=sk.Snapshots(["exz", "sxz"], interval=0.05),
    )
    result = run(case)
    for fields in (result.traces, result.snapshots.sel(x=200, z=[110, 120]).transpose("z", "time")):
        hooke = fields.sxz.values / [[2 * rock["rho"] * rock["vs"] ** 2] for rock in rocks]
        assert misfit(fields, {"exz": hooke}, ["exz"]) < 0.01


@inexact
def test_layers_and_arrays_say_the_same(run):
    wet = np.ones((30, 1)) * np.arange(24) < 7
    arrays = flooded(wet)
    results = [
        run(
            small(medium=medium, boundary={"free_surface": True}, time=sk.Time(0.3, 0.004, 8e-4)),
            precision="double",
        )
        for medium in (arrays, layered({0: WATER, 65: ROCK}))
    ]
    assert difference(*results) < 1e-6
