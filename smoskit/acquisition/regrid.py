"""Whole fields moved between the user's nodes and the staggered points. Ranks share them as tiled arrays."""

from functools import cached_property

import numpy as np
from scipy import sparse

from smoskit.acquisition.points import Points
from smoskit.operators.interpolation import RADIUS, apply_along, fourier_shift, line_matrix
from smoskit.parallel.tiled import cut, tile_of
from smoskit.plan.plan import Plan
from smoskit.typing import Host


class Regridder:
    def __init__(self, plan: Plan) -> None:
        self._mesh, self._layout, self._solid = plan.mesh, plan.mesh.layout, plan.phases.solid
        self._points = Points(plan.mesh, plan.phases.solid)
        self._layered = self._solid is None or self._solid.size == self._solid.shape[-1]
        self._matrices: dict[tuple[int, bool, str], sparse.csr_array] = {}

    def to_nodes(self, values: Host, stagger: tuple[int, ...], kind: str) -> Host:
        """From the computed cells to the user's grid."""
        mesh = self._mesh
        if self._points.uses_fourier:
            for axis in stagger:
                values = fourier_shift(values, -0.5, axis)
            return values
        if not self._layered:
            for axis in stagger:
                values = self._unstagger_beside_fluid(values, axis)
            stagger = ()
        for axis in range(mesh.grid.ndim):
            values = self._to_nodes_along(axis, values, stagger, kind)
        return values

    def from_nodes(self, values: Host | float, stagger: tuple[int, ...]) -> Host:
        """From the user's grid to the computed cells. The absorbing layers start at rest."""
        values = self._on_nodes(values)
        for axis in range(values.ndim):
            values = self._from_nodes_along(axis, values, stagger)
        return values

    def _on_nodes(self, values: Host | float) -> Host:
        nodes: Host = cut(np.broadcast_to(values, self._mesh.grid.shape), self._layout.tiles).astype(float)
        return nodes

    def _to_nodes_along(self, axis: int, values: Host, stagger: tuple[int, ...], kind: str) -> Host:
        mesh, first = self._mesh, self._mesh.margins[axis][0]
        if axis in stagger or (axis == mesh.grid.ndim - 1 and mesh.knots[1].any()):
            return apply_along(self._matrix(axis, axis in stagger, kind), values, axis)
        return values.take(range(first, first + mesh.grid.shape[axis]), axis)

    def _from_nodes_along(self, axis: int, values: Host, stagger: tuple[int, ...]) -> Host:
        mesh, nodes = self._mesh, self._mesh.grid.shape[axis]
        if self._points.uses_fourier:
            return fourier_shift(values, 0.5, axis) if axis in stagger else values
        places = mesh.position(axis, mesh.points(axis)[int(axis in stagger)])
        index = (places - mesh.grid.origin[axis]) / mesh.grid.spacing[axis]
        inside = self._layout.periodic[axis] | (np.abs(index - (nodes - 1) / 2) <= nodes / 2 + 1e-9)
        matrix = line_matrix(np.clip(index, -0.5, nodes - 0.5), nodes, self._layout.periodic[axis])
        return apply_along(sparse.diags_array(inside.astype(float)) @ matrix, values, axis)

    def _matrix(self, axis: int, half: bool, kind: str) -> sparse.csr_array:
        mesh, cells = self._mesh, self._layout.cells[axis]
        key = (axis, half, kind)
        if key not in self._matrices:
            nodes = mesh.grid.nodes(axis)
            if self._layered and axis == mesh.grid.ndim - 1:
                column = np.tile(np.array(mesh.grid.origin), (len(nodes), 1))
                column[:, -1] = nodes
                rows = self._points.at(column, (axis,) * half, kind).tocoo()
                self._matrices[key] = sparse.csr_array(
                    (rows.data, (rows.row, rows.col % cells)), shape=(len(nodes), cells)
                )
            else:
                self._matrices[key] = line_matrix(
                    mesh.index(axis, nodes) - 0.5 * half, cells, self._layout.periodic[axis]
                )
        return self._matrices[key]

    def _unstagger_beside_fluid(self, values: Host, axis: int) -> Host:
        """Where the long stencil would cross a fluid's edge, take the mean of the node's own two samples."""
        cells, periodic = self._layout.cells[axis], self._layout.periodic[axis]
        smooth = apply_along(line_matrix(np.arange(cells) - 0.5, cells, periodic), values, axis)
        before = values.take(np.append((cells - 1) * periodic, range(cells - 1)).astype(int), axis)
        return np.where(self._near_edge[axis], (values + before) / 2, smooth)

    @cached_property
    def _near_edge(self) -> list[Host]:
        part, solid = self._layout.part, tile_of(self._solid)
        return [
            part.joined(part.near(solid, RADIUS - 1, (axis,)) & part.near(~solid, RADIUS - 1, (axis,)))
            for axis in range(part.ndim)
        ]
