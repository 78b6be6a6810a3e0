"""The parts of the scheme, one at a time."""

import numpy as np
import pytest

from smoskit.attenuation.band import Band
from smoskit.attenuation.fitted import Fit
from smoskit.attenuation.laguerre import laguerre_memory
from smoskit.attenuation.law import exponent, quality_of
from smoskit.attenuation.rule import responses
from smoskit.operators.closure import Closure, closed_filter
from smoskit.operators.interpolation import line_matrix, scattered_weights
from smoskit.operators.stencils import difference_matrix, difference_taps, speed_error
from smoskit.stepping.time_correction import Unwarp, warp, warp_length

ORDERS = range(2, 17, 2)


@pytest.mark.parametrize("order", ORDERS)
def test_stencils_have_their_order(order):
    taps, offsets = difference_taps(order), np.arange(order // 2) + 0.5
    moments = [
        2 * taps @ offsets**power / np.abs(taps * offsets**power).sum() for power in range(3, order + 2, 2)
    ]
    assert 2 * taps @ offsets == pytest.approx(1) and np.abs(moments[:-1]).max(
        initial=0
    ) < 1e-12 < 1e-3 < abs(moments[-1])
    assert 0 < speed_error(taps, np.array([4.0]))[0] < 0.1


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("surface", "breaks"), [(True, ()), (True, (2, 40)), (False, (20, 23, 31, 65)), (True, (12, 32))]
)
def test_closures_differentiate_broken_lines_exactly(order, surface, breaks):
    closure, size = Closure(order, 90, surface, breaks), 90
    forward = (
        closed_filter(difference_taps(order), size, False, closure) @ difference_matrix(size, False)
    ).toarray()
    nodes, inside = np.arange(size), slice(0 if surface else 9, -9)
    assert closure.weights.min() > 0.25
    for bend in [0] * surface + [each + 0.5 for each in breaks]:
        slope = -forward.T @ np.maximum(nodes + 0.5 - bend, 0) / closure.weights[0]
        np.testing.assert_allclose(slope[inside], (nodes >= bend)[inside], atol=1e-8)
        slope = forward @ np.maximum(nodes - bend, 0) / closure.weights[1]
        np.testing.assert_allclose(slope[inside], np.heaviside(nodes + 0.5 - bend, 0.5)[inside], atol=1e-8)


def test_interpolation_between_nodes():
    points, nodes = np.linspace(20, 21, 17), np.arange(40)
    for wavenumber in (0.3, 1.0, 2 * np.pi / 4):
        assert (
            np.abs(
                line_matrix(points, 40, False) @ np.exp(1j * wavenumber * nodes)
                - np.exp(1j * wavenumber * points)
            ).max()
            < 2e-4
        )
    edge = np.linspace(-0.5, 3, 15)
    np.testing.assert_allclose(line_matrix(edge, 40, False) @ nodes**3, edge**3, atol=1e-9)


def test_scattered_weights_are_exact_for_quadratics():
    offsets = np.argwhere(np.add.outer(np.arange(6), np.arange(6)) < 6) - np.array([2.3, 3.1])
    values = 2 + offsets[:, 0] - 3 * offsets[:, 0] * offsets[:, 1] + offsets[:, 1] ** 2
    assert scattered_weights(offsets) @ values == pytest.approx(2, abs=1e-6)


def test_the_time_correction_undoes_leapfrog():
    """An oscillator, far from its true frequency when stepped, against Duhamel's integral."""
    steps, omega = 400, 0.5

    def force(time):
        return np.exp(-0.5 * ((time - 40) / 5) ** 2)

    velocity, position, records = 0.0, 0.0, []
    for kick in warp(force(np.arange(warp_length(steps)))[:, None], steps)[:steps, 0]:
        records.append(position)
        velocity += kick - omega**2 * position
        position += velocity
    times = 2.7 * np.arange(115)
    exact = 5 * np.sqrt(2 * np.pi) * np.exp(-0.5 * (5 * omega) ** 2) * np.sin(omega * (times - 40)) / omega
    corrected = Unwarp(steps, 0, 2.7, len(times))(np.array(records)[:, None])[:, 0]
    assert (
        np.abs(corrected - exact)[times > 80].max()
        < 1e-5
        < 0.5
        < np.abs(np.interp(times, range(steps), records) - exact)[times > 80].max()
    )


def achieved_q(rule, loss, frequencies, step=None):
    return quality_of(responses(rule.rates, frequencies, step) @ rule.weights_at(loss))


@pytest.mark.parametrize("step", [None, 1e-4])
def test_six_variables_hold_q_to_three_thousandths_over_two_decades(step):
    gammas = exponent(np.array([200.0, 10.0]))
    rule = Fit(Band.between(1, 100, 1), tuple(gammas), step, 7e4).rule(6)
    for quality in (10, 14, 30, 75, 200):
        loss = (exponent(quality) - gammas[0]) / np.ptp(gammas)
        np.testing.assert_allclose(
            achieved_q(rule, loss, np.geomspace(1, 100, 300), step), quality, rtol=3e-3
        )


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4])
def test_the_fit_takes_the_fewest_variables_and_no_negative_weight(tolerance):
    fit = Fit(Band.between(2, 40, 2), (0.0, float(exponent(5.0))), None, 1e5)
    rule = fit.fewest(tolerance)
    assert fit.misfit(rule) <= tolerance < fit.misfit(fit.rule(rule.variables - 1))
    assert rule.weights_at(np.linspace(0, 1, 500)).min() >= -1e-15
    assert rule.weights_at(0.0).tolist() == [1] + [0] * rule.variables


@pytest.mark.parametrize(("qp", "qs"), [(32, 10), (10, 32), (20, 20), (np.inf, 15)])
def test_the_laguerre_rule_gives_p_and_s_their_own_laws(qp, qs):
    rule = laguerre_memory(float(exponent(qp)), float(exponent(qs)), 200, 2.0, centre=1.0)
    frequencies = np.array([0.5, 1, 2])
    for quality, loss in ((qp, float(qp < qs)), (qs, float(qs < qp))):
        modulus = responses(rule.rates, frequencies, None) @ rule.weights_at(loss)
        np.testing.assert_allclose(modulus, (1j * frequencies) ** (2 * exponent(quality)), rtol=1e-4)
    assert not rule.weights_at(float(qs < qp))[rule.shear_terms + 1 :].any()
