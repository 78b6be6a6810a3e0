"""The map between metres and computed cells."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from smoskit.model.case import Case
from smoskit.model.grid import Grid
from smoskit.model.sources import Moment
from smoskit.plan.medium.interfaces import flat_interfaces, layers_on_grid
from smoskit.scheme.closure import Closure, room_needed
from smoskit.scheme.layout import Layout
from smoskit.scheme.stencils import difference_taps
from smoskit.typing import Host


@dataclass(frozen=True)
class Mesh:
    """The user's grid with its absorbing layers.

    For a medium in layers, depth is stretched by under half a cell so that interfaces fall midway between
    nodes. That is where a staggered scheme has them, and the only place where a sea floor can slip.
    """

    grid: Grid
    layout: Layout
    margins: tuple[tuple[int, int], ...]
    """Absorbing cells before and after the user's nodes, for each axis."""
    taps: Host | None
    closure: Closure | None
    knots: Host
    """Along depth: a row of the user's node numbers, and a row of the cells by which they are moved."""

    @property
    def surface(self) -> bool:
        return self.closure is not None and self.closure.surface

    def position(self, axis: int, index: Host) -> Host:
        """Metres, from an index among the computed cells."""
        node = index - self.margins[axis][0]
        moved = np.interp(node, *self.knots) if axis == self.grid.ndim - 1 else 0
        return np.asarray(self.grid.origin[axis] + self.grid.spacing[axis] * (node + moved))

    def index(self, axis: int, position: Host) -> Host:
        """The inverse of `position`."""
        node = (position - self.grid.origin[axis]) / self.grid.spacing[axis]
        moved = np.interp(node, self.knots.sum(axis=0), self.knots[1]) if axis == self.grid.ndim - 1 else 0
        return np.asarray(node - moved + self.margins[axis][0])

    def points(self, axis: int) -> Host:
        """The indices of the nodes and, in a second row, of the half nodes."""
        return np.arange(self.layout.cells[axis]) + np.array([[0.0], [0.5]])

    def widths(self, axis: int) -> Host:
        """The length in metres that each of `points` stands for."""
        points = self.points(axis)
        widths = self.position(axis, points + 0.5) - self.position(axis, points - 0.5)
        if self.closure and axis == self.grid.ndim - 1:
            widths[0, 0] = widths[1, 0]  # the stretch does not continue above a surface
            widths *= self.closure.weights
        return np.asarray(widths)


def is_isotropic(tensor: tuple[tuple[float, ...], ...]) -> bool:
    return bool(np.array_equal(tensor, tensor[0][0] * np.eye(len(tensor))))


def needs_shear(case: Case) -> bool:
    if case.grid.ndim == 1:
        return False
    speeds = [layer.vs for layer in layers_on_grid(case)] or case.medium.vs
    shearing = (
        isinstance(source, Moment) and not is_isotropic(source.tensor) for _, source in case.keyed_sources()
    )
    return "vs" in case.medium.files or (speeds is not None and bool(np.any(speeds))) or any(shearing)


def build_mesh(case: Case) -> Mesh:
    """Allocates nothing of the grid's size, so that it can serve the estimate of memory."""
    grid, order, surface = case.grid, case.solver.order, case.boundary.free_surface
    taps = None if case.solver.derivative == "spectral" else difference_taps(order)
    moves = {math.floor(depth) + 0.5: depth % 1 - 0.5 for depth in flat_interfaces(case)}
    cuts = [0] * surface + [int(node) for node in moves] if taps is not None else []
    margins = []
    for axis, nodes in enumerate(grid.shape):
        before = after = 0 if case.periodic[axis] else case.boundary.absorbing_cells
        if cuts and axis == grid.ndim - 1:
            room = room_needed(order) + 1
            before = 0 if surface else max(before, room - cuts[0])
            after = max(after, cuts[-1] + room + 1 - nodes)
        if taps is None and after:
            after = next_fast_len(before + nodes + after, real=True) - before - nodes
        margins.append((before, after))
    cells = tuple(nodes + sum(margin) for nodes, margin in zip(grid.shape, margins, strict=True))
    closure = (
        Closure(order, cells[-1], surface, tuple(margins[-1][0] + cut for cut in cuts[surface:]))
        if cuts
        else None
    )
    ghosts = 0 if taps is None else max(len(taps), closure.reach + 1 if closure else 0)
    knots = np.array([(0.0, 0.0)] * (surface or not moves) + list(moves.items())).T
    return Mesh(
        grid, Layout(cells, ghosts, case.periodic, needs_shear(case)), tuple(margins), taps, closure, knots
    )
