"""Provides the plain staggered stencils, on a grid of unit spacing.

Half node k lies half a cell beyond node k.
"""

import math

import numpy as np
from scipy import sparse

from smoskit.typing import Host

Way = tuple[int, int]
"""Says whether an operator starts from nodes (0) or half nodes (1), and at which it arrives."""
WAYS: list[Way] = [(0, 0), (0, 1), (1, 0), (1, 1)]
Stencil = dict[int, float]
"""Holds weights by their offsets in cells."""


def difference_taps(order: int) -> Host:
    """Returns the cₖ in f′(0) ≈ Σ cₖ (f(k + ½) − f(−k − ½))."""
    odd = 2.0 * np.arange(order // 2) + 1
    return np.array([math.prod(m**2 / (m**2 - k**2) for m in odd if m != k) / k for k in odd])


def stencil(order: int, shift: int) -> Stencil:
    """Returns the derivative from nodes to half nodes (a shift of 1), back (−1), or in place (0)."""
    if shift:
        return _mirrored(difference_taps(order), shift > 0, sign=-1)
    steps = range(1, order // 2 + 1)
    taps = {k: math.prod(m**2 / (m**2 - k**2) for m in steps if m != k) / (2 * k) for k in steps}
    return taps | {-k: -tap for k, tap in taps.items()}


def midway(order: int, shift: int) -> Stencil:
    """Returns the interpolation from nodes to half nodes (a shift of 1), or back (−1)."""
    return _mirrored(difference_taps(order) * (np.arange(order // 2) + 0.5), shift > 0, sign=1)


def two_point_factor(order: int) -> Stencil:
    """Returns the A in Q = A D₂, where Q is the derivative from nodes to half nodes and D₂ that of order
    2."""
    sums = np.cumsum(difference_taps(order)[::-1])[::-1].tolist()
    return {offset: sums[abs(offset)] for offset in range(1 - len(sums), len(sums))}


def _mirrored(taps: Host, forward: bool, sign: int) -> Stencil:
    pairs = (((k + forward, tap), (forward - 1 - k, sign * tap)) for k, tap in enumerate(taps.tolist()))
    return {offset: tap for pair in pairs for offset, tap in pair}


def highest_wavenumber(order: int | None) -> float:
    """Returns the largest factor by which the derivative multiplies a wave. No order stands for Fourier's."""
    return float(2 * np.abs(difference_taps(order)).sum()) if order else np.pi


def speed_error(order: int, nodes_per_wavelength: Host, coupling: float = 0.0) -> Host:
    """Returns the size of the relative error of a plane wave's speed along an axis.

    The derivative slows it. In a tilted medium, the move to the nodes hastens it by the `coupling`.
    """
    wavenumber = 2 * np.pi / nodes_per_wavelength
    taps = difference_taps(order)
    reach = np.arange(order // 2) + 0.5
    slowing = 1 - 2 * np.sin(np.outer(wavenumber, reach)) @ taps / wavenumber
    hastening = coupling * (1 - 2 * np.cos(np.outer(wavenumber, reach)) @ (taps * reach))
    return np.asarray(np.maximum(np.abs(slowing), hastening - slowing))


def banded(diagonals: Stencil, size: int, periodic: bool = False) -> sparse.csr_array:
    """Returns the square matrix that applies a stencil in every row."""
    rows = np.repeat(np.arange(size), len(diagonals))
    columns = rows + np.tile(np.array(list(diagonals), int), size)
    values = np.tile(list(diagonals.values()), size)
    keep = periodic | ((columns >= 0) & (columns < size))
    return sparse.csr_array((values[keep], (rows[keep], columns[keep] % size)), shape=(size, size))
