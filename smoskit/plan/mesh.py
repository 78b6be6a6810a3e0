"""The map between metres and computed cells."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from smoskit.model.case import Case
from smoskit.model.grid import Grid
from smoskit.model.medium import Layer
from smoskit.model.sources import Moment
from smoskit.scheme.layout import Layout
from smoskit.scheme.stencils import Closure, difference_taps, surface_closure
from smoskit.typing import Host

KNOT_GAP = 2.5
"""Interfaces that are snapped lie at least this many cells from each other and from a free surface."""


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
            widths[0, 0] = widths[1, 0]
            widths[:, : self.closure.rows] *= [self.closure.node_weights, self.closure.half_weights]
        return np.asarray(widths)


def layers_on_grid(case: Case) -> list[Layer]:
    """The layers that the grid reaches."""
    layers, grid = case.medium.layers or (), case.grid
    bottom = grid.end[-1] + grid.spacing[-1] * case.periodic[-1]
    first = max((number for number, layer in enumerate(layers) if layer.top <= grid.origin[-1]), default=0)
    return [layer for layer in layers[first:] if layer.top < bottom]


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


def _knots(case: Case) -> Host:
    """Snap the strongest interfaces first, and leave to averaging those that crowd them."""
    grid, layers = case.grid, layers_on_grid(case)
    moves = {0.0: 0.0} if case.boundary.free_surface else {}

    def contrast(number: int) -> float:
        above, below = (
            np.array([each.vp**2, each.vs**2, 1]) * each.rho for each in layers[number - 1 : number + 1]
        )
        return float(np.max(np.abs(above - below) / np.maximum(above + below, 1e-300)))

    for number in sorted(range(1, len(layers)), key=contrast, reverse=True):
        node = (layers[number].top - grid.origin[-1]) / grid.spacing[-1]
        midway = np.floor(node) + 0.5
        if (
            not case.periodic[-1]
            and contrast(number) > 0.2
            and all(abs(midway - other) >= KNOT_GAP for other in moves)
        ):
            moves[midway] = node - midway
    return np.array(sorted(moves.items()) or [(0.0, 0.0)]).T


def build_mesh(case: Case) -> Mesh:
    """Allocates nothing of the grid's size, so that it can serve the estimate of memory."""
    grid, spectral = case.grid, case.solver.derivative == "spectral"
    taps = None if spectral else difference_taps(case.solver.order)
    closure = surface_closure(case.solver.order) if case.boundary.free_surface else None
    margins = []
    for axis, nodes in enumerate(grid.shape):
        before = after = 0 if case.periodic[axis] else case.boundary.absorbing_cells
        if closure and axis == grid.ndim - 1:
            before, after = 0, max(after, len(closure.corner) + 1 - nodes)
        if spectral and after:
            after = next_fast_len(before + nodes + after, real=True) - before - nodes
        margins.append((before, after))
    ghosts = 0 if taps is None else max(len(taps), closure.reach + 1 if closure else 0)
    cells = tuple(nodes + sum(margin) for nodes, margin in zip(grid.shape, margins, strict=True))
    return Mesh(
        grid,
        Layout(cells, ghosts, case.periodic, needs_shear(case)),
        tuple(margins),
        taps,
        closure,
        _knots(case),
    )
