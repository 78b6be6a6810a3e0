"""Free, rigid, symmetric and periodic faces, against exact modes and images."""

import itertools
import warnings
from functools import partial

import numpy as np
import pytest
from scipy.optimize import brentq

import smoskit as sk
import smoskit_reference as reference
from cases import RICKER, ROCK, SHALE, WATER, layered, slow, slow_unless, small, uniform
from smoskit.diagnostics.variants import anisotropic, difference, random_medium
from smoskit.diagnostics.verify import misfit

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
VP, VS, RHO = 3200.0, 1850.0, 2500.0
ELASTIC = sk.Medium(VP, VS, RHO)


def faces(**kinds):
    """Gives the boundary with one kind for both ends of some axes, or a pair of kinds."""
    pairs = {axis: (own, own) if isinstance(own, str) else own for axis, own in kinds.items()}
    return {
        "faces": {
            f"{axis}_{end}": kind
            for axis, own in pairs.items()
            for end, kind in zip(("min", "max"), own, strict=True)
        }
    }


def frequency_of(trace, interval):
    """Gives that of a sinusoid, from x[n − 1] + x[n + 1] = 2 cos(ω Δt) x[n]."""
    return np.arccos(trace[1:-1] @ (trace[2:] + trace[:-2]) / (2 * trace[1:-1] @ trace[1:-1])) / interval


@pytest.mark.parametrize("nodes", [13, 41])
def test_lames_mode_of_a_free_square(run, nodes):
    """It is pure shear, and has no traction on any face."""
    grid, k = sk.Grid((nodes, nodes), 400 / (nodes - 1)), np.pi / 400
    x = grid.nodes(0)[:, None]
    z = grid.nodes(1)
    points = np.array([(0, 200), (130, 0), (310, 390), (90, 160)])
    initial = sk.Initial(vx=np.cos(k * x) * np.sin(k * z), vz=-np.sin(k * x) * np.cos(k * z))
    traces = run(
        sk.Case(grid, ELASTIC, (), sk.Receivers(points), sk.Time(1, 0.01), faces(x="free", z="free"), initial)
    ).traces
    swing, (x, z) = np.cos(2**0.5 * k * VS * traces.time.values), k * points.T[..., None]
    assert (
        misfit(
            traces, {"vx": np.cos(x) * np.sin(z) * swing, "vz": -np.sin(x) * np.cos(z) * swing}, ["vx", "vz"]
        )
        < 0.003
    )


@pytest.mark.parametrize("face", ["x_min", slow("x_max"), slow("z_max")])
def test_lambs_problem_on_any_face(run, face):
    """The upright case is turned or flipped, so that its surface becomes this face."""
    grid, points = sk.Grid((61, 16), 10), np.array([(40.0, 0), (560, 0), (400, 7), (300, 120)])
    upright = sk.Case(
        grid,
        uniform(),
        sk.Force(points[0], (1, 2), RICKER),
        sk.Receivers(points[1:]),
        sk.Time(0.7, 0.004),
        {"free_surface": True},
    )
    flip, order = np.array([1, -1 if "max" in face else 1]), [1, 0] if face[0] == "x" else [0, 1]
    moved = (points * flip + [0, 150 * ("max" in face)])[:, order]
    turned = upright.replace(
        grid=sk.Grid(np.take(grid.shape, order), 10),
        sources=sk.Force(moved[0], ((1, 2) * flip)[order], RICKER),
        receivers=sk.Receivers(moved[1:]),
        boundary={"faces": {face: "free"}},
    )
    found = run(turned).traces.to_array().values[order] * flip[:, None, None]
    assert misfit(dict(zip(("vx", "vz"), found, strict=True)), sk.exact(upright), ["vx", "vz"]) < 0.01


def lamb_frequency(k, thickness, symmetric):
    """Gives the lowest root of Rayleigh and Lamb's equation."""

    def residual(omega):
        p, q = (np.sqrt(complex((omega / speed) ** 2 - k**2)) for speed in (VP, VS))
        a, b = (q, p) if symmetric else (p, q)
        first = np.sin(a * thickness / 2) / a * np.cos(b * thickness / 2)
        second = b * np.sin(b * thickness / 2) * np.cos(a * thickness / 2)
        return ((q**2 - k**2) ** 2 * first + 4 * k**2 * second).real

    trials = k * VP * np.linspace(0.02, 0.999, 400)
    first = np.flatnonzero(np.diff(np.sign(list(map(residual, trials)))))[0]
    return brentq(residual, *trials[first : first + 2])


@pytest.mark.parametrize("symmetric", [True, False], ids=["S0", "A0"])
@pytest.mark.parametrize("nodes", [3, 11, slow(6), slow(26)])
def test_the_first_lamb_modes_of_a_free_plate(run, inexact, nodes, symmetric):
    """A standing wave is started in a periodic plate. Its slowest part is the mode."""
    grid, k, thickness = sk.Grid((32, nodes), (10, 100 / (nodes - 1))), 2 * np.pi / 320, 100
    name, omega = "vx" if symmetric else "vz", lamb_frequency(k, thickness, symmetric)
    initial = {name: np.cos(k * grid.nodes(0))[:, None] * np.ones(nodes)}
    time = sk.Time(60 / omega, 0.1 / omega)
    trace = (
        run(
            sk.Case(
                grid, ELASTIC, (), sk.Receivers([(0, 50)], name), time, faces(x="periodic", z="free"), initial
            )
        )
        .traces[name]
        .values[0]
    )
    lags = np.arange(-200, 201)
    narrow = np.convolve(trace, np.kaiser(401, 9) * np.cos(0.1 * lags), "valid")
    assert frequency_of(narrow, 0.1 / omega) == pytest.approx(omega, rel=0.002)


MIRRORED = {
    "layers": (layered({-50: WATER, 64: ROCK, 143: SHALE}), {"free_surface": True}),
    "a hill": (uniform(), {"topography": 25 - 20 * np.exp(-(np.arange(-29, 30) ** 2) / 50)}),
}


@pytest.mark.parametrize("name", MIRRORED)
def test_a_mirror_gives_half_of_the_whole_model(run, name):
    medium, boundary = MIRRORED[name]
    sources = [
        sk.Force((33, 110), (1, 2), RICKER),
        sk.Moment((0, 170), [[1, 0], [0, 3]], RICKER, 50, spread=12),
        sk.Explosion((9, 130), RICKER, 50, spread=12),
    ]
    receivers = sk.Receivers([(0, 30), (4, 40), (200, 190)], ["vx", "vz", "sxx", "exz"])
    tables = {
        "medium": medium,
        "receivers": receivers,
        "time": sk.Time(0.5, 0.004),
        "snapshots": {"record": ["vx", "exx"], "times": [0.25]},
    }
    images = [sources[0].replace(position=(-33, 110), direction=(-1, 2)), sources[1]]
    images.append(sources[2].replace(position=(-9, 130)))
    whole = run(
        small(**tables, grid=sk.Grid((59, 24), 10, (-290, 0)), sources=sources + images, boundary=boundary)
    )
    boundary = {key: value[29:] if key == "topography" else value for key, value in boundary.items()}
    half = run(small(**tables, sources=sources, boundary=boundary | {"faces": {"x_min": "symmetric"}}))
    assert difference(half, sk.Result(whole.traces, whole.snapshots.sel(x=half.snapshots.x))) < 0.003


@pytest.mark.parametrize("kind", ["rigid", "free"])
@pytest.mark.parametrize("with_rock", [False, True])
def test_a_wall_in_water_has_an_image_source(run, kind, with_rock):
    """With a speck of rock where no wave comes in time, the wall has the closure that solids need."""
    speck = np.indices((30, 90)).sum(axis=0) == 118 * (2 * with_rock - 1)
    medium, wavelet = sk.Medium(1500, np.where(speck, 800, 0), 1000), sk.Ricker(5)
    source, points = np.array([42.0, 60]), np.array([(130.0, 150), (20, 210)])
    case = sk.Case(
        sk.Grid((30, 90), 10),
        medium,
        sk.Explosion(source, wavelet),
        sk.Receivers(points, "pressure"),
        sk.Time(0.7, 0.004),
        {"faces": {"x_min": kind}},
    )
    direct, image = (
        reference.full_space(reference.Material(**WATER), points - own, np.eye(2), wavelet, 0.004, 176)[
            "pressure"
        ]
        for own in (source, source * [-1, 1])
    )
    wanted = {"pressure": direct + image * (1 if kind == "rigid" else -1)}
    assert misfit(run(case).traces, wanted, ["pressure"]) < (0.005 if with_rock else 0.001)


@pytest.mark.parametrize(("name", "speed"), [("vx", VS), ("vz", VP)])
def test_a_layer_on_a_rigid_base_rings_at_its_quarter_wavelength(run, inexact, name, speed):
    grid, k = sk.Grid((4, 21), 10), 3 * np.pi / 400
    initial = {name: np.cos(k * grid.nodes(1)) * np.ones((4, 1))}
    case = sk.Case(
        grid,
        ELASTIC,
        (),
        sk.Receivers([(0, 0), (0, 120), (0, 200)], name),
        sk.Time(1, 0.004),
        faces(x="periodic", z=("free", "rigid")),
        initial,
    )
    traces = run(case).traces
    wanted = np.cos(k * traces.z.values[:, None]) * np.cos(k * speed * traces.time.values)
    assert np.abs(traces[name] - wanted).max() < 0.005


WALLS = ("free", "rigid", "symmetric", "absorbing")
ENDS = [*itertools.product(WALLS, repeat=2), ("periodic", "periodic")]


def mix_of_faces(ndim, number):
    """Over 17 numbers, each axis has every pair of faces.

    The medium is rough, wet, tilted or hilly by turns.
    """
    shape = (14, 23) if ndim == 2 else (8, 7, 12)
    kinds = {
        letter: ENDS[(number * stride + stride) % len(ENDS)]
        for letter, stride in zip("zxy"[:ndim], (1, 5, 7), strict=False)
    }
    boundary, grid = faces(**kinds) | {"absorbing_cells": 4}, sk.Grid(shape, 10)
    if kinds["z"][0] == "free" and "periodic" not in kinds["x"]:
        boundary["topography"] = 12 + 8 * np.sin(np.indices(shape[:-1]).sum(axis=0) / 3)
    noise = {
        f"v{axis}": np.random.default_rng(seed).normal(size=shape) for seed, axis in enumerate(grid.axes)
    }
    medium = random_medium(shape, number, (None, "uneven", "all")[number % 3], lossy=False)
    medium = medium.replace(rho=medium.rho * np.linspace(1, 1.1, shape[-1]))  # so that sponges absorb
    case = sk.Case(grid, medium, (), sk.Receivers([grid.end]), sk.Time(1), boundary, noise)
    return anisotropic(case) if number % 6 == 0 else case, any("absorbing" in ends for ends in kinds.values())


@pytest.mark.parametrize(
    ("ndim", "number"), [slow_unless(ndim == 2, ndim, n) for ndim in (2, 3) for n in range(len(ENDS))]
)
def test_energy_does_not_grow_with_any_mix_of_faces(backend, thin_sponges, ndim, number):
    warnings.simplefilter("ignore", sk.InputWarning)
    case, absorbs = mix_of_faces(ndim, number)
    simulation, energies = sk.Simulation(case, backend=backend, precision="double", kernels="portable"), []
    for _ in range(4):
        simulation.step(15)
        energies.append(simulation.energy())
    assert np.all(np.diff(energies) < 0) if absorbs else np.ptp(energies) < 1e-8 * energies[0], energies


@pytest.mark.parametrize(
    ("boundary", "words"),
    [
        ({"faces": {"x_min": "periodic"}}, "faces.x_min: .*x_max is not"),
        (
            {"faces": {"z_max": "periodic"}, "kind": "periodic", "free_surface": True},
            "faces.z_max: .*z_min is not",
        ),
        ({"faces": {"y_min": "free"}}, "faces.y_min: is not a face"),
        ({"faces": {"z_min": "rigid"}, "free_surface": True}, "faces.z_min: .*free_surface is true"),
        ({"faces": {"z_min": "rigid"}, "topography": 5}, "faces.z_min: .*topography"),
        (
            {"faces": {"z_max": "free"}, "topography": np.linspace(0, 230, 30)},
            "topography: comes down to the free bottom",
        ),
        ({"faces": {"x_min": "clamped"}}, "faces.x_min: 'clamped' is not known"),
        ({"faces": {"xmin": "free"}}, "xmin: unknown key. Did you mean 'x_min'"),
    ],
)
def test_faces_that_make_no_sense_are_refused(boundary, words):
    with pytest.raises(sk.InputError, match=words):
        sk.check(
            small(
                boundary=boundary,
                sources=sk.Force((9, 96), (0, 1), RICKER),
                receivers=sk.Receivers([(0, 200)]),
            )
        )


def test_a_face_that_is_left_out_is_as_the_other_keys_say(inexact):
    case = small(boundary={"kind": "periodic", "faces": {"z_max": "Rigid"}})
    assert case.faces == (("periodic", "periodic"), ("absorbing", "rigid"))
    stated, usual = (small(boundary=own) for own in ({"faces": {"z_min": "free"}}, {"free_surface": True}))
    assert difference(sk.run(stated), sk.run(usual)) == 0
    with pytest.raises(sk.InputError, match=r"faces.z_max.*rigid"):
        sk.exact(small(boundary={"faces": {"z_max": "rigid"}}))


SOIL, CRUST = {"vp": 1900, "vs": 820, "rho": 1900}, {"vp": 3600, "vs": 2000, "rho": 2400}


def with_a_thin_layer(top, thickness, **time):
    """Gives soil with a stiff layer, whose place is in cells."""
    layers = {-4: SOIL, 4 * top: CRUST, 4 * (top + thickness): SOIL}
    source, receivers = sk.Force((8, 0), (1, 2), sk.Ricker(10)), sk.Receivers([(150, 0)])
    grid, boundary = sk.Grid((40, 12), 4), {"free_surface": True}
    return sk.Case(grid, layered(layers), source, receivers, sk.Time(0.45, 0.004, **time), boundary)


@pytest.mark.parametrize(("top", "thickness"), [(0, 0.6), slow(0, 0.15), slow(2, 0.6)])
def test_a_stiff_layer_thinner_than_a_cell_bends_as_a_plate(run, top, thickness):
    case = with_a_thin_layer(top, thickness)
    assert misfit(run(case).traces, sk.exact(case), ["vx", "vz"]) < 0.005


def test_a_thin_layer_that_cannot_have_its_rows_is_warned_of():
    with pytest.warns(sk.InputWarning, match="only averaged into the top row"):
        sk.check(with_a_thin_layer(0, 0.08))
    with pytest.warns(sk.InputWarning, match="time.step: is too long for the rows"):
        sk.check(with_a_thin_layer(0, 0.6, step=4e-4))


@pytest.mark.parametrize(
    ("face", "material", "source", "field"),
    [("rigid", ROCK, partial(sk.Force, direction=(1, 1)), "vz"), ("free", WATER, sk.Explosion, "pressure")],
)
def test_what_a_face_holds_at_zero_is_warned_of(face, material, source, field):
    on, inside = (290, 100), (100, 100)
    for start, end, words in ((on, inside, "makes no waves"), (inside, on, "can only record zeros")):
        tables = {"sources": source(start, wavelet=RICKER), "receivers": sk.Receivers([end], field)}
        with pytest.warns(sk.InputWarning, match=f"{words}.*x_max|x_max.*{words}"):
            sk.check(
                small(
                    **tables,
                    medium=sk.Medium(**material, reference_frequency=10),
                    boundary={"faces": {"x_max": face}},
                )
            )
