"""Staggered first derivatives on a unit grid.

A wide stencil is a symmetric filter A after the two-point difference D₂. The scheme keeps that form:
from nodes to half nodes it is A D₂, and back it is minus the transpose, −D₂ᵀ Aᵀ.
"""

import math

import numpy as np
from scipy import sparse

from smoskit.typing import Host


def difference_taps(order: int) -> Host:
    """The cₖ in f′(0) ≈ Σ cₖ (f(k + ½) − f(−k − ½))."""
    odd = 2.0 * np.arange(order // 2) + 1
    return np.array([math.prod(m**2 / (m**2 - k**2) for m in odd if m != k) / k for k in odd])


def stencil(order: int, way: int) -> dict[int, float]:
    """A derivative's weights by offset: from nodes to half nodes (1), back (−1), or in place (0)."""
    if way:
        return _mirrored(difference_taps(order), way > 0, sign=-1)
    steps = range(1, order // 2 + 1)
    taps = {k: math.prod(m**2 / (m**2 - k**2) for m in steps if m != k) / (2 * k) for k in steps}
    return taps | {-k: -tap for k, tap in taps.items()}


def midway_taps(order: int) -> Host:
    """The pₖ in f(0) ≈ Σ pₖ (f(k + ½) + f(−k − ½))."""
    return difference_taps(order) * (np.arange(order // 2) + 0.5)


def midway(order: int, forward: bool) -> dict[int, float]:
    """The weights by offset that move a field by half a cell: from nodes to half nodes, or back."""
    return _mirrored(midway_taps(order), forward, sign=1)


def _mirrored(taps: Host, forward: bool, sign: int) -> dict[int, float]:
    pairs = (((k + forward, tap), (forward - 1 - k, sign * tap)) for k, tap in enumerate(taps.tolist()))
    return {offset: tap for pair in pairs for offset, tap in pair}


def spectral_taps(count: int) -> Host:
    """The first cₖ of the Fourier derivative, scaled to keep its full response at the highest wavenumber."""
    k = np.arange(count)
    taps = (-1.0) ** k / (k + 0.5) ** 2
    return np.asarray(taps * (np.pi / 2) / np.abs(taps).sum())


def filter_taps(taps: Host) -> Host:
    """The aₖ of the filter A, from its centre outwards."""
    return np.cumsum(taps[::-1])[::-1]


def speed_error(taps: Host, nodes_per_wavelength: Host, coupling: float = 0.0) -> Host:
    """The size of the relative error of a plane wave's speed along an axis.

    The derivative slows it. In a tilted medium, the move to the nodes hastens it by the `coupling`.
    """
    wavenumber, reach = 2 * np.pi / nodes_per_wavelength, np.arange(len(taps)) + 0.5
    slowing = 1 - 2 * np.sin(np.outer(wavenumber, reach)) @ taps / wavenumber
    hastening = coupling * (1 - 2 * np.cos(np.outer(wavenumber, reach)) @ (taps * reach))
    return np.asarray(np.maximum(np.abs(slowing), hastening - slowing))


def banded(diagonals: dict[int, float], size: int, periodic: bool) -> sparse.csr_array:
    """A matrix with constant diagonals, keyed by their offsets."""
    rows = np.repeat(np.arange(size), len(diagonals))
    columns = rows + np.tile(list(diagonals), size)
    values = np.tile(list(diagonals.values()), size)
    keep = periodic | ((columns >= 0) & (columns < size))
    return sparse.csr_array((values[keep], (rows[keep], columns[keep] % size)), shape=(size, size))


def filter_matrix(taps: Host, size: int, periodic: bool) -> sparse.csr_array:
    weights = filter_taps(taps)
    return banded({k: weights[abs(k)] for k in range(1 - len(taps), len(taps))}, size, periodic)


def difference_matrix(size: int, periodic: bool) -> sparse.csr_array:
    return banded({0: -1.0, 1: 1.0}, size, periodic)
