"""The functions on which stencils beside a surface are designed. Each gives its values and its slopes."""

from collections.abc import Callable

import numpy as np

from smoskit.typing import Host

Sample = Callable[[Host], tuple[Host, Host]]
SHORTEST_WAVE = 0.6
"""Stencils are tuned for waves of up to this many radians a cell."""


def polynomials(degree: int, length: int, z: Host) -> tuple[Host, Host]:
    """The powers of z/length, a column each."""
    powers, scaled = np.arange(degree + 1), z[:, None] / length
    return scaled**powers, powers * scaled ** np.maximum(powers - 1, 0) / length


def waves(longest: float, count: int, z: Host) -> tuple[Host, Host]:
    """Sines and then cosines, of `count` wavenumbers from the share `longest` of SHORTEST_WAVE up to it."""
    rates = np.linspace(longest, 1, count) * SHORTEST_WAVE
    sine, cosine = np.sin(np.outer(z, rates)), np.cos(np.outer(z, rates))
    return np.hstack([sine, cosine]), np.hstack([rates * cosine, -rates * sine])
