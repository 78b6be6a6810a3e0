"""Turns stress back into strain on the host, for initial values and the energy."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from smoskit.case.medium import voigt
from smoskit.operators.interpolation import apply_along, fourier_shift
from smoskit.operators.layout import Stagger
from smoskit.parallel.process_group import ProcessGroup
from smoskit.parallel.tiled import tile_of
from smoskit.stepping.scheme import Scheme
from smoskit.typing import Host

RESIDUAL, MOST_ROUNDS = 1e-13, 500
"""Conjugate gradients stop at this relative residual, which is rounding, or after so many rounds."""


def times(matrix: voigt.Matrix, vector: list[Host]) -> list[Host]:
    modes = range(len(vector))
    return [np.asarray(sum(voigt.at(matrix, i, j) * vector[j] for j in modes)) for i in modes]


def matrix_of(scheme: Scheme, factors: Host) -> voigt.Matrix:
    """Returns the stiffness Σ Wⱼ factorⱼ at the nodes, over the terms of the memory rule."""
    assert scheme.material.stiffness is not None
    return scheme.material.stiffness.combined(scheme.layout, scheme.rule, factors)


def _solved(applied: Callable[[Host], Host], loads: Host, group: ProcessGroup) -> Host:
    """Solves by conjugate gradients, to rounding. SciPy's cannot add up the products of several ranks."""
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
    """Inverts the stiffness of the coupled modes, for a sum of the rule's terms.

    `physics.tilted` has its symbols.
    """

    def __init__(self, scheme: Scheme, factors: Host) -> None:
        matrix, physics = matrix_of(scheme, factors), scheme.physics
        self._scheme, self._count = scheme, len(physics.coupled) - len(physics.moved)
        self._staggers, last = [physics.staggers[shear] for shear in physics.moved], self._count - 1
        # A fluid holds no deviator, so any stiffness against one leaves its stretches equal.
        bulk = matrix[last, last] * (matrix[0, 0] == matrix[0, last]) * (matrix[0, 0] == matrix[last, last])
        for i, j in (entry for entry in matrix if entry[1] < self._count):
            matrix[i, j] = matrix[i, j] + bulk * (self._count * (i == j) - 1)
        self._mixed = voigt.exchanged(matrix, range(self._count))

    def strains(self, stresses: list[Host], held: list[Host] | None = None) -> tuple[list[Host], list[Host]]:
        """Returns each mode at the nodes; and the strain of each stress, unscaled and at its own points.

        `held` is the part of the stress that other terms make at the nodes.
        """
        held, count = held or [0 * stresses[0]] * len(stresses), self._count
        normal = [stresses[a] - held[a] for a in range(count)]
        shears = self._shears(stresses[count:], normal, held[count:]) if self._staggers else []
        moved = self._moved(shears, to_nodes=True)
        stretches = [-stretch for stretch in times(self._mixed, normal + moved)[:count]]
        return stretches + moved, stretches + list(map(np.multiply, shears, self._over_roots))

    def _shears(self, stresses: list[Host], normal: list[Host], held: list[Host]) -> list[Host]:
        """Returns g."""
        shape = (len(stresses), *normal[0].shape)
        sizes = np.array([np.broadcast_to(self._size(stagger), shape[1:]) for stagger in self._staggers])
        live = np.array([np.broadcast_to(inverse > 0, shape[1:]) for inverse in self._over_roots])

        def applied(flat: Host) -> Host:
            shears = flat.reshape(shape) / sizes
            moved = self._moved(list(shears), to_nodes=True)
            made = times(self._mixed, [0 * stress for stress in normal] + moved)[self._count :]
            return np.ravel(
                sizes * (shears + live * self._moved(list(np.subtract(made, moved)), to_nodes=False))
            )

        known = np.add(times(self._mixed, normal + [0 * stress for stress in held])[self._count :], held)
        loads = np.array(list(map(np.multiply, stresses, self._over_roots))) - live * self._moved(
            list(known), to_nodes=False
        )
        return list(
            _solved(applied, (sizes * loads).ravel(), self._scheme.layout.tiles.group).reshape(shape) / sizes
        )

    @cached_property
    def _over_roots(self) -> list[Host]:
        scheme = self._scheme
        return [
            voigt.reciprocal(scheme.layout.spread(scheme.material.roots[shear]))
            for shear in scheme.physics.moved
        ]

    def _size(self, stagger: Stagger) -> Host:
        return self._scheme.geometry.root_of_volume(stagger).look_up(self._scheme.layout.indices)

    def _moved(self, shears: list[Host], to_nodes: bool) -> list[Host]:
        """Applies P, or its transpose."""
        geometry, results = self._scheme.geometry, []
        for values, stagger in zip(shears, self._staggers, strict=True):
            values = geometry.layout.joined(values * self._size(stagger if to_nodes else ()))
            for axis in stagger:
                if geometry.spectral:
                    values = fourier_shift(values, 0.5 - to_nodes, axis)
                else:
                    move = geometry.axes[axis].scaled_move()
                    values = apply_along(move if to_nodes else move.T, values, axis)
            results.append(tile_of(values) / self._size(() if to_nodes else stagger))
        return results
