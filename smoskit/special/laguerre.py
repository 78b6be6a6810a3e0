"""Provides generalized Laguerre-Gauss rules that stay finite with thousands of nodes."""

import math
from numbers import Integral

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from smoskit.errors import InputError
from smoskit.typing import Host

MOST_NODES = 20_000


def laguerre_rule(n: int, alpha: float) -> tuple[Host, Host]:
    """Returns the n nodes for the weight `x^alpha exp(−x)`, and their weights times `exp(nodes)`.

    The weights alone underflow beyond a few hundred nodes; the product is of moderate size.
    """
    if not isinstance(n, Integral) or not 1 <= n <= MOST_NODES:
        raise InputError(f"is {n!r}, but must be a whole number from 1 to {MOST_NODES}.", "n")
    if not -1 < alpha <= 50:
        raise InputError(f"is {alpha!r}, but must be above −1 and at most 50.", "alpha")
    return rule_for_power(int(n), float(alpha) + 1)


def rule_for_power(n: int, power: float) -> tuple[Host, Host]:
    """Returns `laguerre_rule` for α = power − 1, which keeps its digits when α is next to −1."""
    k = np.arange(n)
    nodes = eigvalsh_tridiagonal(2 * k + power, np.sqrt(k[1:] * (k[:-1] + power)))
    if power < 1e-6:
        nodes[0] = power / n  # below the eigenvalues' rounding error
    for _ in range(3):
        value, difference, exponent = _recur(n, power, nodes)
        nodes = nodes * (1 - value / (n * difference))
    value, difference, exponent = _recur(n, power, nodes)
    # w = Γ(n+α+1) / (n! x Lₙ′(x)²), with Lₙ′ = Lₙ(0) n (pₙ − pₙ₋₁)/x and Lₙ(0) = Π (k+α+1)/(k+1).
    log_constant = math.lgamma(power) - math.fsum(np.log((k + power) / (k + 1)))
    return nodes, nodes / (n * difference) ** 2 * np.exp(log_constant + (nodes - 2 * math.log(2) * exponent))


def _recur(n: int, power: float, x: Host) -> tuple[Host, Host, Host]:
    """Returns pₙ and pₙ − pₙ₋₁ for pₖ = Lₖ(x)/Lₖ(0), both over 2^exponent.

    Recurring on the difference keeps the relative accuracy of the smallest nodes.
    """
    value, difference, exponent = np.ones_like(x), np.zeros_like(x), np.zeros(x.shape, int)
    for k in range(n):
        difference = (k * difference - x * value) / (k + power)
        value = value + difference
        shift = np.frexp(np.abs(value) + np.abs(difference))[1]
        value = np.ldexp(value, -shift)
        difference = np.ldexp(difference, -shift)
        exponent = exponent + shift
    return value, difference, exponent
