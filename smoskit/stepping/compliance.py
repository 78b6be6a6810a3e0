"""From stress back to strain in an anisotropic medium, on the host: for initial values and the energy."""

from collections.abc import Callable

import numpy as np

from smoskit.case.medium import voigt
from smoskit.operators.interpolation import apply_along, fourier_shift
from smoskit.operators.midway import to_nodes
from smoskit.operators.stencils import banded, midway
from smoskit.parallel.process_group import ProcessGroup
from smoskit.parallel.tiled import tile_of
from smoskit.stepping.scheme import S_MODULUS, Scheme
from smoskit.typing import Host

RESIDUAL, MOST_ROUNDS = 1e-13, 500
"""Conjugate gradients stop at this relative residual, which is rounding, or after so many rounds."""


def times(matrix: voigt.Matrix, vector: list[Host]) -> list[Host]:
    modes = range(len(vector))
    return [np.asarray(sum(voigt.at(matrix, i, j) * vector[j] for j in modes)) for i in modes]


def matrix_of(scheme: Scheme, factors: Host) -> voigt.Matrix:
    """Σ Wⱼ factorⱼ at the nodes, over the terms of the memory rule."""
    stiffness = scheme.material.stiffness
    assert stiffness is not None
    return stiffness.combined(scheme.layout, factors @ scheme.rule.weights_at(stiffness.losses))


def _solved(applied: Callable[[Host], Host], loads: Host, group: ProcessGroup) -> Host:
    """By conjugate gradients, to rounding. SciPy's cannot add up the products of several ranks."""
    solution, rest, direction = 0 * loads, loads, loads
    size = first = group.sum(loads @ loads)
    for _ in range(MOST_ROUNDS):
        if size <= RESIDUAL**2 * first:
            break
        image = applied(direction)
        length = size / group.sum(direction @ image)
        solution, rest = solution + length * direction, rest - length * image
        size, earlier = group.sum(rest @ rest), size
        direction = rest + size / earlier * direction
    return solution


class Compliance:
    """Of a sum of the rule's terms. Its modes are those of `Stiffness`, and its symbols those of `tilted`."""

    def __init__(self, scheme: Scheme, factors: Host) -> None:
        layout, matrix = scheme.layout, matrix_of(scheme, factors)
        self._scheme, self._ndim, self._pairs = scheme, layout.ndim, layout.pairs * layout.tilted
        # A fluid holds no deviator, so any stiffness against one leaves its stretches equal.
        bulk = matrix[layout.ndim - 1, layout.ndim - 1] * (
            layout.spread(scheme.material.modulus[S_MODULUS]) == 0
        )
        for i, j in (entry for entry in matrix if entry[1] < layout.ndim):
            matrix[i, j] = matrix[i, j] + bulk * (layout.ndim * (i == j) - 1)
        self._mixed = voigt.exchanged(matrix, range(layout.ndim))

    def strains(self, stresses: list[Host], held: list[Host] | None = None) -> tuple[list[Host], list[Host]]:
        """Each mode at the nodes; and each shear of a tilted medium at its own points, unscaled.

        `held` is the part of the stress that other terms make at the nodes.
        """
        held = held or [0 * stresses[0]] * len(stresses)
        normal = [stresses[a] - held[a] for a in range(self._ndim)]
        shears = self._shears(stresses[self._ndim :], normal, held[self._ndim :]) if self._pairs else []
        moved = [self._moved(each, pair, False) for each, pair in zip(shears, self._pairs, strict=True)]
        stretches = [-each for each in times(self._mixed, normal + moved)[: self._ndim]]
        return stretches + moved, list(map(np.multiply, shears, self._over_roots()))

    def _shears(self, stresses: list[Host], normal: list[Host], held: list[Host]) -> list[Host]:
        """g, by conjugate gradients."""
        shape = (len(self._pairs), *normal[0].shape)
        sizes = np.array([np.broadcast_to(self._size(pair), shape[1:]) for pair in self._pairs])

        live = np.array([np.broadcast_to(each > 0, shape[1:]) for each in self._over_roots()])

        def back(values: list[Host]) -> Host:
            return np.array(
                [self._moved(each, pair, True) for each, pair in zip(values, self._pairs, strict=True)]
            )

        def applied(flat: Host) -> Host:
            shears = flat.reshape(shape) / sizes
            moved = [self._moved(each, pair, False) for each, pair in zip(shears, self._pairs, strict=True)]
            made = times(self._mixed, [0 * each for each in normal] + moved)[self._ndim :]
            return np.ravel(sizes * (shears + live * back(list(np.subtract(made, moved)))))

        known = np.add(times(self._mixed, normal + [0 * each for each in held])[self._ndim :], held)
        loads = sizes * (
            np.array(list(map(np.multiply, stresses, self._over_roots()))) - live * back(list(known))
        )
        solution = _solved(applied, loads.ravel(), self._scheme.layout.tiles.group)
        return list(solution.reshape(shape) / sizes)

    def _over_roots(self) -> list[Host]:
        coupling, layout = self._scheme.coupling, self._scheme.layout
        return [
            voigt.reciprocal(layout.spread(coupling.roots[n])) for n in range(len(self._pairs)) if coupling
        ]

    def _size(self, stagger: tuple[int, ...]) -> Host:
        assert self._scheme.coupling is not None
        return self._scheme.coupling.sizes[stagger].look_up(
            list(np.ix_(*map(np.arange, self._scheme.layout.cells)))
        )

    def _moved(self, values: Host, pair: tuple[int, int], forward: bool) -> Host:
        """P, or its transpose."""
        scheme, layout = self._scheme, self._scheme.layout.whole
        values = layout.joined(values * self._size(() if forward else pair))
        for axis in pair:
            if scheme.taps is None:
                values = fourier_shift(values, forward - 0.5, axis)
                continue
            matrix = banded(midway(2 * len(scheme.taps), False), layout.cells[axis], layout.periodic[axis])
            if scheme.mapping and axis == layout.ndim - 1:
                matrix = to_nodes(scheme.mapping.blocks)
            values = apply_along(matrix.T if forward else matrix, values, axis)
        return np.asarray(tile_of(values) / self._size(pair if forward else ()))
