"""The reference package against mathematics, and each of its functions against a second method."""

import numpy as np
import pytest
from mpmath import mp

import smoskit_reference as reference
from cases import slow
from smoskit_reference import mainardi_function, mittag, wright_function
from smoskit_reference.full_space import response
from smoskit_reference.periodic import mode_response


@pytest.fixture(autouse=True)
def fifty_digits():
    with mp.workdps(50):
        yield


def agree(one, other, digits=49):
    return abs(one - other) <= abs(other) * mp.mpf(10) ** -digits


def ricker(time):
    a = (np.pi * 8 * (time - 0.2)) ** 2
    return (1 - 2 * a) * np.exp(-a)


@pytest.mark.parametrize(
    ("nu", "x"),
    [("0.01", "30"), ("0.25", "3"), ("0.75", "4"), ("0.9", "1.852"), ("0.99", "1.04"), ("0.999", "0.9")],
)
def test_mainardi_by_series_and_by_integral(nu, x):
    nu, x = mp.mpf(nu), mp.mpf(x)
    assert agree(mainardi_function.by_integral(nu, x), mainardi_function.by_series(nu, x))


@pytest.mark.parametrize("x", [0, 0.001, 2, 40, 1000, 1e20, 1e40])
def test_mainardi_closed_forms_far_into_the_tail(x):
    with mp.workdps(150):
        exact = mp.exp(-(mp.mpf(x) ** 2) / 4) / mp.sqrt(mp.pi)
    assert agree(reference.mainardi(0.5, x), exact)
    if x <= 40:
        assert agree(reference.mainardi(mp.mpf(1) / 3, x), mp.cbrt(9) * mp.airyai(x / mp.cbrt(3)), 47)


@pytest.mark.parametrize(("lam", "mu", "z"), [(-0.7, 1.3, -2), (-0.6, 0.5, 3), (-0.25, -1, 4), (0.5, 2, -20)])
def test_wright_by_series_and_by_contour(lam, mu, z):
    arguments = [mp.mpf(each) for each in (lam, mu, z)]
    with mp.workdps(25):
        assert agree(wright_function.by_contour(*arguments), wright_function.by_series(*arguments), 24)


def test_wright_is_a_bessel_function_and_an_error_function():
    assert agree(reference.wright(1, 1, -2500), mp.besselj(0, 100))
    assert agree(reference.wright(1, 3, 9), mp.besseli(2, 6) / 9)
    assert agree(reference.wright(-0.5, 1, -12), mp.erfc(6))


def test_mittag_leffler_closed_forms():
    assert agree(reference.mittag_leffler(0.5, 1, -28), mp.exp(784) * mp.erfc(28))
    assert agree(reference.mittag_leffler(2, 1, -10_000), mp.cos(100))
    assert agree(reference.mittag_leffler(1, 1, -5000), mp.exp(-5000))
    assert agree(reference.mittag_leffler(1, 2, 3j), mp.expm1(3j) / 3j)


@pytest.mark.parametrize(
    ("alpha", "beta", "z"),
    [(0.125, 1, -1), (0.125, 1, -1 - 1e-9), (0.125, 1, -1 + 1e-9), (1.8, 2, -300), (0.7, 0.3, 5)],
)
def test_mittag_leffler_by_series_and_by_contour(alpha, beta, z):
    arguments = [mp.mpf(each) for each in (alpha, beta, z)]
    with mp.workdps(25):
        assert agree(mittag.by_contour(*arguments), mittag.by_series(*arguments), 24)


@pytest.mark.parametrize("count", [1, 40, slow(500)])
def test_laguerre_rules_integrate_every_monomial(count):
    alpha = mp.mpf("-0.987")
    nodes, scaled = reference.laguerre_rule(count, alpha)
    terms = [weight * mp.exp(-node) for node, weight in zip(nodes, scaled, strict=True)]
    for degree in range(2 * count):
        assert agree(mp.fsum(terms), mp.gamma(degree + alpha + 1), 47)
        terms = [term * node for term, node in zip(terms, nodes, strict=True)]


def test_laguerre_rules_match_golub_and_welsch():
    nodes, scaled = reference.laguerre_rule(12, 0.5)
    with mp.workdps(70):
        other_nodes, weights = mp.gauss_quadrature(12, "glaguerre", 0.5)
        assert all(
            agree(nodes[k], other_nodes[k]) and agree(scaled[k], weights[k] * mp.exp(other_nodes[k]))
            for k in range(12)
        )


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("mainardi", (1, 1)),
        ("mainardi", (-0.1, 1)),
        ("mainardi", (0.5, -1)),
        ("mainardi", (0.5, mp.nan)),
        ("wright", (-1, 1, 1)),
        ("wright", (0.5, 1, mp.inf)),
        ("wright", (0.5, 1, 1j)),
        ("mittag_leffler", (0, 1, 1)),
        ("mittag_leffler", (1, 1, "one")),
        ("laguerre_rule", (0, 0)),
        ("laguerre_rule", (2.5, 0)),
        ("laguerre_rule", (3, -1)),
    ],
)
def test_arguments_outside_the_domain_are_refused(function, arguments):
    with pytest.raises(ValueError, match="must"):
        getattr(reference, function)(*arguments)


def test_lost_digits_are_refused():
    with pytest.raises(reference.PrecisionError):
        reference.wright(0.5, 1, -1e30)


@pytest.mark.slow
def test_the_diffusive_wave_by_convolution_and_by_modes():
    with mp.workdps(12):
        one, other = (
            solve(0.1, 2, [0, 2.5])
            for solve in (reference.diffusive_wave_by_convolution, reference.diffusive_wave_by_modes)
        )
        assert max(abs(a - b) for a, b in zip(one, other, strict=True)) < 1e-11
        heat_equation = mp.exp(-1 / 9) / 3
        assert abs(reference.diffusive_wave_by_modes(0.5, 2, [1])[0] - heat_equation) < 1e-11


def test_the_full_history_solver_converges_to_it():
    x = np.linspace(-10, 10, 64, endpoint=False)
    with mp.workdps(12):
        exact = np.array(reference.diffusive_wave_by_modes(0.1, 2, x.tolist()), float)
    results = [reference.full_history_wave(0.1, np.exp(-(x**2)), 20, 2, steps) for steps in (100, 200)]
    assert 1.6 < np.log2(np.abs(results[0][0] - exact).max() / np.abs(results[1][0] - exact).max()) < 2.1
    assert results[1][1] == 200 * 64 * 8


@pytest.mark.parametrize(("gamma", "power"), [(0.03, 0), (0.01, 0.06), (0, 0)])
def test_float64_modes_are_mittag_leffler_functions(gamma, power):
    stiffness, order = np.array([0.01, 3.0, 40.0]), 2 - 2 * gamma
    exact = [
        7 ** (1 - power) * float(reference.mittag_leffler(order, 2 - power, -each * 7**order))
        for each in stiffness
    ]
    np.testing.assert_allclose(
        mode_response(stiffness, gamma, power, np.array([7.0]), np.ones(1)), exact, rtol=1e-10
    )


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_float64_spectra_match_mpmath_and_solve_the_wave_equation(ndim):
    from scipy.special import hankel2

    material = reference.Material(3200, 2500, 1850, 32, 10, 100)
    offset = [300.0, -120.0, 210.0][:ndim]
    omega = 60 - 2j
    source = np.add.outer(np.arange(1.0, ndim + 1), np.arange(1.0, ndim + 1))
    names = {1: "x", 2: "xz", 3: "xyz"}[ndim]
    fields = response(material, offset, source, omega, hankel2)
    with mp.workdps(20):
        for name, value in response(material, offset, source, mp.mpc(omega), mp.hankel2).items():
            assert abs(fields[name] - value) < 1e-12 * abs(value)
    shifted = [
        [response(material, offset + side * step, source, omega, hankel2) for side in (-1, 1)]
        for step in 1e-3 * np.eye(ndim)
    ]
    divergence = sum(
        (after[f"sx{name}"] - before[f"sx{name}"]) / 2e-3
        for name, (before, after) in zip(names, shifted, strict=True)
    )
    assert divergence == pytest.approx(-material.rho * omega**2 * fields["ux"], rel=1e-7, abs=0)


def test_seismograms_are_dalemberts_and_the_far_field_of_an_explosion():
    water, times = reference.Material(1500, 1000), 0.004 * np.arange(200)
    line = reference.full_space(water, [[300.0]], [1.0], ricker, 0.004, 200)["vx"][0]
    np.testing.assert_allclose(3e6 * line, ricker(times - 0.2), atol=1e-7)
    space = reference.full_space(water, [[300.0, 0, 0]], np.eye(3), ricker, 0.004, 200)["pressure"][0]
    curvature = (ricker(times - 0.2 + 1e-5) - 2 * ricker(times - 0.2) + ricker(times - 0.2 - 1e-5)) / 1e-10
    np.testing.assert_allclose(space * 4 * np.pi * 300 * 1500**2, curvature, atol=0.02)


@pytest.mark.parametrize("source", [[1.0, 2.0], [[1.0, 0.5], [0.5, -2.0]]])
def test_layers_of_one_material_are_the_full_space(source):
    rock = reference.Material(3200, 2500, 1850, 32, 10, 100)
    points = np.array([[500.0, 400], [-300, 20], [400, 100]])
    stacked = reference.layered([(0, rock), (250, rock)], (0, 100), source, points, ricker, 0.004, 200)
    whole = reference.full_space(rock, points - (0, 100), source, ricker, 0.004, 200)
    for name, values in stacked.items():
        assert np.abs(values - whole[name]).max() < 1e-5 * np.abs(whole[name]).max()


def test_lambs_problem_has_rayleighs_speed_and_a_sea_floor_reflects_by_its_impedance():
    poisson = reference.Material(np.sqrt(3) * 2000, 2000, 2000)
    near, far = reference.layered(
        [(0, poisson)],
        (0, 0),
        [0, 1],
        [[3000, 0], [3000 + 0.4 * 2000 * np.sqrt(2 - 2 / np.sqrt(3)), 0]],
        ricker,
        0.004,
        600,
        True,
    )["uz"]
    assert np.abs(far[500:560] - near[400:460]).max() < 0.02 * np.abs(near).max()
    water = reference.Material(1500, 1000)
    with_floor = reference.layered(
        [(0, water), (900, poisson)], (0, 0), np.eye(2), [[0, 300]], ricker, 0.004, 400
    )["pressure"][0]
    direct, image = reference.full_space(water, [[0, 300], [0, 1500]], np.eye(2), ricker, 0.004, 400)[
        "pressure"
    ]
    impedance = poisson.vp * poisson.rho
    assert (with_floor - direct) @ image / (image @ image) == pytest.approx(
        (impedance - 1.5e6) / (impedance + 1.5e6), rel=0.01
    )
