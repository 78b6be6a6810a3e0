"""Misfits and their gradients, the memory that they take, and the data that they accept."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import smoskit as sk
from cases import ROCK, SHALE, WATER, layered, near, slow, small, too_long, uniform
from smoskit.adjoint.parameters import Parameters
from smoskit.adjoint.storage import Storage
from smoskit.diagnostics.variants import anisotropic, busy, hilly, random_medium

pytestmark = pytest.mark.usefixtures("inexact")
SHAPE = (30, 24)


def graded(**changes):
    depth = np.broadcast_to(np.linspace(0, 1, SHAPE[1]), SHAPE)
    medium = uniform(vp=3000 + 400 * depth, qp=30 + 20 * depth)
    return small(
        **{"medium": medium, "boundary": {"absorbing_cells": 20}, "time": sk.Time(0.24, 0.004, 1e-3)}
        | changes
    )


def survey(**changes):
    receivers = sk.Receivers.line((40, 200), (250, 200), 4, "vz")
    return graded(**{"shot_line": sk.ShotLine((60, -20), 2), "receivers": receivers} | changes)


def faster(case):
    return case.replace(medium=case.medium.replace(vp=1.03 * case.medium.vp))


@pytest.fixture(scope="module")
def observed():
    return sk.run(faster(graded()), precision="double").traces


def relative(one, other):
    return float(np.linalg.norm(np.subtract(one, other)) / np.linalg.norm(other))


@pytest.mark.parametrize(
    "medium",
    [
        too_long(ROCK),
        slow(ROCK | {"qp": np.inf, "qs": np.inf}),
        slow(ROCK | {"qp": 500.0, "qs": 500.0}),
        too_long(SHALE | {"tilt": 30}),
    ],
)
def test_a_uniform_change_has_the_derivative_of_the_exact_solution(backend, medium):
    case = small(
        medium=uniform(**medium), sources=sk.Force((53, 46), (1, 2), sk.Ricker(12)), time=sk.Time(0.36, 0.004)
    )
    names = ["inverse_qp", "inverse_qs", "vs", "rho", *["epsilon"] * ("tilt" in medium or medium == ROCK)]
    start = Parameters(case, names).values()
    for name in names:
        value = start[name][0, 0]
        step = 1e-6 * max(value, 1)
        key, more = (name[8:], 1 / (value + step)) if "inverse" in name else (name, value + step)
        expected = (sk.exact(case.replace(medium=case.medium.replace(**{key: more}))) - sk.exact(case)) / step
        if name == "epsilon" and medium == ROCK:  # both sides by the same method
            pair = (case.replace(medium=case.medium.replace(epsilon=each)) for each in (1e-3, -1e-3))
            expected = np.subtract(*map(sk.exact, pair)) / 2e-3
        found = sk.linearize(case, name, backend=backend).adjoint(expected)[name].sum()
        assert float(found) == near(float((expected.to_dataarray() ** 2).sum()), rel=0.01), name


def cubes(modelled, observed):
    difference = 1e11 * (modelled - observed)
    return np.abs(difference**3).sum(), 3e11 * difference * np.abs(difference)


@pytest.mark.parametrize(
    "options",
    [
        {"misfit": "l2", "weights": {"vx": np.linspace(0, 2, 61)}, "mute": (3500, 0.05), "band": (4, 20)},
        slow({"misfit": "correlation"}),
        slow({"misfit": "envelope", "band": (0, 25)}),
        slow({"misfit": cubes}),
    ],
)
def test_each_misfit_has_its_gradient(observed, options):
    case, change = graded(), np.random.default_rng(0).normal(size=SHAPE) * 1e-2

    def at(way):
        medium = case.medium.replace(vp=case.medium.vp + way * change)
        return sk.gradient(case.replace(medium=medium), observed, "vp", precision="double", **options)

    assert float((at(0)[1].vp * change).sum()) == near((at(1)[0] - at(-1)[0]) / 2, rel=1e-5)


@pytest.mark.slow
def test_the_misfits_are_those_of_their_definitions(observed):
    for case in (graded(), small(time=graded().time)):
        ours, theirs = (each.to_dataarray().values for each in (sk.run(case).traces, observed))
        assert sk.gradient(case, observed, "inverse_qs")[0] == near(
            ((ours - theirs) ** 2).sum() / 2, rel=1e-9
        )
    cosines = (ours * theirs).sum(-1) / np.linalg.norm(ours, axis=-1) / np.linalg.norm(theirs, axis=-1)
    assert sk.gradient(case, 7 * observed, "vp", "correlation")[0] == near((1 - cosines).sum())
    own = sk.run(case).traces
    assert sk.gradient(case, 0 * own, "vp")[0] == near((ours**2).sum() / 2)
    assert sk.gradient(case, -own, "vp", "envelope")[0] == 0
    with pytest.raises(sk.InputError, match="mute: leaves no sample"):
        sk.gradient(case, observed, "vp", mute=(1000, 1))


@pytest.mark.slow
def test_single_precision_keeps_few_steps_and_loses_little(backend, observed):
    names = ["vp", "vs", "rho", "inverse_qp", "wavelet"]
    assert sk.check(graded(), parameters=names).gradient.stride >= 4
    for data in (observed, observed + 1e-12 * np.random.default_rng(0).normal(size=observed.vx.shape)):
        single, double = (
            sk.gradient(graded(), data, names, backend=backend, precision=each)[1]
            for each in ("single", "double")
        )
        assert max(relative(single[name].values, double[name].values) for name in names[:-1]) < 3e-4


@pytest.mark.parametrize(
    ("share", "kernels"), [slow(0.3, "fused"), (0.1, "fused"), too_long(0.3, "portable")]
)
def test_a_budget_changes_no_bit(backend, observed, share, kernels):
    options = {"backend": backend, "precision": "double", "kernels": kernels}
    names, whole = ["vp", "rho"], sk.check(graded(), parameters=["vp", "rho"], **options).gradient
    cost = sk.check(graded(), parameters=names, memory_budget=share * whole.whole_bytes, **options).gradient
    assert cost.stored_bytes <= share * whole.whole_bytes and whole.runs == 2 < cost.runs < 5
    one, other = (
        sk.gradient(graded(), observed, names, memory_budget=each, **options)
        for each in (None, cost.stored_bytes)
    )
    assert one[0] == other[0] and one[1].equals(other[1])


def test_copies_are_placed_nearly_as_well_as_they_can_be():
    @cache
    def fewest(frames, room, state):
        """By trying every place for the next copy, and every length of the last stretch."""
        if frames <= room:
            return frames
        direct = (frames + fewest(frames - last, room, state) for last in range(1, room + 1))
        copied = (
            m + fewest(frames - m, room - state, state) + fewest(m, room, state)
            for m in range(1, frames)
            if room > state
        )
        return min([*direct, *copied])

    for room, state in ((9, 2), (12, 5), (4, 9)):
        assert 1 <= Storage.within(room, 70, 1, state, 1).steps(70) / fewest(70, room, state) < 1.03
    with pytest.raises(sk.InputError, match=r"memory_budget: .*Give [\d.]+ .B or more"):
        sk.check(graded(), parameters="vp", memory_budget=1000)


@settings(max_examples=6, phases=[Phase.generate])
@given(st.data())
@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
@pytest.mark.slow
def test_the_gradient_is_that_of_the_misfit_in_random_cases(data):
    ndim, seed = data.draw(st.sampled_from([2, 2, 1, 3])), data.draw(st.integers(0, 99))
    edges = data.draw(st.sampled_from(["absorbing", "surface", "periodic", "hills"][: 3 + (ndim > 1)]))
    water = data.draw(st.sampled_from([None, "flat", "uneven"]))
    case = (hilly(ndim, "land", order=4) if edges == "hills" else busy(ndim, edges, order=4)).replace(
        initial=None, snapshots=None
    )
    case = case.replace(
        medium=random_medium(case.grid.shape, seed, water),
        receivers=case.receivers.replace(record=["vx", "pressure"]),
    )
    case = anisotropic(case) if ndim == 2 and data.draw(st.booleans()) else case
    case = case.replace(
        time=sk.Time(0.02, 0.002, 4e-4),
        sources=[each.replace(wavelet=sk.Gaussian(0.002, 0.012)) for each in case.sources],
    )
    name = data.draw(st.sampled_from(["vp", "rho", "vs"][: 2 + (ndim > 1)]))
    values, silence = getattr(case.medium, name), dict.fromkeys(case.recorded, np.zeros((3, 11)))
    change = 1e-6 * values * np.random.default_rng(seed).normal(size=values.shape)
    more, less = (
        sk.run(
            case.replace(medium=case.medium.replace(**{name: values + way * change})), precision="double"
        ).traces
        for way in (1, -1)
    )
    found = (sk.gradient(case, silence, name, precision="double")[1][name] * change).sum()
    assert float(found) == near(float(((more**2 - less**2) / 4).to_dataarray().sum()), rel=1e-5)


@pytest.mark.slow
def test_what_the_run_ignores_has_no_gradient(observed):
    air = np.broadcast_to(np.arange(24) < 2, SHAPE)
    case = graded(boundary={"topography": 15 + 0.1 * np.arange(30), "absorbing_cells": 20})
    found = sk.gradient(
        case.replace(medium=case.medium.replace(vp=np.where(air, np.nan, case.medium.vp))), observed, "vp"
    )[1].vp
    assert not found.values[air].any() and found.values[~air].all()
    stack = layered({-90: WATER, -50: ROCK, 120: ROCK | {"vp": 3500}, 900: ROCK})
    found = sk.gradient(graded(medium=stack), observed, "vp")[1].vp
    assert found.dims == ("layer",) and (found != 0).values.tolist() == [False, True, True, False]


@pytest.mark.slow
def test_density_varies_with_a_stiffness_held(observed):
    for c13 in (8.4875e9, 6e9):  # isotropic, and not
        stiffness = {"c11": 25.6e9, "c33": 25.6e9, "c55": 8.55625e9, "c13": c13}
        density = np.linspace(2400, 2600, 24) * np.ones(SHAPE)
        change = np.random.default_rng(0).normal(size=SHAPE) * 1e-2
        at = [
            sk.gradient(
                graded(medium=sk.Medium(stiffness=stiffness, rho=density + way * change)),
                observed,
                "rho",
                precision="double",
            )
            for way in (0, 1, -1)
        ]
        assert float((at[0][1].rho * change).sum()) == near((at[1][0] - at[2][0]) / 2, rel=1e-5)


@pytest.mark.slow
def test_data_come_from_every_kind_of_file(tmp_path):
    result = sk.run(faster(survey(output={"formats": ["segy", "su"]})), out=tmp_path)
    expected = sk.gradient(survey(), result, "vp")
    forms = (
        tmp_path,
        tmp_path / "traces.nc",
        str(tmp_path / "traces_vz.sgy"),
        {"vz": tmp_path / "traces_vz.su"},
    )
    for each in (
        *forms,
        result.traces.vz.transpose("time", "receiver", "shot"),
        {"vz": result.traces.vz.values},
    ):
        assert sk.gradient(survey(), each, "vp")[0] == near(expected[0], rel=1e-5)
    moved = survey(receivers=sk.Receivers.line((40, 200), (256, 200), 4, "vz"))
    for each in forms:
        with pytest.raises(
            sk.InputError, match=r"receiver 1 in shot 0 at \[110.0, 200.0\] m, but the case has it at \[112"
        ):
            sk.gradient(moved, each, "vp")
    with pytest.raises(sk.InputError, match=r"the source in shot 1 at \[163.0, 76.0\]"):
        sk.gradient(survey(shot_line=sk.ShotLine((50, -20), 2)), tmp_path / "traces_vz.sgy", "vp")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data[["vx"]], "has no vz"),
        (lambda data: data.isel(receiver=[0]), "has 1 receivers, but the case has 2"),
        (
            lambda data: data.isel(time=slice(None, None, 2)),
            "31 samples a trace, every 0.008 s.*61, every 0.004.*resample",
        ),
        (lambda data: xr.concat([data, data], "shot"), "has 2 shots, but the case has 1"),
        (lambda data: data * np.nan, "nothing to fit"),
        (lambda data: "nowhere.sgy", "observed"),
        (lambda data: 3, "should be a Dataset"),
    ],
)
def test_data_that_do_not_fit_are_refused_with_the_difference(observed, change, words):
    with pytest.raises(sk.InputError, match=words):
        sk.gradient(graded(), change(observed), "vp")


@pytest.mark.parametrize(
    ("changes", "names", "options", "words"),
    [
        ({}, "qp", {}, "Use inverse_qp"),
        ({}, [], {}, "parameters: are missing"),
        ({"medium": sk.Medium(vp=3000, rho=2000)}, "inverse_qp", {}, "reference_frequency: is required"),
        ({"initial": {"vx": 1.0}}, "vp", {}, "initial"),
        ({"solver": {"splitting": "yoshida"}}, "vp", {}, "solver.splitting"),
        ({}, "vp", {"misfit": "l3"}, "Did you mean 'l2'"),
        ({}, "vp", {"weights": np.ones(7)}, "weights: .*broadcast"),
        ({}, "vp", {"weights": -1}, "weights: .*not negative"),
        ({}, "vp", {"band": (9, 3)}, "band: "),
        ({}, "vp", {"memory_budget": -1}, "memory_budget"),
        ({}, "vp", {"memory": 1}, "memory: unknown key"),
    ],
)
def test_other_refusals(observed, changes, names, options, words):
    with pytest.raises(sk.InputError, match=words):
        sk.gradient(graded(**changes), observed, names, **options)


@pytest.mark.slow
def test_data_are_resampled_on_request(observed):
    fine = sk.run(faster(graded(time=sk.Time(0.3, 0.0015, 1e-3)))).traces
    noisy = (
        fine + 1e-12 * np.cos(2 * np.pi * 240 * fine.time) * np.sin(np.pi * fine.time / 0.3) ** 2
    )  # it would alias to 10 Hz
    value, found = sk.gradient(graded(), noisy, "vp", resample=True)
    expected = sk.gradient(graded(), observed, "vp")
    assert value == near(expected[0], rel=3e-3) and relative(found.vp, expected[1].vp) < 3e-3


def test_dead_traces_and_gaps_are_left_out(observed):
    holed, weights = observed.copy(deep=True), xr.ones_like(observed)
    holed.vx[0], holed.vz[1, 30:33], holed.vz[0, 5] = 0, np.nan, np.inf
    weights.vx[0], weights.vz[1, 30:33], weights.vz[0, 5] = 0, 0, 0
    with pytest.warns(sk.InputWarning, match="3 of 4 traces"):
        value, found = sk.gradient(graded(), holed, "vp")
        assert np.isfinite(sk.gradient(graded(), holed, "vp", "envelope", band=(3, 20))[1].vp).all()
    expected = sk.gradient(graded(), observed, "vp", weights=weights)
    assert value == near(expected[0]) and relative(found.vp, expected[1].vp) < 1e-6


@pytest.mark.slow
def test_a_wavelet_is_found_from_the_data():
    true = sk.Ricker(13, 0.125)
    data = sk.run(survey(sources=sk.Force((103, 96), (0, 1), true, -3), time=sk.Time(0.36, 0.004)))
    fitted = sk.estimate_wavelet(survey(time=sk.Time(0.36, 0.004)), data)
    for shot in fitted.shots:
        assert relative(shot.sources[0].wavelet.values, -3 * true(data.traces.time.values)) < 0.01


@pytest.mark.long
def test_the_operator_serves_scipy_and_pylops():
    shots = [sk.Shot(small().sources), sk.Shot(small().sources * 2, sk.Receivers([(220, 40)]))]
    linear = sk.linearize(graded(sources=(), shots=shots), ["vs", "wavelet"], precision="double")
    operator, generator = linear.operator, np.random.default_rng(0)
    x, y = generator.normal(size=operator.shape[1]), generator.normal(size=operator.shape[0])
    assert operator.shape == (2 * 2 * 2 * 61, 720 + 2 * 2 * 61)
    traces = linear.forward({"vs": x[:720].reshape(SHAPE), "wavelet": x[720:].reshape(2, 2, 61)})
    np.testing.assert_array_equal(operator @ x, traces.to_dataarray().fillna(0).values.ravel())
    assert (operator.T @ y) @ x == near(y @ (operator @ x), rel=1e-10)
    pylops = pytest.importorskip("pylops")
    np.testing.assert_array_equal(pylops.aslinearoperator(operator).H @ y, operator.T @ y)


@pytest.mark.slow
def test_workers_give_the_sequential_gradient():
    data = sk.run(faster(survey()))
    one, other = (sk.gradient(survey(), data, ["vp", "wavelet"], workers=each) for each in (None, 2))
    assert one[0] == other[0] and one[1].equals(other[1])
