"""The map between metres and computed cells."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from smoskit.model.case import Case
from smoskit.model.grid import Grid
from smoskit.model.sources import Moment
from smoskit.plan.medium.edges import Edges
from smoskit.plan.medium.interfaces import layers_on_grid
from smoskit.scheme import sponge
from smoskit.scheme.closure import Closure, room_needed
from smoskit.scheme.layout import Layout
from smoskit.scheme.stencils import difference_taps
from smoskit.typing import Host

TOP_CELLS = 5.5
"""Cells that a layer under a free surface is given, so that sources and receivers in it can be interpolated."""
FINEST = 0.35
"""Up to half of those may shorten the step: a wave may cross one in this share of the usual time."""


@dataclass(frozen=True)
class Mesh:
    """The user's grid with its absorbing layers.

    For a medium in layers, depth is stretched by under half a cell so that interfaces fall midway between
    nodes. That is where a staggered scheme has them, and the only place where a sea floor can slip.
    A thin layer under a free surface is divided into more cells than the grid has nodes in it.
    """

    grid: Grid
    layout: Layout
    margins: tuple[tuple[int, int], ...]
    """Absorbing cells before and after the user's nodes, for each axis."""
    taps: Host | None
    closure: Closure | None
    knots: Host
    """Along depth: a row of cells counted from the first node, and a row of the cells by which they are moved."""
    inserted: int
    """Cells that the top layer has gained."""
    is_stretched: bool
    """Whether the absorbing cells stand for ever longer lengths. Positions take no account of that."""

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

    def widths(self, axis: int, stretched: bool = True) -> Host:
        """The length in metres that each of `points` stands for; or would, with no stretch in the layers."""
        points = self.points(axis)
        widths = self.position(axis, points + 0.5) - self.position(axis, points - 0.5)
        if self.closure and axis == self.grid.ndim - 1:
            widths[0, 0] = widths[1, 0]  # the stretch does not continue above a surface
            widths *= self.closure.weights
        if stretched and self.is_stretched:
            widths *= sponge.stretch(self.layout.cells[axis], self.margins[axis])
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


def _inserted(case: Case, depth: float) -> int:
    """The cells to add to a top layer that is `depth` cells thick."""
    layers, last = layers_on_grid(case), case.grid.origin[-1] + depth * case.grid.spacing[-1]
    if layers:
        slowness = max(each.vp for each in layers if each.top < last - 1e-9) / max(each.vp for each in layers)
    else:
        speeds = np.broadcast_to(case.medium.vp, case.grid.shape)
        slowness = float(speeds[..., : math.ceil(depth)].max() / speeds.max())
    affordable = min(depth / (FINEST * slowness), TOP_CELLS)
    return max(math.floor(affordable - 0.5) - math.floor(depth), 0)


def build_mesh(case: Case, edges: Edges, interfaces: list[float], refine: bool = True) -> Mesh:
    """Allocates nothing of the grid's size, so that it can serve the estimate of memory.

    With `refine`, a thin top layer gains cells.
    """
    grid, order, surface = case.grid, case.solver.order, case.boundary.free_surface
    taps = None if case.solver.derivative == "spectral" else difference_taps(order)
    inserted = _inserted(case, interfaces[0]) if refine and surface and interfaces else 0
    moves = {math.floor(depth) + 0.5 + inserted: depth % 1 - 0.5 - inserted for depth in interfaces}
    cuts = [0] * surface + [int(node) for node in moves] if taps is not None else []
    shape, margins = (*grid.shape[:-1], grid.shape[-1] + inserted), []
    for axis, nodes in enumerate(shape):
        before, after = (0, 0) if case.periodic[axis] else edges.cells[axis]
        if cuts and axis == grid.ndim - 1:
            room = room_needed(order) + 1
            before = 0 if surface else max(before, room - cuts[0])
            after = max(after, cuts[-1] + room + 1 - nodes)
        if taps is None and after:
            after = next_fast_len(before + nodes + after, real=True) - before - nodes
        margins.append((before, after))
    cells = tuple(nodes + sum(margin) for nodes, margin in zip(shape, margins, strict=True))
    breaks = tuple(margins[-1][0] + cut for cut in cuts[surface:])
    closure = Closure(order, cells[-1], surface, breaks) if cuts else None
    is_stretched = edges.sponge and not all(case.periodic)
    ghosts = max(
        0 if taps is None else len(taps), closure.reach + 1 if closure else 0, sponge.REACH * is_stretched
    )
    knots = np.array([(0.0, 0.0)] * (surface or not moves) + list(moves.items())).T
    layout = Layout(cells, ghosts, case.periodic, needs_shear(case))
    return Mesh(grid, layout, tuple(margins), taps, closure, knots, inserted, is_stretched)
