"""What the absorbing layers of either kind share: where they lie, and the words in which the step uses
them."""

from dataclasses import dataclass

import numpy as np

from smoskit.scheme.layout import Layout, oriented
from smoskit.scheme.vocabulary import LANES, Cells, Table, Value, whole_blocks, zone

Slopes = dict[tuple[int, int], Value]
"""Derivatives, by component and axis."""


@dataclass(frozen=True)
class Absorber:
    """The layers at both ends of one axis."""

    thickness: tuple[int, int]

    def variables(self, layout: Layout, axis: int) -> int:
        """How many numbers each cell of the layers stores."""
        raise NotImplementedError

    def gap(self, cells: int, in_blocks: bool) -> tuple[int, int]:
        """The start and the stop of the cells between the layers. The last node's half node is in a layer."""
        start, end = self.thickness[0], cells - self.thickness[1] - bool(self.thickness[1])
        if in_blocks:
            start, end = (
                whole_blocks(start),
                end // LANES * LANES if self.thickness[1] else whole_blocks(cells),
            )
        return start, max(start, end)


class Layers:
    """What the layers of all axes do in one substep. These do nothing, and each kind overrides its part."""

    def __init__(self, layout: Layout, absorbed: dict[int, Table]) -> None:
        self.layout, self.absorbed, self.zones = layout, absorbed, {}
        for axis, table in absorbed.items():
            assert table.hole is not None
            cells = np.arange(layout.cells[axis])
            inside = (cells < table.hole[1]) | (cells >= table.hole[2])
            self.zones[axis] = zone(oriented(inside, axis, layout.ndim))

    def stretch(self, here: Cells, slopes: Slopes) -> Slopes:
        """The derivatives, as the layers change them."""
        return slopes

    def damp(self, here: Cells, component: int, value: Value) -> Value:
        """What the layers leave of a field's new value."""
        return value

    def feel(self, here: Cells, fields: Table) -> None:
        """Take note of the velocity, during a drift, when it stands still."""
