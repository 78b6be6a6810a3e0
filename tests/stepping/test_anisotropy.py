"""Waves in anisotropic media, against exact solutions and the laws that they must keep."""

import numpy as np
import pytest

import smoskit as sk
import smoskit_reference as reference
from cases import RICKER, ROCK, SHALE, WATER, error_of, layered, slow, small, too_long, uniform
from smoskit.case.acquisition.fields import quantities
from smoskit.diagnostics.variants import ANISOTROPIC, anisotropic, busy
from smoskit.diagnostics.verify import misfit, seismogram_cases

ZINC = {"c11": 165e8, "c13": 50e8, "c33": 62e8, "c55": 39.6e8}
"""A tenth of the crystal's, so that it has the speeds of a rock."""
TRICLINIC = {
    "stiffness": {"c11": 30e9, "c22": 26e9, "c33": 22e9, "c12": 9e9, "c13": 8e9, "c23": 7e9}
    | {"c44": 7e9, "c55": 8e9, "c66": 9e9, "c14": 1e9, "c15": -1.5e9, "c26": 2e9, "c35": 1e9, "c46": 0.8e9},
    "quality": {"q11": 25, "q22": 40, "q33": 60, "q44": 15, "q55": 20, "q66": 30, "q12": 50, "q13": 70},
    "rho": 2400,
}
PLANE = {
    key: {name: each for name, each in TRICLINIC[key].items() if set(name[1:]) <= set("135")}
    for key in ("stiffness", "quality")
}
TENSOR = [[1.0, 0.6], [0.6, -0.3]]


def groups(ndim):
    table = quantities(ndim)
    return [
        [name for name in table if table[name].units == unit]
        for unit in {each.units for each in table.values()}
    ]


@pytest.mark.parametrize(
    ("medium", "solver"),
    [
        slow(SHALE | {"delta": 0.4}, {}),
        (SHALE | {"tilt": -55}, {}),
        slow(SHALE | {"tilt": 90}, {}),
        slow(SHALE | {"tilt": 20}, {"derivative": "spectral"}),
        slow({"stiffness": ZINC, "rho": 1500, "tilt": 30}, {}),
        slow(PLANE | {"rho": 2400, "tilt": 10}, {}),
    ],
)
def test_every_field_is_the_exact_one(run, medium, solver):
    case = sk.Case(
        sk.Grid((51, 45), 11),
        sk.Medium(**medium, reference_frequency=10),
        [sk.Moment((103, 96), TENSOR, RICKER, 30), sk.Force((103, 96), (1, 2), RICKER)],
        sk.Receivers([(500, 150), (333, 450)], list(quantities(2))),
        sk.Time(0.65, 0.004),
        solver=solver,
    )
    assert error_of(case, run, *groups(2)) < 5e-3


@pytest.mark.slow
def test_a_triclinic_solid_with_a_q_for_each_entry(run):
    case = seismogram_cases()["leaning shale in 3-D"][0]
    case = case.replace(
        medium=sk.Medium(**TRICLINIC, tilt=25, azimuth=70, reference_frequency=10),
        receivers=case.receivers.replace(record=list(quantities(3))),
    )
    assert error_of(case, run, *groups(3)) < 5e-3


@pytest.mark.parametrize(
    "medium",
    [
        ROCK | {"qp": 20, "epsilon": 0, "delta": 0, "tilt": 33},
        {
            "stiffness": {"c11": 25.6e9, "c33": 25.6e9, "c55": 8.55625e9, "c13": 8.4875e9},
            "quality": dict.fromkeys(("q11", "q33", "q55", "q13"), 20),
            "rho": 2500,
            "tilt": 33,
        },
    ],
)
def test_a_medium_that_is_isotropic_gives_the_isotropic_traces(run, medium):
    traces = run(small(medium=sk.Medium(**medium, reference_frequency=10))).traces
    assert misfit(traces, run(small(medium=uniform(qp=20))).traces, ["vx", "vz"]) < 1e-5


@pytest.mark.parametrize("tilt", [slow(0), 30])
@pytest.mark.parametrize("name", ["Lamb's problem", slow("water over rock")])
def test_a_trace_of_anisotropy_leaves_surfaces_exact(run, name, tilt):
    case, limit = seismogram_cases()[name]
    if tilt and name == "water over rock":  # Scholte's wave needs 9 nodes in blocks of rows, and has 6
        case = case.replace(grid=sk.Grid((106, 61), 20 / 3))
    *others, last = case.medium.layers
    medium = case.medium.replace(layers=[*others, last.replace(epsilon=1e-4, tilt=tilt)])
    assert misfit(run(case.replace(medium=medium)).traces, sk.exact(case), case.recorded) < limit


def turned_traces(run, layers, surface, dip, tilt):
    """Of a model whose every part is turned by `dip`, in the axes that it has before that."""
    cosine, sine = np.cos(np.radians(dip)), np.sin(np.radians(dip))
    turn, across = np.array([[cosine, sine], [-sine, cosine]]), np.linspace(-900, 900, 361)
    reach = 900 * abs(sine / cosine)
    top = -reach - 80 * (not surface)
    grid = sk.Grid((361, int((reach + 260 - top) / 5)), 5, (-900, top))
    heights = [(depth - across * sine) / cosine if dip else depth for depth in layers]
    stack = [each | ({"tilt": tilt + dip} if "epsilon" in each else {}) for each in layers.values()]
    case = sk.Case(
        grid,
        sk.Medium(
            layers=[sk.Layer(z, **each) for z, each in zip([top, *heights[1:]], stack, strict=True)],
            reference_frequency=10,
        ),
        [
            sk.Moment(turn @ (-200, 30), turn @ TENSOR @ turn.T, sk.Ricker(7), 30),
            sk.Force(turn @ (-200, 30), turn @ (1, 2), sk.Ricker(7)),
        ],
        sk.Receivers(np.array([(200, 0.01), (150, 170), (-20, 40)]) @ turn.T),
        sk.Time(0.52, 0.004),
        {"topography": heights[0]} if surface and dip else {"free_surface": surface},
    )
    traces = run(case).traces
    return dict(zip("xz", np.tensordot(turn.T, np.array([traces.vx, traces.vz]), 1), strict=True))


@pytest.mark.usefixtures("inexact")
@pytest.mark.parametrize(
    ("layers", "surface", "tilt"),
    [
        slow({0: SHALE}, True, 0),
        too_long({0: SHALE}, True, -20),
        too_long({0: SHALE}, True, 40),
        too_long({-1: WATER, 0: SHALE}, False, 0),
        too_long({-1: WATER, 0: SHALE}, False, -20),
        too_long({0: SHALE | {"vp": 2400, "vs": 1400}, 93: SHALE | {"delta": 0.3}}, True, 0),
    ],
)
def test_turning_everything_together_changes_nothing(run, layers, surface, tilt):
    level, sloping = (turned_traces(run, layers, surface, dip, tilt) for dip in (0, 20))
    assert misfit(sloping, level, "xz") < (7e-3 if WATER in layers.values() else 5e-3)


@pytest.mark.parametrize("cycles", [(4, 0), slow((0, 5)), slow((3, 3)), slow((4, -2))])
@pytest.mark.parametrize("tilt", [0, slow(25)])
def test_plane_waves_have_the_speed_and_q_of_christoffels_equation(run, cycles, tilt):
    """A standing wave of wavenumber k dies away at the complex frequency for which ρω² = k² λ(ω)."""
    plain = {key: each for key, each in PLANE["stiffness"].items() if tilt or key[1:] not in ("15", "35")}
    grid, wavenumber = sk.Grid((48, 48), 20), 2 * np.pi * np.array(cycles) / 960
    crystal = reference.Crystal(
        reference.Material(1, 2400, reference_frequency=10),
        tilt=tilt,
        stiffness=plain,
        quality=PLANE["quality"],
    )

    def waves(omega):
        values, vectors = np.linalg.eig(
            np.einsum("ijkl,j,l->ik", crystal.tensor(omega, 2), wavenumber, wavenumber) / 2400
        )
        return np.sqrt(np.sort(values)), vectors[:, np.argsort(values)]

    for wave in range(2):
        omega = 60.0
        for _ in range(30):
            omega = waves(omega)[0][wave]
        way = waves(omega)[1][:, wave].real
        start = np.cos(np.add.outer(wavenumber[0] * grid.nodes(0), wavenumber[1] * grid.nodes(1)))
        case = sk.Case(
            grid,
            sk.Medium(stiffness=plain, quality=PLANE["quality"], rho=2400, tilt=tilt, reference_frequency=10),
            receivers=sk.Receivers([(0, 0)]),
            time=sk.Time(1.2, 0.004),
            boundary={"kind": "periodic"},
            initial={"vx": way[0] * start, "vz": way[1] * start},
        )
        traces = run(case).traces
        motion = (way[0] * traces.vx + way[1] * traces.vz).values[0, 40:]
        # Prony's method, with room for what is left of the other wave.
        shifts = np.lib.stride_tricks.sliding_window_view(motion.astype(float), 41)[:, ::5]
        roots = np.roots([1, *-np.linalg.lstsq(shifts[:, :-1], shifts[:, -1], rcond=1e-6)[0][::-1]])
        found = min(np.log(roots + 0j) / 0.02j, key=lambda each: abs(each - omega))
        assert found.real == pytest.approx(omega.real, rel=1e-3)
        assert found.real / found.imag == pytest.approx(omega.real / omega.imag, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "other", [ROCK | {"vp": 2200, "vs": 1100, "qs": 12, "qp": 25}, slow(SHALE | {"tilt": 50})]
)
def test_thin_layers_are_backuss_medium(run, other):
    tops = np.arange(-705, 1146, 2.5)  # far enough that no echo of the stack's ends arrives
    case = sk.Case(
        sk.Grid((45, 185), 10, (0, -700)),
        layered({top: (ROCK, other)[number % 2] for number, top in enumerate(tops)}),
        sk.Force((143, 136), (1, 2), sk.Ricker(7)),
        sk.Receivers([(330, 150), (250, 300)]),
        sk.Time(0.5, 0.004),
    )
    crystals = [
        reference.Crystal(
            reference.Material(**{key: each[key] for key in ROCK}, reference_frequency=10),
            **{key: value for key, value in each.items() if key not in ROCK},
        )
        for each in (ROCK, other)
    ]

    class Stack(reference.Crystal):
        def tensor(self, omega, ndim=2):
            """Schoenberg and Muir's blocks, for the strain along the layers and the two across them."""
            modes = np.array([[0, 1, 0], [0, 1, 1]])
            layers = np.array([each.tensor(omega, 2)[*modes[:, :, None], *modes] for each in crystals])
            soft = np.linalg.inv(layers[:, 1:, 1:])
            ratio, across = layers[:, :1, 1:] @ soft, np.linalg.inv(soft.mean(axis=0))
            mixed = ratio.mean(axis=0) @ across
            along = (layers[:, :1, :1] - ratio @ layers[:, 1:, :1]).mean(axis=0) + mixed @ ratio.mean(
                axis=0
            ).T
            index = np.array([[0, 2], [2, 1]])
            return np.block([[along, mixed], [mixed.T, across]])[index[:, :, None, None], index]

    offsets, force = case.receivers.positions - (143, 136), np.array([1, 2]) / 5**0.5
    exact = reference.crystal_space(Stack(crystals[0].material), offsets, force, sk.Ricker(7), 0.004, 126)
    assert misfit(run(case).traces, exact, ["vx", "vz"]) < 5e-3


@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
@pytest.mark.parametrize(
    ("ndim", "edges", "water", "tilted"),
    [
        (2, "periodic", "uneven", True),
        slow(2, "periodic surface", "flat", True),
        slow(2, "periodic surface", "flat", False),
        too_long(3, "periodic surface", None, True),
    ],
)
def test_energy_is_kept_without_loss_and_falls_with_it(backend, ndim, edges, water, tilted):
    for lossy in (False, True):
        case = anisotropic(busy(ndim, edges, water, lossy, initial=True), tilted).replace(sources=())
        simulation = sk.Simulation(case, backend=backend, precision="double", kernels="portable")
        energies = []
        for _ in range(4):
            energies.append(simulation.energy())
            simulation.step(5)
        changes = np.diff(energies) / energies[0]
        if lossy:
            assert changes.max() < -1e-4
        else:  # under a surface, the bottom begins to absorb
            assert -(2e-4 if "surface" in edges else 1e-9) < changes.min() <= changes.max() < 1e-9


@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
@pytest.mark.usefixtures("thin_sponges")
@pytest.mark.parametrize(
    "name", [slow("upright, with a surface"), "tilted, with a surface", slow("tilted strata")]
)
def test_reciprocity(run, name):
    case = ANISOTROPIC[name](2)
    one, other, wavelet = (23, 171), (94, 218), sk.Ricker(25)
    case = case.replace(initial=None, snapshots=None, time=sk.Time(0.15, 0.002))
    there, back = (
        run(
            case.replace(sources=sk.Force(a, way, wavelet), receivers=sk.Receivers([b])), precision="double"
        ).traces
        for a, b, way in ((one, other, (1, 0)), (other, one, (0, 1)))
    )
    assert np.abs(there.vz.values - back.vx.values).max() < 1e-9 * np.abs(there.vz.values).max()


@pytest.mark.parametrize("tilt", [0, 35])
def test_an_initial_stress_has_the_strain_of_hookes_law(backend, tilt):
    grid = sk.Grid((32, 32), 10)
    wave = np.cos(2 * np.pi * np.add.outer(grid.nodes(0), grid.nodes(1)) / 320)
    material = reference.Material(3200, 2500, 1850)
    strain = np.array([[1.0, 0.4], [0.4, -0.7]]) * 1e-6
    stress = np.tensordot(reference.Crystal(material, 0.25, 0.08, tilt=tilt).tensor(1.0, 2).real, strain)
    case = sk.Case(
        grid,
        sk.Medium(vp=3200, vs=1850, rho=2500, epsilon=0.25, delta=0.08, tilt=tilt),
        receivers=sk.Receivers([(0, 0)], ["exx", "exz", "ezz"]),
        time=sk.Time(0.1, 0.004, 1e-4),
        boundary={"kind": "periodic"},
        initial={"sxx": stress[0, 0] * wave, "sxz": stress[0, 1] * wave, "szz": stress[1, 1] * wave},
    )
    simulation = sk.Simulation(case, backend=backend, kernels="portable")
    for name, value in zip(("exx", "exz", "ezz"), strain[np.triu_indices(2)], strict=True):
        assert simulation.field(name).values == pytest.approx(value * wave, abs=1e-9)
    assert simulation.energy() == pytest.approx((stress * strain).sum() / 4 * 320**2, rel=1e-4)
