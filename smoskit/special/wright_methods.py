"""Provides three ways to compute the Wright function. Each gives values and estimates of their relative
error.

The integrals are forms of W(z) = (1/2πi) ∫ exp(s + z s^(−λ)) s^(−μ) ds round the negative real axis.
Their constants are computed on the host.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from array_api_compat import device
from scipy.special import gammaln, gammasgn

from smoskit.typing import Array, Host

Method = Callable[[Array], tuple[Array, Array]]
SERIES_REACH = 0.9
"""Up to this |z| the series converges geometrically, whatever λ is."""
MOST_TERMS = 4000
EPSILON, TINY = 2.0**-52, 1e-305


def _beside(xp: Any, like: Array, values: Host) -> Array:
    return xp.asarray(values, device=device(like))


def by_series(xp: Any, lam: float, mu: float, reach: float) -> Method:
    """Sums the series, for |z| up to `reach`."""
    n = np.arange(MOST_TERMS)
    argument = lam * n + mu
    logs = -gammaln(n + 1) - gammaln(argument)
    signs = np.where(np.isfinite(logs), gammasgn(argument), 0)
    bound = np.where(argument < 0.5, gammaln(np.abs(1 - argument)) - gammaln(n + 1), logs) + n * math.log(
        reach
    )
    count = min(int(np.flatnonzero(bound > bound.max() - 45)[-1]) + 2, MOST_TERMS)
    n = n[:count]
    logs = logs[:count]
    signs = signs[:count]
    last = float(bound[count - 1] - (count - 1) * math.log(reach))

    def method(z: Array) -> tuple[Array, Array]:
        log_size = xp.log(xp.clip(xp.abs(z), min=TINY))
        sizes = xp.exp(log_size[:, None] * _beside(xp, z, n.astype(float)) + _beside(xp, z, logs))
        rounding = EPSILON * (4 + np.abs(np.where(signs != 0, logs, 0)))
        sums = sizes @ _beside(xp, z, np.stack([signs, signs * (-1.0) ** n, rounding], axis=1))
        value = xp.where(z == 0, float(signs[0] * np.exp(logs[0])), xp.where(z > 0, sums[:, 0], sums[:, 1]))
        return value, (sums[:, 2] + xp.exp(last + (count - 1) * log_size)) / (xp.abs(value) + TINY)

    return method


def by_descent(xp: Any, nu: float, mu: float) -> Method:
    """Integrates for λ = −ν < 0 and z = −x < −SERIES_REACH, along the path s = R exp(iφ) of real exponents:

    R = (x sin νφ / sin φ)^(1/(1−ν)), and the exponent is −y with y = R sin((1−ν)φ) / sin νφ.

    For the Mainardi function the integrand is then positive, so the far tail keeps its relative accuracy.
    """

    def log_radius(angle: Host) -> Host:
        return np.asarray(np.log(np.sin(nu * angle) / np.sin(angle)) / (1 - nu))

    def log_height(angle: Host) -> Host:
        return np.asarray(log_radius(angle) + np.log(np.sin((1 - nu) * angle) / np.sin(nu * angle)))

    # Panels follow the rise of log y: finely at first for large x, and far enough for the smallest x.
    floor = math.log(nu) * nu / (1 - nu) + math.log(1 - nu)
    top = math.log(50 + 3 * abs(mu)) - math.log(SERIES_REACH) / (1 - nu)
    levels = floor + np.concatenate([2.0 ** np.arange(-7, 0, 2), np.arange(1.5, top - floor + 1)])
    low, high = np.zeros(len(levels)), np.full(len(levels), np.pi)
    for _ in range(50):
        below = log_height(middle := (low + high) / 2) < levels
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    graded = np.concatenate([np.pi * (1 - 3.0 ** -np.arange(1, 30)), np.linspace(0, np.pi, int(abs(mu)) + 2)])
    edges = np.unique(np.concatenate([low, graded[graded < low[-1]]]))
    nodes, weights = np.polynomial.legendre.leggauss(14)
    angle = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    derivative = (nu / np.tan(nu * angle) - 1 / np.tan(angle)) / (1 - nu)
    weights = np.outer(np.diff(edges), weights / (2 * np.pi)).ravel() * (
        derivative * np.sin((1 - mu) * angle) + np.cos((1 - mu) * angle)
    )

    def method(z: Array) -> tuple[Array, Array]:
        log_x = (xp.log(-z) / (1 - nu))[:, None]
        if log_height(angle[-1:])[0] < 600:  # then one exponential an element will do
            heights = xp.exp(log_x) * _beside(xp, z, np.exp(log_height(angle)))
        else:
            heights = xp.exp(log_x + _beside(xp, z, log_height(angle)))
        exponent = (1 - mu) * log_x + _beside(xp, z, (1 - mu) * log_radius(angle)) - heights
        sums = xp.exp(xp.maximum(exponent, _beside(xp, z, np.array(-700.0)))) @ _beside(
            xp, z, np.stack([weights, np.abs(weights)], axis=1)
        )
        vanishes = sums[:, 1] < 1e-290
        return xp.where(vanishes, 0.0, sums[:, 0]), xp.where(
            vanishes, 0.0, 10 * EPSILON * sums[:, 1] / (xp.abs(sums[:, 0]) + TINY)
        )

    return method


def by_parabola(xp: Any, lam: float, mu: float) -> Method:
    """Integrates along s = r (1 + i sinh t)², with the r for which the integrand is smallest."""

    def terms(z: Array, radius: Array, count: int) -> Array:
        step = (
            xp.asinh(
                xp.sqrt(
                    (60 + 4 * abs(mu) + 3 * xp.abs(z) ** (1 / (1 + lam)) * float(lam > -0.5)) / radius + 1
                )
            )
            / count
        )
        t = step[:, None] * _beside(xp, z, np.arange(count + 1.0))
        root = 1 + 1j * xp.astype(xp.sinh(t), xp.complex128)
        log_s = xp.log(radius)[:, None] + 2 * xp.log(root)
        return (
            xp.exp(xp.exp(log_s) + z[:, None] * xp.exp(-lam * log_s) - mu * log_s)
            * root
            * (xp.cosh(t) * (2 * radius * step / math.pi)[:, None])
        )

    def method(z: Array) -> tuple[Array, Array]:
        best, least = xp.ones_like(z), xp.full_like(z, math.inf)
        for factors in (4.0 ** np.arange(-12, 8), 2.0 ** np.linspace(-1.5, 1.5, 13)):
            start = best
            for factor in factors.tolist():
                size = xp.sum(xp.abs(terms(z, start * factor, 96)), axis=1) * (
                    1 + 0.5 * xp.abs(xp.log(start * factor))
                )
                best = xp.where(size < least, start * factor, best)
                least = xp.where(size < least, size, least)
        values = terms(z, best, 1536)
        fine = xp.sum(values, axis=1) - values[:, 0] / 2
        coarse = 2 * xp.sum(values[:, ::2], axis=1) - values[:, 0]
        error = xp.abs(xp.real(fine - coarse)) + 50 * EPSILON * xp.sum(xp.abs(values), axis=1)
        # Where W oscillates, the error counts against its envelope, so that its zeros are not refused.
        return xp.real(fine), error / (
            xp.maximum(xp.abs(xp.real(fine)), xp.abs(fine) * float(lam > 0)) + TINY
        )

    return method
