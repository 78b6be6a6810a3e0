"""Provides the computed cells, and where they lie in metres."""

from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from smoskit.boundaries import sponge
from smoskit.case.case import Case
from smoskit.case.grid import Grid
from smoskit.case.ground.relief import lateral_points
from smoskit.grid.axis_map import AxisMap
from smoskit.grid.edges import Edges
from smoskit.grid.horizons import Horizons
from smoskit.grid.terrain import Terrain
from smoskit.operators.axis import Axis
from smoskit.operators.layout import Layout
from smoskit.parallel.tiles import Tiles
from smoskit.typing import Host


@dataclass(frozen=True, eq=False)
class Mesh:
    """Holds the blocks along each axis of the whole grid, with the absorbing layers."""

    grid: Grid
    maps: tuple[AxisMap, ...]
    edges: Edges
    spectral: bool
    tiles: Tiles
    horizons: Horizons = field(default_factory=lambda: Horizons([], []))

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(line.axis for line in self.maps)

    @cached_property
    def layout(self) -> Layout:
        ghosts = max(
            sponge.REACH * self.edges.sponge, *(axis.reach * (not self.spectral) for axis in self.axes)
        )
        cells, periodic = zip(*((axis.cells, axis.faces[0].wraps) for axis in self.axes), strict=True)
        return Layout(cells, ghosts, periodic, self.tiles)

    @cached_property
    def terrain(self) -> Terrain | None:
        return (
            None
            if self.horizons.are_flat
            else Terrain(tuple(contact.relief for contact in self.horizons.followed))
        )

    @property
    def has_closures(self) -> bool:
        return any(axis.is_closed for axis in self.axes)

    def columns(self, lines: list[Host]) -> Host:
        """Returns the lateral positions of all combinations of some indices along each lateral axis."""
        return lateral_points(
            [axis_map.position(line) for axis_map, line in zip(self.maps, lines, strict=False)]
        )

    def depths(self, columns: Host, index: Host) -> Host:
        """Returns the z of some indices along depth in each column, along a last axis."""
        levels = self.maps[-1].position(index)
        return self.terrain.depths(columns, levels) if self.terrain else levels

    def depth_index(self, columns: Host, depths: Host, from_above: bool = False) -> Host:
        """Inverts `depths`. A point on a joint lies below it, unless it comes `from_above`."""
        return self.maps[-1].index(
            self.terrain.levels(columns, depths) if self.terrain else depths, from_above
        )

    def unjoined(self, solid: Host) -> Host:
        """Returns the nodes after which fluid and solid meet, other than at a joint."""
        following = (np.minimum(np.arange(size) + 1, size - 1) for size in solid.shape)
        changes = [solid != solid.take(nodes, axis) for axis, nodes in enumerate(following)]
        changes[-1][..., np.ceil(self.axes[-1].joints).astype(int) - 1] = False
        return reduce(np.logical_or, changes)

    def stretch(self, axis: int) -> Host:
        """Returns how much longer a sponge makes each node and each half node along an axis."""
        longest = self.edges.longest / self.grid.spacing[axis] if self.edges.sponge else 1
        return sponge.stretch(self.layout.cells[axis], self.maps[axis].layers, longest)

    def as_table(self) -> dict[str, Any]:
        """Returns it as a checkpoint stores it."""
        axes = [line.as_table() for line in self.maps]
        return self.edges.as_table() | {
            "axes": axes,
            "ghosts": self.layout.ghosts,
            "horizons": self.horizons.as_table(),
        }

    @classmethod
    def from_table(cls, table: dict[str, Any], case: Case, horizons: Horizons) -> "Mesh":
        grid, spectral = case.grid, case.solver.derivative == "spectral"
        maps = tuple(map(AxisMap.from_table, table["axes"], grid.origin, grid.spacing))
        return cls(grid, maps, Edges.from_table(table), spectral, case.tiles, horizons)
