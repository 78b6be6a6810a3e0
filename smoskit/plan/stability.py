"""The largest stable time step of the discrete model.

It follows from the largest eigenvalue of ρ⁻¹ Gᵀ C G, where G is the discrete gradient and C holds the
moduli that the stepped medium shows at its highest frequency. With every entry of that operator made
positive, max (Bx)ᵢ/xᵢ bounds the eigenvalue from above for any positive x (Collatz and Wielandt).
Staggered stencils alternate in sign, so the bound is sharp, and each power iteration tightens it.
Longer cells only lower the entries, so the stretch of the absorbing layers is left out.
"""

import copy
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy import sparse

from smoskit.attenuation.rule import MemoryRule, nyquist_factors
from smoskit.grid.mesh import Mesh
from smoskit.operators.closure import closed_filter
from smoskit.operators.interpolation import apply_along
from smoskit.operators.stencils import banded, difference_matrix, spectral_taps
from smoskit.stepping.scheme import Material
from smoskit.typing import Host

MOST_ROUNDS = 200
"""Of power iteration. Every round gives a true bound, so to stop early only shortens the step."""
ENOUGH_AT_EDGES = 3e-3
"""The gain in a round at which the bound of an edge is good enough, as it only sets the drag."""


def stencil_of(mesh: Mesh) -> Host:
    return spectral_taps(16) if mesh.taps is None else mesh.taps


def highest_wavenumber(mesh: Mesh) -> float:
    """As the derivatives see it, in radians a metre."""
    return float(2 * np.abs(stencil_of(mesh)).sum() * np.linalg.norm(1 / np.array(mesh.grid.spacing)))


class Bound(Protocol):
    def highest_frequency(self, rule: MemoryRule, step: float, enough: float, patience: float) -> float: ...

    def freed(self, rule: MemoryRule, step: float, stable_step: float, limit: float) -> Host: ...


class StabilityBound:
    def __init__(self, mesh: Mesh, material: Material, speed: float) -> None:
        layout, taps, dtype = mesh.layout, stencil_of(mesh), material.dtype
        self._layout, self._material, self._surface = layout, material, mesh.surface
        self._buoyancy = [
            layout.joined(layout.part.spread(material.buoyancy[axis])) for axis in range(layout.ndim)
        ]
        self._length = min(mesh.grid.spacing)
        self._speed = speed
        self._matrices = []
        for axis, cells in enumerate(self._buoyancy[0].shape):
            periodic = layout.periodic[axis] or cells == 1 or mesh.taps is None
            closure = mesh.closure if axis == layout.ndim - 1 else None
            if closure:
                forward = abs(
                    closed_filter(taps, cells, periodic, closure) @ difference_matrix(cells, periodic)
                )
            else:
                forward = _absolute_stencil(taps, cells, periodic)
            scales = self._length / mesh.widths(axis, stretched=False)[:, :cells]
            self._matrices.append(
                [
                    (sparse.diags_array(scale) @ matrix).astype(dtype)
                    for scale, matrix in zip(scales, (forward.T, forward), strict=True)
                ]
            )
        self._vector = [
            np.sqrt(row) * (self._length / spacing)
            for row, spacing in zip(self._buoyancy, mesh.grid.spacing, strict=True)
        ]

    def highest_frequency(self, rule: MemoryRule, step: float, enough: float, patience: float) -> float:
        """An upper bound in rad/s, tightened until below `enough`, or until a round gains < `patience`."""
        return self._tightened(self._moduli(rule, step), enough, patience)

    def freed(self, rule: MemoryRule, step: float, stable_step: float, limit: float) -> Host:
        """For each axis, the drag that its stretch leaves room for, at a step of 1. See
        `absorbers.DragBudget`."""
        left = {
            axes: 2 * max(stable_step**-2 - (frequency / limit) ** 2, 0)
            for axes, frequency in self._along_edges(rule, step).items()
        }
        freed = np.array([left[axis,] for axis in range(self._layout.ndim)])
        for axes, together in left.items():  # where layers cross, they share what they set free together
            freed[list(axes)] *= min(together / max(freed[list(axes)].sum(), 1e-300), 1)
        return freed

    def _along_edges(self, rule: MemoryRule, step: float) -> dict[tuple[int, ...], float]:
        """For each set of axes, the highest frequency of waves at their ends that do not vary along them."""
        moduli, ndim, bounds = self._moduli(rule, step), self._layout.ndim, {}
        nothing = [sparse.csr_array((2, 2), dtype=self._material.dtype)] * 2
        for axes in (each for count in range(1, ndim) for each in combinations(range(ndim), count)):
            ends = np.ix_(
                *([0, -1] if axis in axes else range(size) for axis, size in enumerate(moduli[0].shape))
            )
            edge = copy.copy(self)
            edge._buoyancy = [each[ends] for each in self._buoyancy]
            edge._vector = list(map(np.sqrt, edge._buoyancy))
            edge._matrices = [nothing if axis in axes else pair for axis, pair in enumerate(self._matrices)]
            bounds[axes] = edge._tightened([each[ends] for each in moduli], 0.0, ENOUGH_AT_EDGES)
        return bounds | {tuple(range(ndim)): 0.0}

    def _moduli(self, rule: MemoryRule, step: float) -> list[Host]:
        moduli = self._material.combined(self._layout.part, rule, nyquist_factors(rule.rates, step))
        return list(map(self._layout.joined, moduli))

    def _tightened(self, moduli: list[Host], enough: float, patience: float) -> float:
        bound = np.inf
        for _ in range(MOST_ROUNDS):
            image = self._apply(moduli)
            ratio = max(float((new / old).max()) for new, old in zip(image, self._vector, strict=True))
            previous, bound = bound, np.sqrt(ratio) * self._speed / self._length
            if bound <= enough or bound > previous * (1 - patience):
                break
            peak = max(float(part.max()) for part in image)
            self._vector = [part / peak + 1e-20 for part in image]
        return float(bound)

    def _apply(self, moduli: list[Host]) -> list[Host]:
        layout, velocity = self._layout, self._vector

        def slope(values: Host, axis: int, forward: bool) -> Host:
            return apply_along(self._matrices[axis][forward], values, axis)

        bulk, shear = moduli[0], moduli[1] if layout.solid else 0.0
        lame = bulk - 2 / layout.ndim * shear
        stretching = [slope(part, axis, False) for axis, part in enumerate(velocity)]
        if self._surface:
            stretching[-1][..., 0] = 0
        swelling, forces = sum(stretching), []
        for axis, own in enumerate(stretching):
            stress = np.abs(lame) * (swelling - own) + np.abs(lame + 2 * shear) * own
            if self._surface and axis == layout.ndim - 1:
                stress[..., 0] = 0
            forces.append(slope(stress, axis, True))
        del stretching, swelling, lame, stress
        for (a, b), modulus in zip(layout.pairs, moduli[2:], strict=True):
            stress = modulus * (slope(velocity[a], b, True) + slope(velocity[b], a, True))
            forces[a] += slope(stress, b, False)
            forces[b] += slope(stress, a, False)
        return [force * buoyancy for force, buoyancy in zip(forces, self._buoyancy, strict=True)]


def _absolute_stencil(taps: Host, cells: int, periodic: bool) -> sparse.csr_array:
    diagonals = {offset: abs(tap) for k, tap in enumerate(taps) for offset in (k + 1, -k)}
    return banded(diagonals, cells, periodic)
