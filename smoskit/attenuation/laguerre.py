"""The paper's memory rule: scaled generalized Laguerre-Gauss quadrature of

(iω)^(2γ) = (2 sin 2πγ / π) ∫₀^∞ y^(4γ−1) iω/(iω + y²) dy.
"""

from functools import cache

import numpy as np

from smoskit.attenuation.band import Band, PlaneWaves
from smoskit.attenuation.rule import DEGREE, MemoryRule, responses
from smoskit.special.laguerre import rule_for_power
from smoskit.typing import Host

_nodes_and_weights = cache(rule_for_power)


def quadrature(gamma: float, variables: int, scaling: float, centre: float) -> tuple[Host, Host]:
    """Rates and weights for (iω/ω₁)^(2γ), with ω₁ = 2π `centre`.

    Without loss there is one term, of rate 0.
    """
    if gamma == 0:
        return np.zeros(1), np.ones(1)
    nodes, weights = _nodes_and_weights(variables, 4 * gamma)
    factor = 2 * np.sin(2 * np.pi * gamma) / np.pi * (2 * np.pi * centre * scaling**2) ** (-2 * gamma)
    return (nodes / scaling) ** 2, factor * weights


def misfit(band: Band, gammas: tuple[float, float], variables: int, scalings: Host) -> Host:
    """The waveform misfit that the rule adds, for each β."""
    worst = np.zeros(len(scalings))
    for gamma in set(gammas):
        waves = PlaneWaves(band, band.centre, gamma)
        for index, scaling in enumerate(scalings):
            rates, weights = quadrature(gamma, variables, scaling, band.centre)
            worst[index] = max(worst[index], waves.misfit(responses(rates, band.frequencies, None) @ weights))
    return worst


def best_scaling(band: Band, gammas: tuple[float, float], variables: int) -> float:
    """The β, in √s, with the least misfit."""
    scalings = np.geomspace(0.02, 200, 161) / np.sqrt(2 * np.pi * band.centre)
    return float(scalings[np.argmin(misfit(band, gammas, variables, scalings))])


def two_law_rule(
    p_terms: tuple[Host, Host], s_terms: tuple[Host, Host], p_loss: float, scaling: float
) -> MemoryRule:
    """Join the rates and weights of P and of S. P has the loss `p_loss`, 0 or 1, and S has the other."""
    rates, weights = [np.zeros(1)], [np.zeros((1, DEGREE + 1))]
    for (own_rates, own_weights), loss in ((s_terms, 1 - p_loss), (p_terms, p_loss)):
        share = np.zeros(DEGREE + 1)
        share[:2] = (0, 1) if loss else (1, -1)
        if own_rates.any():
            rates.append(own_rates)
            weights.append(np.outer(own_weights, share))
        else:
            weights[0] += share
    variables = max(len(p_terms[0]), len(s_terms[0]))
    shear_terms = len(s_terms[0]) if s_terms[0].any() else 0
    return MemoryRule(np.concatenate(rates), np.concatenate(weights), shear_terms, variables, scaling)


def laguerre_memory(
    gamma_p: float, gamma_s: float, variables: int, scaling: float, centre: float
) -> MemoryRule:
    """The rule for a uniform Qp and Qs, each with nodes of its own."""
    p_terms = quadrature(gamma_p, variables, scaling, centre)
    if gamma_p != gamma_s:
        s_terms = quadrature(gamma_s, variables, scaling, centre)
        return two_law_rule(p_terms, s_terms, float(gamma_p > gamma_s), scaling)
    rates, weights = (np.concatenate([[0.0], values]) for values in p_terms)
    return MemoryRule(rates, weights[:, None] * np.eye(1, DEGREE + 1), variables, variables, scaling)
