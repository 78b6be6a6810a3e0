"""Staggered first derivatives on a unit grid, and their closure at a free surface.

A wide stencil is a symmetric filter A after the two-point difference D₂. The scheme keeps that form:
from nodes to half nodes it is A D₂, and back it is minus the transpose, −D₂ᵀ Aᵀ.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, sparse

from smoskit.typing import Host

FARTHEST = 7
"""No filter reaches more cells than this to either side."""


def difference_taps(order: int) -> Host:
    """The cₖ in f′(0) ≈ Σ cₖ (f(k + ½) − f(−k − ½))."""
    odd = 2.0 * np.arange(order // 2) + 1
    return np.array([math.prod(m**2 / (m**2 - k**2) for m in odd if m != k) / k for k in odd])


def spectral_taps(count: int) -> Host:
    """The first cₖ of the Fourier derivative, scaled to keep its full response at the highest wavenumber."""
    k = np.arange(count)
    taps = (-1.0) ** k / (k + 0.5) ** 2
    return np.asarray(taps * (np.pi / 2) / np.abs(taps).sum())


def filter_taps(taps: Host) -> Host:
    """The aₖ of the filter A, from its centre outwards."""
    return np.cumsum(taps[::-1])[::-1]


def speed_error(taps: Host, nodes_per_wavelength: Host) -> Host:
    """The relative error of a plane wave's speed along an axis."""
    wavenumber = 2 * np.pi / nodes_per_wavelength
    return np.asarray(1 - 2 * np.sin(np.outer(wavenumber, np.arange(len(taps)) + 0.5)) @ taps / wavenumber)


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


@dataclass(frozen=True)
class Closure:
    """A summation-by-parts boundary: the derivatives are H⁻¹ Q D₂ and −N⁻¹ D₂ᵀ Qᵀ.

    Q is the filter with its corner changed. N and H are the quadrature weights of the nodes and half nodes.
    The two derivatives are adjoint under those weights, so the surface neither gains nor loses energy.
    """

    corner: Host
    """The top left of Q, large enough that the rows and columns beyond `rows` are the filter's own."""
    node_weights: Host
    half_weights: Host

    @property
    def rows(self) -> int:
        return len(self.node_weights)

    @property
    def reach(self) -> int:
        rows, columns = np.nonzero(self.corner)
        return int(np.abs(rows - columns).max())


@cache
def surface_closure(order: int, stiffness: float = 0.03, top: float = 1.0) -> Closure:
    """The closure that is exact for quadratics, and otherwise best for waves of up to `top` radians a cell.

    `stiffness` holds it near the plain filter, which keeps the interior's limit on the time step.
    """
    if order == 2:
        return Closure(np.ones((1, 1)), np.array([0.5]), np.ones(1))
    taps = difference_taps(order)
    rows = max(6, len(taps) + 2)
    size = rows + 2 * len(taps)
    plain = filter_matrix(taps, size, periodic=False).toarray()
    free = np.zeros((size, size), bool)
    free[:rows, :rows] = np.abs(np.subtract.outer(range(rows), range(rows))) <= FARTHEST
    nodes = np.arange(size + 1.0)
    halves = nodes[:-1] + 0.5

    def parts(change: Host) -> tuple[Host, Host, Host]:
        corner, node_weights, half_weights = plain.copy(), np.ones(size), np.ones(size)
        corner[free] += change[2 * rows :]
        node_weights[:rows] += change[:rows]
        half_weights[:rows] += change[rows : 2 * rows]
        return corner, node_weights, half_weights

    def errors(change: Host, rates: Host | None) -> Host:
        """Of both derivatives near the surface: on 1, z and z², or on exp(rate z)."""
        corner, node_weights, half_weights = parts(change)

        def sample(z: Host) -> tuple[Host, Host]:
            if rates is None:
                return z[:, None] ** np.arange(3), np.stack([0 * z, 1 + 0 * z, 2 * z], axis=1)
            return np.exp(np.outer(z, rates)), rates * np.exp(np.outer(z, rates))

        (at_nodes, slope_at_nodes), (at_halves, slope_at_halves) = sample(nodes), sample(halves)
        forward = corner @ np.diff(at_nodes, axis=0) - half_weights[:, None] * slope_at_halves
        flux = np.concatenate([at_nodes[:1], corner.T @ at_halves])
        backward = np.diff(flux, axis=0) - node_weights[:, None] * slope_at_nodes[:-1]
        both = np.concatenate([forward[:rows], backward[: rows + 1]]).ravel()
        return np.concatenate([both.real, both.imag])

    unknowns = np.eye(2 * rows + np.count_nonzero(free))

    def linearised(rates: Host | None) -> tuple[Host, Host]:
        offset = errors(0 * unknowns[0], rates)
        return np.array([errors(unit, rates) - offset for unit in unknowns]).T, -offset

    constraints, required = linearised(None)
    exact = linalg.lstsq(constraints, required, cond=1e-10)[0]
    slack = linalg.null_space(constraints, rcond=1e-10)
    waves, wanted = linearised(1j * np.linspace(0.1, 1, 10) * top)
    matrix = np.concatenate([waves, stiffness * unknowns])
    target = np.concatenate([wanted, np.zeros(len(unknowns))])
    corner, node_weights, half_weights = parts(
        exact + slack @ linalg.lstsq(matrix @ slack, target - matrix @ exact)[0]
    )
    width = rows + len(taps) - 1
    return Closure(corner[:width, :width], node_weights[:rows], half_weights[:rows])


def closed_filter(taps: Host, size: int, periodic: bool, closure: Closure | None) -> sparse.csr_array:
    """The filter along one axis, with a closure in its corner if there is one."""
    matrix = filter_matrix(taps, size, periodic)
    if closure is None:
        return matrix
    width = len(closure.corner)
    change = sparse.coo_array(closure.corner - matrix[:width, :width].toarray())
    change.resize((size, size))
    return sparse.csr_array(matrix + change)
