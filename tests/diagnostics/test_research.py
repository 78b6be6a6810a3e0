"""The interface for numerical analysts: stepping, energy, rules of one's own, and errors."""

import math

import array_api_strict as strict
import numpy as np
import pytest
from scipy.special import gamma, gammainc

import smoskit as sk
from cases import RICKER, ROCK, SMALL_TOML, WATER, layered, slow, small, uniform
from smoskit.cli import main
from smoskit.diagnostics.variants import busy, random_medium
from smoskit.diagnostics.verify import misfit
from smoskit.io.read.case_file import parse_toml

quiet = pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")


@quiet
@pytest.mark.parametrize("kernels", ["fused", "portable"])
@pytest.mark.parametrize("case", [busy(2, "surface", "flat"), busy(1, initial=True, splitting="yoshida")])
def test_looking_at_a_simulation_does_not_change_its_result(backend, case, kernels):
    simulation = sk.Simulation(case, backend=backend, kernels=kernels)
    for count in (0, 1, 7):
        simulation.step(count)
        simulation.energy(), simulation.field("vx"), simulation.field("exx")
    assert simulation.time == pytest.approx(8 * simulation.time_step)
    stepped, whole = simulation.run(), sk.run(case, backend=backend, kernels=kernels)
    assert stepped.traces.identical(whole.traces) and stepped.snapshots.identical(whole.snapshots)


def standing_wave(**tables):
    grid = sk.Grid(64, 10)
    wave = np.cos(2 * np.pi * grid.nodes(0) / 640)
    tables = {"boundary": {"kind": "periodic"}, "initial": sk.Initial(vx=wave), "time": sk.Time(0.2)} | tables
    return sk.Case(grid, sk.Medium(vp=2000, rho=1500), receivers=sk.Receivers([0]), **tables), wave


@quiet
def test_fields_are_the_schemes_own_even_beyond_the_duration():
    """Strang's step turns a standing wave of frequency Ω by the angle 2 arcsin(ΩΔt/2)."""
    case, wave = standing_wave(time=sk.Time(0.2, step=3e-3))
    simulation = sk.Simulation(case, precision="double")
    simulation.step(500)
    angle = 500 * 2 * np.arcsin(2000 * 2 * np.pi / 640 * 3e-3 / 2)
    field = simulation.field("vx")
    np.testing.assert_allclose(field, np.cos(angle) * wave, atol=3e-4)
    assert field.dims == ("x",) and field.units == "m/s" and float(field.time) == pytest.approx(1.5)


@quiet
def test_energy_is_in_joules():
    case, _ = standing_wave(time=sk.Time(0.2, step=1e-4))
    assert sk.Simulation(case).energy() == pytest.approx(1500 * 640 / 4, rel=1e-3)
    grid = sk.Grid((8, 6, 10), (2, 3, 4))
    sheared = sk.Case(
        grid,
        sk.Medium(vp=3000, vs=1000, rho=2000),
        (),
        sk.Receivers([(0, 0, 0)]),
        sk.Time(1),
        {"kind": "periodic"},
        sk.Initial(sxz=5e4, pressure=2e4),
    )
    density = 5e4**2 / (2 * 2e9) + 2e4**2 / (2 * (18e9 - 4 / 3 * 2e9))
    assert sk.Simulation(sheared).energy() == pytest.approx(density * 16 * 18 * 40, rel=1e-5)


@quiet
@pytest.mark.parametrize(
    ("shape", "water", "lossy", "solver"),
    [
        ((30, 24), "uneven", False, {}),
        ((30, 24), "uneven", True, {}),
        ((30, 24), None, False, {"splitting": "yoshida"}),
        ((16, 12), None, True, {"derivative": "spectral"}),
        ((40,), None, True, {}),
        ((7, 6, 9), None, False, {}),
        ((7, 6, 9), "uneven", True, {}),
    ],
)
def test_energy_is_constant_without_loss_and_never_rises_with_it(backend, shape, water, lossy, solver):
    noise = np.random.default_rng(5).normal(size=(2, *shape))
    case = small(
        grid=sk.Grid(shape, 10),
        medium=random_medium(shape, 5, water, lossy, contrast=10),
        sources=(),
        receivers=sk.Receivers([np.zeros(len(shape))]),
        initial=sk.Initial(vx=noise[0], pressure=3e6 * noise[1]),
        boundary={"kind": "periodic"},
        solver=solver,
    )
    simulation = sk.Simulation(case, backend=backend, precision="double")
    history = np.array(
        [(simulation.energy(), simulation.step(1 + number // 20 * 10))[0] for number in range(40)]
    )
    if lossy:
        assert (np.diff(history) < 0).all() and 0 < history[-1] < 0.95 * history[0]
    else:
        assert np.ptp(history) < 1e-12 * history[0]


@pytest.mark.parametrize("top", [WATER, ROCK | {"vp": 2000, "vs": 1000, "qp": np.inf, "qs": np.inf}])
def test_a_free_surface_and_a_flat_interface_keep_the_energy(top):
    """Until the waves reach the bottom, which absorbs."""
    medium = layered({0: top, 65: ROCK | {"qp": np.inf, "qs": np.inf}})
    source = sk.Explosion((100, 30), sk.Ricker(15))
    case = small(
        grid=sk.Grid((30, 200), 10), medium=medium, sources=source, boundary=sk.Boundary("periodic", True)
    )
    simulation = sk.Simulation(case, precision="double")
    simulation.step(round(0.3 / simulation.time_step))
    before = simulation.energy()
    simulation.step(round(0.2 / simulation.time_step))
    assert simulation.energy() == pytest.approx(before, rel=1e-7, abs=0)


def test_a_simulation_refuses_what_it_cannot_do():
    with pytest.raises(sk.InputError, match=r"shot_line.*one shot"):
        sk.Simulation(small(shot_line=sk.ShotLine((10, 0), 2)))
    simulation = sk.Simulation(small())
    with pytest.raises(sk.InputError, match="whole number"):
        simulation.step(-1)
    with pytest.raises(sk.InputError, match="vy"):
        simulation.field("vy")


def trapezoid(exponent):
    """(iω)^α = (sin πα/π) ∫ s^(α−1) iω/(iω + s) ds, on even steps of log s, with both tails lumped."""
    order, spacing = 2 * exponent, 1.0
    rates = np.exp(np.arange(-3, 14, spacing))
    weights = np.sin(np.pi * order) / np.pi * spacing * rates**order
    weights[-1] /= -np.expm1((order - 1) * spacing)
    return [0, *rates], [weights[0] / np.expm1(order * spacing), *weights]


@quiet
def test_a_rule_of_ones_own_gives_the_exact_traces_and_is_stored_as_numbers(run):
    case = small(solver=sk.Solver(memory=sk.Quadrature(trapezoid)), time=sk.Time(0.3, 0.004, 2e-4))
    traces = run(case).traces
    assert misfit(traces, sk.exact(case), ("vx", "vz")) < 3e-3 and traces.memory_variables == 17
    stored = sk.Case(**parse_toml(traces.case))
    assert stored.solver.memory.function is None and run(stored).traces.equals(traces)


@quiet
def test_a_rule_with_shared_rates_lets_q_vary(run):
    medium = layered({0: ROCK | {"qp": 15, "qs": 10}, 125: ROCK})
    case = small(
        medium=medium, solver=sk.Solver(memory=sk.Quadrature(trapezoid)), time=sk.Time(0.3, 0.004, 2e-4)
    )
    assert misfit(run(case).traces, sk.exact(case), ("vx", "vz")) < 5e-3


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda exponent: [1, 2, 3], "should return"),
        (lambda exponent: ([1, 2], [1]), "equally long"),
        (lambda exponent: ([1], [np.nan]), "finite"),
        (lambda exponent: ([-1], [1]), "must decay"),
        (lambda exponent: ([0, 1 / exponent], [1, 1]), "needs a uniform Q"),
    ],
)
def test_a_bad_rule_is_refused(function, message):
    medium = layered({0: ROCK | {"qp": 30}, 125: ROCK})
    with pytest.raises(sk.InputError, match=rf"solver\.memory.*{message}"):
        sk.check(small(medium=medium, solver=sk.Solver(memory=sk.Quadrature(function))))


@pytest.mark.parametrize("order", [0.02, 0.5, 0.97])
def test_caputo_is_exact_for_lines_and_of_order_two_minus_alpha(order):
    times = np.linspace(0, 3, 20_001)
    np.testing.assert_allclose(
        sk.caputo(4 + times, order, times[1]), times ** (1 - order) / gamma(2 - order), rtol=1e-8
    )
    exact = math.e * gammainc(1 - order, 1)
    errors = [
        abs(sk.caputo(np.exp(np.linspace(0, 1, count + 1)), order, 1 / count)[-1] - exact)
        for count in (200, 400)
    ]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2 - order, abs=0.15)


def test_caputo_keeps_the_library_device_and_precision():
    times = np.linspace(0, 1, 300, dtype=np.float32)
    values = strict.asarray(np.array([times, 2 * times]), device=strict.Device("no_float64"))
    result = sk.caputo(values, 0.5, float(times[1]))
    assert (result.dtype, result.device, result.shape) == (values.dtype, values.device, values.shape)
    assert float(result[1, -1]) == pytest.approx(4 / math.sqrt(math.pi), rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "key"),
    [(([1, 2], 1, 1), "order"), (([1, 2], 0.5, 0), "step"), (([1, np.nan], 0.5, 1), "values")],
)
def test_caputo_refuses_bad_input(arguments, key):
    with pytest.raises(sk.InputError, match=key):
        sk.caputo(*arguments)


def test_exact_traces_are_laid_out_like_a_runs():
    """A force on a lossless line gives the velocity w(t − r/c)/2ρc."""
    case = sk.Case(
        sk.Grid(101, 10),
        sk.Medium(vp=2000, rho=1500),
        sk.Force(100, 1, RICKER),
        sk.Receivers([700]),
        sk.Time(1),
        shot_line=sk.ShotLine(200, 2),
    )
    exact, traces = sk.exact(case), sk.run(case).traces
    assert exact.coords.equals(traces.coords) and exact.vx.dims == traces.vx.dims and exact.vx.units == "m/s"
    np.testing.assert_allclose(exact.vx[1, 0] * 6e6, RICKER(exact.time.values - 0.2), atol=1e-6)


@pytest.mark.parametrize(
    "changes",
    [{"medium": random_medium((30, 24), 0)}, {"boundary": {"kind": "periodic"}}, {"initial": {"vx": 1}}],
)
def test_exact_says_which_cases_it_has(changes):
    with pytest.raises(sk.InputError, match=r"no exact solution.*known for point sources"):
        sk.exact(small(**changes))


def worst_error(case):
    traces, exact = sk.run(case).traces, sk.exact(case)
    return max(
        misfit(traces.isel(receiver=[each]), exact.isel(receiver=[each]), case.recorded)
        for each in traces.receiver.values
    )


@quiet
@pytest.mark.parametrize(
    "changes",
    [
        slow({"solver": {"order": 2}}),
        {"solver": {"memory": {"variables": 1}}, "medium": uniform(qp=10, qs=8)},
        {"solver": {"time_correction": False}},
    ],
    ids=["space", "memory", "time"],
)
def test_converge_finds_the_true_error_and_a_cure(changes):
    case = small(**changes)
    error = worst_error(case)
    found = sk.converge(case, tolerance=error / 2.5)
    assert 0.7 * error < found.error < 1.3 * error
    assert found.settings and worst_error(found.case) < 1.3 * error / 2.5


def test_the_converge_command(tmp_path, capsys):
    (path := tmp_path / "case.toml").write_text(SMALL_TOML)
    assert main(["converge", str(path), "--tolerance", "0.01"]) == 0
    assert "meets the tolerance of 1%" in capsys.readouterr().out
    assert main(["converge", str(path), "--tolerance", "5"]) == 2
