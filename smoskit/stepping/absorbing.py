"""Gives what all kinds of absorbing layer share: where they lie, and the words in which the step uses
them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from smoskit.operators.layout import oriented
from smoskit.operators.vocabulary import LANES, Cells, Table, Value, whole_blocks, zone
from smoskit.stepping.physics import Physics
from smoskit.typing import Host

if TYPE_CHECKING:
    from smoskit.stepping.scheme import Scheme


def depths_in(cells: int, thickness: tuple[int, int]) -> list[tuple[int, Host]]:
    """Returns the thickness of each layer of an axis, and how far into it each node and half node lies (0 to
    1)."""
    places = np.arange(cells) + np.array([[0.0], [0.5]])
    depths = (thickness[0] - places, places - (cells - 1 - thickness[1]))
    return [
        (count, np.clip(depth / count, 0, 1)) for count, depth in zip(thickness, depths, strict=True) if count
    ]


class Layers:
    """Says what the layers of all axes do in one substep.

    These do nothing, and each kind overrides its part.
    """

    def __init__(self, scheme: "Scheme", absorbed: dict[int, Table], fraction: float, drags: bool) -> None:
        self.physics, self.absorbed, self.zones = scheme.physics, absorbed, {}
        for axis, table in absorbed.items():
            assert table.hole is not None
            cells = np.arange(scheme.layout.cells[axis])
            inside = (cells < table.hole[1]) | (cells >= table.hole[2])
            self.zones[axis] = zone(oriented(inside, axis, scheme.layout.ndim))

    def stretch(self, here: Cells, name: str, axis: int, derivative: Value) -> Value:
        """Returns a derivative as the layers change it."""
        return derivative

    def damp(self, here: Cells, name: str, value: Value) -> Value:
        """Returns what the layers leave of a field's new value."""
        return value

    def feel(self, here: Cells, fields: Table) -> None:
        """Takes note of the velocity during a drift, when it stands still."""


@dataclass(frozen=True)
class Absorber:
    """Holds the profiles of the layers at both ends of one axis."""

    thickness: tuple[int, int]

    @property
    def layers(self) -> type[Layers]:
        raise NotImplementedError

    def variables(self, physics: Physics, axis: int) -> list[str]:
        """Returns the fields for which each cell of the layers stores a number."""
        raise NotImplementedError

    def within(self, span: range) -> Self:
        """Returns it with the profiles of only these cells. Its `thickness` stays that of the whole axis."""
        profiles: dict[str, Any] = {
            key: profile for key, profile in vars(self).items() if isinstance(profile, np.ndarray)
        }
        return replace(
            self, **{key: profile[..., span.start : span.stop] for key, profile in profiles.items()}
        )

    def between(self, cells: int, in_blocks: bool) -> tuple[int, int]:
        """Returns the start and the stop of the cells between the layers.

        The last half node is in a layer.
        """
        start, end = self.thickness[0], cells - self.thickness[1] - bool(self.thickness[1])
        if in_blocks:
            start = whole_blocks(start)
            end = end // LANES * LANES if self.thickness[1] else whole_blocks(cells)
        return start, max(start, end)
