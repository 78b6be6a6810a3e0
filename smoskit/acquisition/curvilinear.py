"""Points and whole fields on a grid whose rows follow uneven ground. No weight reaches across a horizon."""

import math
from functools import cache, reduce

import numpy as np
from scipy import sparse

from smoskit.acquisition.points import Nearby, Points
from smoskit.acquisition.regrid import Regridder
from smoskit.case.ground.relief import above
from smoskit.grid.mesh import Mesh
from smoskit.grid.terrain import Terrain
from smoskit.operators.blocks import Blocks
from smoskit.operators.interpolation import (
    OFFSETS,
    ON_SAMPLE,
    apply_along,
    line_matrix,
    split,
    window_weights,
)
from smoskit.parallel.tiled import cut, joined, tile_of
from smoskit.plan.plan import Plan
from smoskit.typing import Host

FINER = 16
"""Columns are resampled this much finer, which they can share, and then read by straight lines."""
SPREAD = 6
"""A Gaussian is cut off at this many σ."""


def points_of(plan: Plan) -> Points:
    mesh, solid = plan.mesh, plan.phases.solid
    return CurvilinearPoints(mesh, mesh.terrain, solid) if mesh.terrain else Points(mesh, solid)


def regridder_of(plan: Plan) -> Regridder:
    return CurvilinearRegridder(plan, plan.mesh.terrain) if plan.mesh.terrain else Regridder(plan)


def _near_ends(blocks: Blocks, index: Host) -> Host:
    """What the weights on a window of nodes gain between the last of them and a horizon.

    On the horizon they become the scheme's own extrapolation, in which the errors of its closure cancel.
    """
    (first, last), (base, _) = blocks.rows_around(np.floor(index), half=False), split(index)
    gains = np.zeros((len(index), len(OFFSETS)))
    for gap in blocks.gaps:
        for own, node, way in zip(blocks.beside(gap, 0), (gap - 1, gap + 1), (1, -1), strict=True):
            beyond = way * (index - node)
            chosen = np.flatnonzero((beyond > ON_SAMPLE) & ((last if way > 0 else first) == node))
            window = base[chosen, None] + OFFSETS
            plain = window_weights(
                0.5 + 0.0 * chosen,
                *(np.clip(each - base, *OFFSETS[[0, -1]])[chosen] for each in (first, last)),
            )
            gains[chosen] = 2 * beyond[chosen, None] * (own.take(window, mode="clip") - plain)
    return gains


def _within_blocks(blocks: Blocks, index: Host, half: bool) -> sparse.csr_array:
    matrix = line_matrix(index - 0.5 * half, blocks.cells, False, blocks.rows_around(np.floor(index), half))
    if half:
        return matrix
    gains = sparse.coo_array(_near_ends(blocks, index))
    nodes = split(index)[0][gains.row] + OFFSETS[gains.col]
    return matrix + sparse.csr_array((gains.data, (gains.row, nodes)), shape=matrix.shape)


class CurvilinearPoints(Points):
    def __init__(self, mesh: Mesh, terrain: Terrain, solid: Host | None) -> None:
        super().__init__(mesh, solid if solid is not None and mesh.unclosed(solid).any() else None)
        self._terrain, self._phases = terrain, None if solid is None else Nearby(mesh.layout, solid)

    def locate(self, positions: Host, kind: str) -> list[Host]:
        indices = [self._mesh.index(axis, column) for axis, column in enumerate(positions.T[:-1])]
        lower, upper = (
            self._terrain.index(positions, positions[:, -1:], side)[:, 0] for side in (False, True)
        )
        if self._phases is None:
            return [*indices, lower]
        nearest = [self._within(axis, np.rint(index).astype(int)) for axis, index in enumerate(indices)]
        suits_upper, suits_lower = (
            self._phases([*nearest, np.rint(self._among_nodes(each)).astype(int)]) != (kind == "pressure")
            for each in (upper, lower)
        )
        return [*indices, np.where(suits_upper & ~suits_lower, upper, lower)]

    def spread(self, position: Host, sigma: float, stagger: tuple[int, ...]) -> sparse.csr_array:
        """By a quadrature that is even along each axis, so that its weights are found axis by axis."""
        mesh, terrain, layout = self._mesh, self._terrain, self._layout
        depth, lines, matrices = layout.ndim - 1, [], []
        for axis, centre in enumerate(position[:-1]):
            step, reach = (
                min(sigma / mesh.grid.spacing[axis] / 2, 1),
                SPREAD * sigma / mesh.grid.spacing[axis],
            )
            line = mesh.index(axis, centre) + step * np.arange(-int(reach / step), int(reach / step) + 1)
            lines.append(
                line if layout.periodic[axis] else line[(line >= 0) & (line <= layout.cells[axis] - 1)]
            )
            matrices.append(
                line_matrix(lines[-1] - 0.5 * (axis in stagger), layout.cells[axis], layout.periodic[axis])
            )
        columns = mesh.columns(lines)
        ends = np.clip(
            terrain.index(columns, position[-1] + SPREAD * sigma * np.array([-1, 1])), 0, layout.cells[-1] - 1
        )
        parts = 2 * math.ceil(4 * terrain.spacing / sigma)
        index = (np.arange(math.floor(ends.min() * parts), math.ceil(ends.max() * parts)) + 0.5) / parts
        index = index[~np.isin(np.rint(index), terrain.blocks.gaps)]
        matrices.append(_within_blocks(terrain.blocks, index, depth in stagger))
        squares = ((columns - position[:-1]) ** 2).sum(axis=-1, keepdims=True) + (
            terrain.depths(columns, index) - position[-1]
        ) ** 2
        weights = np.exp(-squares / (2 * sigma**2)) * terrain.heights(columns)[..., terrain.block_of(index)]
        weights, used = weights / weights.sum(), [np.unique(matrix.indices) for matrix in matrices]
        for axis, matrix in enumerate(matrices):
            weights = apply_along(sparse.csr_array(matrix[:, used[axis]].T), weights, axis)
        flat = reduce(
            np.add.outer, (each * stride for each, stride in zip(used, self._strides, strict=True))
        ).ravel()
        return sparse.csr_array((weights.ravel(), flat, [0, len(flat)]), shape=(1, math.prod(layout.cells)))

    def _among_nodes(self, index: Host) -> Host:
        return np.asarray(np.clip(index, *self._terrain.blocks.rows_around(np.floor(index), half=False)))

    def _in_solid(self, indices: list[Host], from_fluid: bool) -> Host:
        nearest = self._among_nodes(indices[-1])
        inside = nearest + np.clip(indices[-1] - nearest, -0.25, 0.25)  # so that it rounds to its own side
        return super()._in_solid([*indices[:-1], inside], from_fluid)

    def _near_ends(self, index: Host, half: bool) -> Host | float:
        return 0.0 if half else _near_ends(self._terrain.blocks, index)

    def _segment(self, indices: list[Host], in_solid: Host | None, half: bool, kind: str) -> Host:
        return np.array(self._terrain.blocks.rows_around(np.floor(indices[-1]), half))


def _read_columns(values: Host, finer: sparse.csr_array, index: Host) -> Host:
    """Each column at indices of its own. `finer` gives them at every FINER-th of a cell, from −1 on."""
    flat, places = values.reshape(-1, values.shape[-1]), index.reshape(-1, index.shape[-1])
    result, width = np.empty(places.shape), max(2**20 // finer.shape[0], 1)
    for part in (slice(first, first + width) for first in range(0, len(flat), width)):
        fine, place = apply_along(finer, flat[part], 1), FINER * (places[part] + 1)
        before = np.clip(place.astype(int), 0, fine.shape[1] - 2)
        one, other = (np.take_along_axis(fine, before + by, 1) for by in (0, 1))
        result[part] = one + (other - one) * (place - before)
    return result.reshape(index.shape)


class CurvilinearRegridder(Regridder):
    """Sideways a field moves along the rows, and then along depth in each column."""

    def __init__(self, plan: Plan, terrain: Terrain) -> None:
        super().__init__(plan)
        self._terrain, self._ground = terrain, plan.case.ground
        fine = np.arange(FINER * (terrain.blocks.cells + 1)) / FINER - 1
        self._finer = cache(
            lambda half: _within_blocks(terrain.blocks, np.clip(fine, 0.5, terrain.blocks.cells - 1), half)
        )

    def to_nodes(self, values: Host, stagger: tuple[int, ...], kind: str) -> Host:
        grid, ground = self._mesh.grid, self._ground
        for axis in range(grid.ndim - 1):
            values = self._to_nodes_along(axis, values, stagger, kind)
        index = self._terrain.index(ground.own_columns, grid.nodes(-1), from_above=kind == "pressure")
        values = _read_columns(tile_of(values), self._finer(grid.ndim - 1 in stagger), index)
        air = above(grid, cut(ground.surface.heights, ground.tiles))
        return np.where(air, np.nan, joined(values, grid.shape, ground.tiles))

    def from_nodes(self, values: Host | float, stagger: tuple[int, ...]) -> Host:
        grid, depth, nodes = self._mesh.grid, self._layout.ndim - 1, self._mesh.grid.shape[-1]
        depths = self._terrain.depths(
            self._ground.own_columns, self._mesh.points(depth)[int(depth in stagger)]
        )
        index = (depths - grid.origin[-1]) / grid.spacing[-1]
        finer = line_matrix(
            np.clip(np.arange(FINER * (nodes + 1)) / FINER - 1, -0.5, nodes - 0.5), nodes, False
        )
        columns = _read_columns(tile_of(self._on_nodes(values)), finer, index)
        columns *= np.abs(index - (nodes - 1) / 2) <= nodes / 2 + 1e-9
        if depth not in stagger:
            columns[..., list(self._terrain.blocks.gaps)] = 0
        columns = joined(columns, grid.shape, self._ground.tiles)
        for axis in range(depth):
            columns = self._from_nodes_along(axis, columns, stagger)
        return columns
