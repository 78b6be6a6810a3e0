"""Provides stretched layers with a sponge, for any medium: the supergrid of Petersson and Sjögreen (2014).

The cells of a layer stand for ever longer lengths, so a wave that enters it grows short on the grid. A drag
−A v, with A = W⁻¹ D₃ᵀ σ W D₃, then takes it away. D₃ is the third difference along the axis, W holds the
cells' lengths, and σ ≥ 0 is the strength. The stretch is real, so it conserves energy. The medium does not
vary along the axis inside a layer, so the drag changes the energy by −Σ ρ σ W (D₃ v)², which is never a gain.
A is symmetric, so reciprocity holds.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from smoskit.operators.vocabulary import Cells, Table, Value
from smoskit.stepping.absorbing import Absorber, Layers, depths_in
from smoskit.stepping.physics import Physics
from smoskit.stepping.scheme import Scheme
from smoskit.typing import Host

REACH = 3
"""The drag reaches so many cells to either side."""
START, POWER, GROWTH = 1.4, 1.67, 3.1
"""A cell's length is L^(s^POWER), where s runs from 0, START cells into a layer, to 1 at its end. In a layer
of n cells, L is at most n^GROWTH. These numbers minimise the echo of plane waves of 5 to 600 cells a
wavelength."""


def stretch(cells: int, thickness: tuple[int, int], longest: float) -> Host:
    """Returns the length of each cell in spacings, up to `longest`, for nodes and for half nodes."""
    lengths = np.ones((2, cells))
    for count, depth in depths_in(cells, thickness):
        if count > START:
            share = np.maximum((depth * count - START) / (count - START), 0)
            lengths *= min(count**GROWTH, max(longest, 1)) ** share**POWER
    return lengths


@dataclass(frozen=True)
class Sponge(Absorber):
    drag: Host
    """These are the diagonals of A, by node or half node, offset and cell."""

    @classmethod
    def build(cls, lengths: Host, thickness: tuple[int, int], slack: float, freed: float) -> "Sponge":
        """Builds a drag that takes at most `slack` of a velocity in a step, and `freed` more in long
        cells."""
        cells = lengths.shape[1]
        drag = np.zeros((2, 2 * REACH + 1, cells))
        rows = max(cells - REACH, 0)
        third = sparse.diags_array(
            [-1 / 8, 3 / 8, -3 / 8, 1 / 8], offsets=range(4), shape=(rows, rows + REACH)
        )
        first = np.arange(rows)
        for half, length in enumerate(lengths if rows else ()):
            inside = (first + REACH < thickness[0]) | (first > cells - 1 - thickness[1])
            middle = np.sqrt(length[1:-2] * length[2:-1])
            strength = inside * (slack + freed * (1 - middle**-2))
            matrix = (third.T @ sparse.diags_array(strength * middle) @ third).tocoo()
            drag[half, matrix.col - matrix.row + REACH, matrix.row] = matrix.data / length[matrix.row]
            # Unequal lengths raise the largest eigenvalue a little. Gershgorin's circles bound it.
            scaled = abs(sparse.diags_array(length**-0.5) @ matrix @ sparse.diags_array(length**-0.5))
            drag[half] /= max(float(scaled.sum(axis=1).max()) / max(slack + freed, 1e-300), 1)
        return cls(thickness, drag)

    @classmethod
    def on_uniform_part(cls, cells: int, drag: float) -> "Sponge":
        """Returns one that fills an axis, and takes a share of the mean of two neighbours but not their
        difference."""
        taps = np.pad([drag / 4, drag / 2, drag / 4], REACH - 1)
        return cls((cells, 0), np.tile(taps[:, None], (2, 1, cells)))

    @property
    def layers(self) -> type[Layers]:
        return SpongeLayers

    def variables(self, physics: Physics, axis: int) -> list[str]:
        return list(physics.velocities)


class SpongeLayers(Layers):
    """Finds the drag in the drift before a step, and applies it in the step's first kick."""

    def __init__(self, scheme: Scheme, absorbed: dict[int, Table], fraction: float, drags: bool) -> None:
        super().__init__(scheme, absorbed if drags else {}, fraction, drags)
        self._drags = {
            axis: scheme.layout.profile(axis, np.concatenate(sponge.drag), scheme.dtype)
            for axis, sponge in scheme.absorbers.items()
            if isinstance(sponge, Sponge)
        }

    def feel(self, here: Cells, fields: Table) -> None:
        def find_drag(axis: int, layer: Cells, nothing: Value) -> Value:
            for velocity, stagger in self.physics.velocities.items():
                middle = (2 * REACH + 1) * (axis in stagger) + REACH
                layer[self.absorbed[axis][velocity]] = sum(
                    layer[self._drags[axis][middle + by]] * layer[fields[velocity].shifted(axis, by)]
                    for by in range(-REACH, REACH + 1)
                )
            return nothing

        for axis, zone in self.zones.items():
            here.where(zone, here[fields[0]], partial(find_drag, axis))

    def damp(self, here: Cells, name: str, value: Value) -> Value:
        def dragged(axis: int, layer: Cells, value: Value) -> Value:
            return value - layer[self.absorbed[axis][name]]

        for axis, zone in self.zones.items() if name in self.physics.velocities else ():
            value = here.where(zone, value, partial(dragged, axis))
        return value
