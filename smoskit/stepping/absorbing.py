"""What both kinds of absorbing layer share: where they lie, and the words in which the step uses them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from smoskit.operators.layout import Layout, oriented
from smoskit.operators.vocabulary import LANES, Cells, Table, Value, whole_blocks, zone
from smoskit.typing import Host

Slopes = dict[tuple[int, int], Value]
"""Derivatives, by component and axis."""


def depths_in(cells: int, thickness: tuple[int, int]) -> list[tuple[int, Host]]:
    """For each layer of an axis: its thickness, and how far into it each node and half node lies (0 to 1)."""
    places = np.arange(cells) + np.array([[0.0], [0.5]])
    depths = (thickness[0] - places, places - (cells - 1 - thickness[1]))
    return [
        (count, np.clip(depth / count, 0, 1)) for count, depth in zip(thickness, depths, strict=True) if count
    ]


@dataclass(frozen=True)
class Absorber:
    """The layers at both ends of one axis."""

    thickness: tuple[int, int]

    def variables(self, layout: Layout, axis: int) -> int:
        """How many numbers each cell of the layers stores."""
        raise NotImplementedError

    def within(self, span: range) -> Self:
        """With the profiles of only these cells. Its `thickness` and `gap` stay those of the whole axis."""
        profiles: dict[str, Any] = {
            key: each for key, each in vars(self).items() if isinstance(each, np.ndarray)
        }
        return replace(self, **{key: each[..., span.start : span.stop] for key, each in profiles.items()})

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
