"""Weights on the computed cells for points anywhere in the grid.

No weight reaches across a free surface or a fluid's edge, where fields jump or bend.
"""

import math
from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse

from smoskit.grid.mesh import Mesh
from smoskit.operators.interpolation import (
    OFFSETS,
    RADIUS,
    fourier_weights,
    line_matrix,
    scattered_weights,
    split,
    window_weights,
)
from smoskit.operators.layout import Layout
from smoskit.parallel.tiled import Tiled, tile_of
from smoskit.typing import Host

ON_INTERFACE = 1e-4
"""A point within this many cells of a sea floor lies on it."""
CHUNK = 1024
"""Points whose weights are found at a time, which bounds the memory of their windows."""
NEIGHBOURS = {1: 4, 2: 24, 3: 64}
"""Samples that serve a point beside an uneven sea floor."""
TAIL = 8.5
"""A Gaussian is cut off at this many σ, where it falls below the rounding of float64."""


def pick(values: Host, indices: list[Host]) -> Host:
    """Index an array that may have a single entry along some axes."""
    own = (index if size > 1 else 0 * index for index, size in zip(indices, values.shape, strict=True))
    return np.asarray(values[tuple(own)])


class Nearby:
    """Looks up an array of the whole grid, rightly for any point that has weights on this rank's cells."""

    def __init__(self, layout: Layout, values: Host) -> None:
        self._layout, self._rim = layout, (2 * RADIUS + layout.ghosts + 4) * isinstance(values, Tiled)
        self._values = layout.part.around(tile_of(values), self._rim) if self._rim else values

    def __call__(self, indices: list[Host]) -> Host:
        if self._rim:
            cells = zip(self._layout.in_part(indices), self._values.shape, strict=True)
            indices = [np.clip(index + self._rim, 0, size - 1) for index, size in cells]
        return pick(self._values, indices)


def outer(factors: list[Host], operation: np.ufunc) -> Host:
    """Combine one row for each point and axis into one flat row for each point."""
    return reduce(lambda a, b: operation(a[:, :, None], b[:, None, :]).reshape(len(a), -1), factors)


def _shifted(indices: list[Host], stagger: tuple[int, ...]) -> list[Host]:
    return [index - 0.5 * (axis in stagger) for axis, index in enumerate(indices)]


class Points:
    """Rows of weights. A `stagger` lists the axes along which samples lie half a cell beyond the nodes."""

    def __init__(self, mesh: Mesh, solid: Host | None) -> None:
        self._mesh, self._layout = mesh, mesh.layout
        self._solid = None if solid is None else Nearby(mesh.layout, solid)
        self._strides = [int(np.prod(self._layout.cells[axis + 1 :])) for axis in range(self._layout.ndim)]
        self.uses_fourier = mesh.taps is None and all(self._layout.periodic) and solid is None

    def locate(self, positions: Host, kind: str) -> list[Host]:
        """Their indices among the nodes, for each axis."""
        return [self._mesh.index(axis, column) for axis, column in enumerate(positions.T)]

    def coordinates(self, positions: Host, stagger: tuple[int, ...]) -> list[Host]:
        return _shifted(self.locate(positions, ""), stagger)

    def at(self, positions: Host, stagger: tuple[int, ...], kind: str) -> sparse.csr_array:
        """A row for each position, for a field of this kind.

        On a sea floor, pressure is the fluid's and all else the solid's.
        """
        if self.uses_fourier:
            lines = map(fourier_weights, self.coordinates(positions, stagger), self._layout.cells)
            return sparse.csr_array(outer(list(lines), np.multiply))
        chunks = (positions[start : start + CHUNK] for start in range(0, len(positions), CHUNK))
        rows = [self._local(chunk, stagger, kind) for chunk in chunks]
        return (
            sparse.vstack(rows, format="csr")
            if rows
            else sparse.csr_array((0, math.prod(self._layout.cells)))
        )

    def spread(self, position: Host, sigma: float, stagger: tuple[int, ...]) -> sparse.csr_array:
        """One row: the mean under a Gaussian, or under the part of it below a free surface."""
        lines = [self._gaussian(axis, centre, sigma, axis in stagger) for axis, centre in enumerate(position)]
        return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, format="csr"), lines))

    def _gaussian(self, axis: int, centre: float, sigma: float, half: bool) -> sparse.csr_array:
        mesh, cells, periodic = self._mesh, self._layout.cells[axis], self._layout.periodic[axis]
        spacing = mesh.grid.spacing[axis]
        start, stop = centre - TAIL * sigma, centre + TAIL * sigma
        top, bottom = mesh.position(axis, np.array([0.0, cells - 1.0]))
        cut = mesh.surface and axis == mesh.grid.ndim - 1 and start < top
        if not periodic:
            start, stop = max(start, top), min(stop, bottom)
        if sigma >= spacing and not cut:  # the samples themselves integrate it to rounding
            first, last = mesh.index(axis, np.array([start, stop]))
            index = np.arange(np.ceil(first), np.floor(last) + 1) + 0.5 * half
            places = mesh.position(axis, index)
            shares = mesh.position(axis, index + 0.5) - mesh.position(axis, index - 0.5)
        else:
            edges = np.linspace(start, stop, max(400, int(16 * (stop - start) / spacing)))
            places, shares = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        shares = shares * np.exp(-0.5 * ((places - centre) / sigma) ** 2)
        shares /= shares.sum() if cut else sigma * np.sqrt(2 * np.pi)
        coordinates = mesh.index(axis, places) - 0.5 * half
        if self.uses_fourier and sigma < spacing:
            return sparse.csr_array(shares[None] @ fourier_weights(coordinates, cells))
        return sparse.csr_array(shares[None] @ line_matrix(coordinates, cells, periodic))

    def _local(self, positions: Host, stagger: tuple[int, ...], kind: str) -> sparse.csr_array:
        layout, indices = self._layout, self.locate(positions, kind)
        bases, fractions = zip(*map(split, _shifted(indices, stagger)), strict=True)
        windows = [self._within(axis, base[:, None] + OFFSETS) for axis, base in enumerate(bases)]
        bounds = [
            [np.full(len(base), OFFSETS[0]), np.full(len(base), OFFSETS[-1])]
            if periodic
            else [np.maximum(-base, OFFSETS[0]), np.minimum(cells - 1 - base, OFFSETS[-1])]
            for base, cells, periodic in zip(bases, layout.cells, layout.periodic, strict=True)
        ]
        in_solid = None if self._solid is None else self._in_solid(indices, kind == "pressure")
        first, last = self._segment(indices, in_solid, layout.ndim - 1 in stagger, kind) - bases[-1]
        bounds[-1] = [np.maximum(bounds[-1][0], first), np.minimum(bounds[-1][1], last)]
        uneven = {}
        if in_solid is not None:
            allowed = self._allowed(windows, bounds, stagger, in_solid)
            uneven = _keep_to_one_side(allowed, np.transpose(fractions), bounds)
        weights = [
            window_weights(fraction, *bound) for fraction, bound in zip(fractions, bounds, strict=True)
        ]
        weights[-1] += self._near_ends(indices[-1], layout.ndim - 1 in stagger)
        for point in uneven:
            weights[0][point] = 0
        used = [line.any(axis=0) for line in weights]
        values = outer([line[:, keep] for line, keep in zip(weights, used, strict=True)], np.multiply)
        flat = outer(
            [each[:, keep] * stride for each, keep, stride in zip(windows, used, self._strides, strict=True)],
            np.add,
        )
        rows, columns = np.nonzero(values)
        entries = [(values[rows, columns], rows, flat[rows, columns])]
        for point, (places, own) in uneven.items():
            cells = sum(
                window[point, place] * stride
                for window, place, stride in zip(windows, places.T, self._strides, strict=True)
            )
            entries.append((own, np.full(len(own), point), np.asarray(cells)))
        values, rows, flat = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, flat)), shape=(len(positions), int(np.prod(layout.cells))))

    def _near_ends(self, index: Host, half: bool) -> Host | float:
        """What the weights along depth gain beside a closure."""
        return 0.0

    def _segment(self, indices: list[Host], in_solid: Host | None, half: bool, kind: str) -> Host:
        """The first and last samples between the closed interfaces above and below each point.

        Those on an interface serve both sides, but for shear strain, which jumps there.
        """
        nearest = [
            self._within(axis, np.floor(index + 0.5 + ON_INTERFACE).astype(int))
            for axis, index in enumerate(indices)
        ]
        node = nearest[-1] if self._solid is None else nearest[-1] - (self._solid(nearest) != in_solid)
        far = 2 * self._layout.cells[-1] + len(OFFSETS)
        breaks = np.array([-far, *(self._mesh.closure.breaks if self._mesh.closure else ()), far])
        below = np.searchsorted(breaks, node)
        jumps = half and kind == "strain"
        return np.array([breaks[below - 1] + (jumps or not half), breaks[below] - jumps])

    def _within(self, axis: int, index: Host) -> Host:
        cells = self._layout.cells[axis]
        return np.asarray(index % cells if self._layout.periodic[axis] else np.clip(index, 0, cells - 1))

    def _in_solid(self, indices: list[Host], from_fluid: bool) -> Host:
        """A point belongs to its nearest node; between a fluid and a solid one, to the side preferred."""
        assert self._solid is not None
        nearest = [
            [
                self._within(axis, np.floor(index + 0.5 + nudge).astype(int))
                for nudge in (-ON_INTERFACE, ON_INTERFACE)
            ]
            for axis, index in enumerate(indices)
        ]
        solid = [self._solid(list(corner)) for corner in product(*nearest)]
        return np.asarray(np.all(solid, axis=0) if from_fluid else np.any(solid, axis=0))

    def _allowed(
        self, windows: list[Host], bounds: list[list[Host]], stagger: tuple[int, ...], in_solid: Host
    ) -> Host:
        """Which samples of each point's window touch a node of the point's own side."""
        assert self._solid is not None
        ndim = len(windows)

        def spread_out(rows: Host, axis: int) -> Host:
            return rows.reshape(len(rows), *(-1 if other == axis else 1 for other in range(ndim)))

        touched = (
            [spread_out(self._within(axis, window + by), axis) for by in range(1 + (axis in stagger))]
            for axis, window in enumerate(windows)
        )
        sides = (self._solid(list(nodes)) == spread_out(in_solid[:, None], 0) for nodes in product(*touched))
        allowed: Host = reduce(np.logical_or, sides)
        for axis, (first, last) in enumerate(bounds):
            allowed &= spread_out((first[:, None] <= OFFSETS) & (last[:, None] >= OFFSETS), axis)
        return allowed


def _keep_to_one_side(
    allowed: Host, fractions: Host, bounds: list[list[Host]]
) -> dict[int, tuple[Host, Host]]:
    """Narrow the `bounds` of points whose allowed samples form a box; give the others samples and weights."""
    uneven, known = {}, {}
    for point in np.flatnonzero(~allowed.reshape(len(allowed), -1).all(axis=1)):
        key = (allowed[point].tobytes(), fractions[point].round(9).tobytes())
        if key not in known:
            places = np.argwhere(allowed[point])
            first, last = places.min(axis=0), places.max(axis=0)
            if len(places) == np.prod(last - first + 1):
                known[key] = (True, OFFSETS[first], OFFSETS[last])
            else:
                offsets = OFFSETS[places] - fractions[point]
                nearest = np.argsort((offsets**2).sum(axis=1), kind="stable")[: NEIGHBOURS[allowed.ndim - 1]]
                known[key] = (False, places[nearest], scattered_weights(offsets[nearest]))
        is_box, one, other = known[key]
        if is_box:
            for bound, low, high in zip(bounds, one, other, strict=True):
                bound[0][point], bound[1][point] = low, high
        else:
            uneven[int(point)] = (one, other)
    return uneven
