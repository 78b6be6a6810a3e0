"""Rows that follow uneven ground.

Between two horizons the rows are spread evenly. Above the first and below the last they run parallel to it,
so under a hill alone every cell keeps the grid's own height.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from smoskit.case.case import Case
from smoskit.case.ground.relief import Relief
from smoskit.grid.horizons import Horizons, cells_between
from smoskit.operators.blocks import Blocks
from smoskit.operators.closure import rows_needed
from smoskit.typing import Host

ON_SHEET = 0.02
"""Cells. A point this near a horizon lies on it: its z may come from the curve that the spline only
follows."""


@dataclass(frozen=True)
class Terrain:
    """Along depth, node j has the index j. A horizon has both indices half a cell from its gap."""

    horizons: tuple[Relief, ...]
    blocks: Blocks
    spacing: float

    @classmethod
    def build(cls, case: Case, chosen: Horizons, layers: tuple[int, int]) -> "Terrain":
        """The absorbing `layers` lie outside the grid in every column."""
        grid, order, horizons = case.grid, case.solver.order, tuple(each.relief for each in chosen.followed)

        def outer(length: float) -> int:
            return max(math.ceil(length / grid.spacing[-1]) + 1, rows_needed(order) + 1)

        first = (
            0
            if case.boundary.free_surface
            else layers[0] + outer(horizons[0].heights.max() - grid.origin[-1])
        )
        gaps = np.cumsum([first, *(cells_between(*pair) + 1 for pair in pairwise(horizons))]).tolist()
        cells = gaps[-1] + 1 + outer(grid.end[-1] - horizons[-1].heights.min()) + layers[1]
        shares = tuple(
            (each.share, 1 - each.share) if each.number else (0.0, 0.0) for each in chosen.followed
        )
        return cls(horizons, Blocks(order, cells, tuple(gaps), shares), grid.spacing[-1])

    @cached_property
    def _gaps(self) -> Host:
        return np.array(self.blocks.gaps)

    def horizons_at(self, columns: Host) -> Host:
        """Along a new last axis."""
        return np.stack([each.at(columns) for each in self.horizons], axis=-1)

    def blend(self, index: Host) -> Host:
        """How much each horizon counts at these indices: a row a horizon."""
        faces = np.add.outer(self._gaps, [-0.5, 0.5]).ravel()
        return np.array([np.interp(index, faces, own.repeat(2)) for own in np.eye(len(self.horizons))])

    def depths(self, columns: Host, index: Host) -> Host:
        """The z of some indices in each column, along a new last axis."""
        beyond = index - np.clip(index, self._gaps[0] - 0.5, self._gaps[-1] + 0.5)
        return np.asarray(self.horizons_at(columns) @ self.blend(index) + self.spacing * beyond)

    def heights(self, columns: Host) -> Host:
        """Of the cells of each block, in spacings, along a new last axis."""
        inner = np.diff(self.horizons_at(columns)) / (np.diff(self._gaps) - 1) / self.spacing
        return np.pad(inner, [(0, 0)] * (inner.ndim - 1) + [(1, 1)], constant_values=1)

    def block_of(self, index: Host) -> Host:
        return np.searchsorted(self._gaps, index, side="right")

    def index(self, columns: Host, depths: Host, from_above: bool = False) -> Host:
        """The inverse of `depths`. A point on a horizon lies below it, unless it comes `from_above`."""
        horizons, nudge = self.horizons_at(columns), ON_SHEET * self.spacing * (-1 if from_above else 1)
        block = sum(horizon[..., None] <= depths + nudge for horizon in np.moveaxis(horizons, -1, 0))
        block = np.maximum(block, int(self._gaps[0] == 0))
        nearest = np.maximum(block - 1, 0)
        way = (depths - np.take_along_axis(horizons, nearest, -1)) / np.take_along_axis(
            self.heights(columns), block, -1
        )
        index = self._gaps[nearest] + np.where(block > 0, 0.5, -0.5) + way / self.spacing
        return np.asarray(
            np.clip(
                index, np.append(-np.inf, self._gaps + 0.5)[block], np.append(self._gaps - 0.5, np.inf)[block]
            )
        )

    def cell_bounds(self, half: bool) -> tuple[Host, Host]:
        """The indices that bound the cell of each node, or half node. A gap repeats the next node."""
        widths, rows = self.blocks.weights[int(half)].copy(), np.arange(self.blocks.cells)
        if not half:
            widths[self._gaps] = 0
        ends = np.cumsum(widths)
        anchor = self._gaps[np.maximum(self.block_of(rows) - 1, 0)]
        ends += anchor + np.where(rows < anchor, -0.5, 0.5) - (ends - widths)[anchor]
        rows = rows + (widths == 0)
        return (ends - widths)[rows], ends[rows]
