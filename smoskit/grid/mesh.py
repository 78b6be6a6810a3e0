"""The map between metres and computed cells."""

import math
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy.fft import next_fast_len

from smoskit.boundaries import sponge
from smoskit.case.acquisition.sources import Moment
from smoskit.case.case import Case
from smoskit.case.grid import Grid
from smoskit.case.ground.levels import layers_on_grid
from smoskit.case.ground.relief import lateral_points
from smoskit.grid.edges import Edges
from smoskit.grid.horizons import Horizons
from smoskit.grid.terrain import Terrain
from smoskit.operators.closure import Closure, rows_needed
from smoskit.operators.layout import Layout
from smoskit.operators.stencils import difference_taps
from smoskit.typing import Host

THIN_LAYERS = ((3.0, 0.35), (5.5, 0.7))
"""The cells that a thin layer is given, so that sources and receivers in it can be interpolated; unless a
wave would cross one in less than this share of the usual time, which shortens the step."""


@dataclass(frozen=True)
class Mesh:
    """The user's grid with its absorbing layers.

    Depth is stretched so that flat interfaces fall midway between nodes. That is where a staggered scheme has
    them, and the only place where a sea floor can slip. A thin layer is given more cells than it has nodes.
    With a `terrain`, depth differs from column to column, and `position` and `index` serve only sideways.
    """

    grid: Grid
    layout: Layout
    margins: tuple[tuple[int, int], ...]
    """Cells before and after the user's nodes, for each axis."""
    layers: tuple[tuple[int, int], ...]
    """Those of them that absorb. The others keep the closure of an interface clear of a sponge."""
    taps: Host | None
    closure: Closure | None
    knots: Host
    """Along depth: a row of cells counted from the first node, and a row of the cells by which they are
    moved."""
    inserted: int
    """Cells that thin layers have gained."""
    edges: Edges
    """Positions take no account of the stretch in a sponge."""
    interfaces: tuple[float, ...] = ()
    """The depths of the flat interfaces that have closures, in the user's node numbers."""
    horizons: Horizons = field(default_factory=lambda: Horizons([], []))
    terrain: Terrain | None = None

    @property
    def surface(self) -> bool:
        """Whether the first row of nodes lies on a free surface."""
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

    def columns(self, lines: list[Host]) -> Host:
        """The lateral places of all combinations of some indices along each lateral axis."""
        return lateral_points([self.position(axis, line) for axis, line in enumerate(lines)])

    def unclosed(self, solid: Host) -> Host:
        """The nodes after which fluid and solid meet, other than at a closure."""
        following = (np.minimum(np.arange(size) + 1, size - 1) for size in solid.shape)
        changes = [solid != solid.take(each, axis) for axis, each in enumerate(following)]
        if self.terrain:
            changes[-1][..., [gap - 1 for gap in self.terrain.blocks.gaps]] = False
        elif self.closure:
            changes[-1][..., list(self.closure.breaks)] = False
        return reduce(np.logical_or, changes)

    def points(self, axis: int) -> Host:
        """The indices of the nodes and, in a second row, of the half nodes."""
        return np.arange(self.layout.cells[axis]) + np.array([[0.0], [0.5]])

    def bounds(self, axis: int) -> Host:
        """The indices between which lies what each of `points` stands for: its weight in an integral."""
        closure = self.closure if axis == self.grid.ndim - 1 else None
        weights = closure.weights if closure else np.ones((2, self.layout.cells[axis]))
        first = np.array([[0.0 if closure and closure.surface else -0.5], [0.0]])
        return np.asarray(np.hstack([first, weights]).cumsum(axis=1))

    def widths(self, axis: int, stretched: bool = True) -> Host:
        """The length in metres that each of `points` stands for; or would, with no stretch in the layers."""
        if self.terrain and axis == self.grid.ndim - 1:
            widths = self.terrain.spacing * self.terrain.blocks.weights
        else:
            widths = np.diff(self.position(axis, self.bounds(axis)))
        return np.asarray(widths * self.stretch(axis) if stretched else widths)

    def stretch(self, axis: int) -> Host:
        """How much longer a sponge makes each of `points`."""
        longest = self.edges.longest / self.grid.spacing[axis] if self.edges.sponge else 1
        return sponge.stretch(self.layout.cells[axis], self.layers[axis], longest)


def is_isotropic(tensor: tuple[tuple[float, ...], ...]) -> bool:
    return bool(np.array_equal(tensor, tensor[0][0] * np.eye(len(tensor))))


def needs_shear(case: Case) -> bool:
    if case.grid.ndim == 1:
        return False
    medium = case.medium
    if medium.layers:
        solid = not all(layer.is_fluid for layer in layers_on_grid(case))
    else:
        key = "stiffness.c55" if medium.stiffness else "vs"
        solid = key in medium.files or bool(np.any(medium.fields.get(key, 0)))
    shearing = (
        isinstance(source, Moment) and not is_isotropic(source.tensor) for _, source in case.keyed_sources()
    )
    return solid or any(shearing)


def _cells_for(case: Case, top: float, bottom: float) -> float:
    """Those that a layer between two depths, in nodes, should have at least."""
    grid, layers = case.grid, layers_on_grid(case)
    if layers:
        tops = np.array([(np.mean(each.top) - grid.origin[-1]) / grid.spacing[-1] for each in layers])
        inside = (tops < bottom - 1e-9) & (np.append(tops[1:], np.inf) > top + 1e-9)
        speeds = np.array([each.values()["vp"] for each in layers])
    elif top or not case.ground.is_flat:  # an array can only repeat its first nodes
        return 1.0
    else:
        speeds = np.broadcast_to(case.medium.values()["vp"], grid.shape)
        inside = np.arange(grid.shape[-1]) < bottom
    slowness = float(speeds[..., inside].max() / speeds.max())
    return max(
        1.0 if top else 0.5, *(min((bottom - top) / (share * slowness), most) for most, share in THIN_LAYERS)
    )


def _moves(case: Case, interfaces: list[float], refine: bool) -> tuple[dict[float, float], int]:
    """The half node of each interface, with the way from there to its depth; and the cells that are added."""
    moves, inserted, above = {}, 0, (0.0, 0.0) if case.boundary.free_surface else None
    for depth in interfaces:
        place = math.floor(depth) + 0.5 + inserted
        if refine and above:
            more = max(math.floor(above[0] + _cells_for(case, above[1], depth) - place), 0)
            place, inserted = place + more, inserted + more
        moves[place], above = depth - place, (place, depth)
    return moves, inserted


def uneven_mesh(case: Case, edges: Edges, horizons: Horizons) -> Mesh:
    """If only flat surfaces can be followed, the rows stay flat.

    A tilted medium needs a shear strain on each side of every horizon, which only blocks of rows have.
    """
    grid = case.grid
    if (
        horizons.are_flat
        and not case.ground.has_topography
        and not (horizons.followed and case.elasticity.is_tilted)
    ):
        depths = [each.relief.heights.flat[0] for each in horizons.followed if each.number]
        interfaces = [(depth - grid.origin[-1]) / grid.spacing[-1] for depth in depths]
        return replace(build_mesh(case, edges, interfaces), horizons=horizons)
    flat = build_mesh(case, edges, [])
    terrain = Terrain.build(case, horizons, flat.layers[-1])
    cells, ghosts = (*flat.layout.cells[:-1], terrain.blocks.cells), max(terrain.blocks.reach, sponge.REACH)
    layout = replace(flat.layout, cells=cells, ghosts=ghosts, mapped=True)
    return replace(flat, layout=layout, margins=flat.layers, closure=None, horizons=horizons, terrain=terrain)


def build_mesh(case: Case, edges: Edges, interfaces: list[float], refine: bool = True) -> Mesh:
    """Allocates nothing of the grid's size, so that it can serve the estimate of memory.

    With `refine`, thin layers gain cells.
    """
    grid, order, surface = case.grid, case.solver.order, case.boundary.free_surface
    taps = None if case.solver.derivative == "spectral" else difference_taps(order)
    moves, inserted = _moves(case, interfaces, refine)
    cuts = [0] * surface + [int(node) for node in moves] if taps is not None else []
    shape, margins, layers = (*grid.shape[:-1], grid.shape[-1] + inserted), [], []
    for axis, nodes in enumerate(shape):
        absorbing, clear = np.array((0, 0) if case.periodic[axis] else edges.cells[axis]), np.zeros(2, int)
        if cuts and axis == grid.ndim - 1:
            absorbing[0] *= not surface
            room = rows_needed(order) + 1
            needed = np.maximum([(room - cuts[0]) * (not surface), cuts[-1] + room + 1 - nodes], 0)
            absorbing, clear = (absorbing, needed) if edges.sponge else (np.maximum(absorbing, needed), clear)
        if taps is None and absorbing[1]:
            absorbing[1] = next_fast_len(nodes + int(absorbing.sum()), real=True) - nodes - absorbing[0]
        layers.append(tuple(absorbing.tolist()))
        margins.append(tuple((absorbing + clear).tolist()))
    cells = tuple(nodes + sum(margin) for nodes, margin in zip(shape, margins, strict=True))
    breaks = tuple(margins[-1][0] + cut for cut in cuts[surface:])
    closure = Closure(order, cells[-1], surface, breaks) if cuts else None
    ghosts = max(
        0 if taps is None else len(taps), closure.reach + 1 if closure else 0, sponge.REACH * edges.sponge
    )
    knots = np.array([(0.0, 0.0)] * (surface or not moves) + list(moves.items())).T
    layout = Layout(cells, ghosts, case.periodic, needs_shear(case), tiles=case.tiles)
    return Mesh(
        grid, layout, tuple(margins), tuple(layers), taps, closure, knots, inserted, edges, tuple(interfaces)
    )
