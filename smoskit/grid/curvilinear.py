"""The medium averaged over cells that differ from column to column."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from smoskit.case.ground.relief import above
from smoskit.case.medium import voigt
from smoskit.case.medium.elasticity import SLAB
from smoskit.grid.averaging import LayerAverages, kept_margins
from smoskit.grid.mesh import Mesh
from smoskit.grid.rock import Rock
from smoskit.typing import Host


class _Curvilinear(LayerAverages):
    WET = 0.25
    """A curved floor may stray a little into the cell beside it."""

    def __init__(self, rock: Rock, mesh: Mesh, frequency: float) -> None:
        super().__init__(rock, mesh, frequency)
        self._ground = rock.ground

    def _mean(self, values: Host, stagger: tuple[int, ...]) -> Host:
        """In the columns of nodes; and between two of them, along the rows."""
        mesh, columns, half = self._mesh, self._ground.columns, self._depth in stagger
        if self.uniform_rows:
            return self._in_columns(values, columns[(slice(1),) * self._depth], half)
        means = np.concatenate(
            [self._in_columns(self._within(values, part), columns[part], half) for part in self.slabs()]
        )
        means = np.pad(means, [*kept_margins(mesh)[:-1], (0, 0)], mode="edge")
        for axis in set(stagger) - {self._depth}:
            mode = "wrap" if mesh.layout.periodic[axis] else "clip"
            means = (means + means.take(np.arange(1, means.shape[axis] + 1), axis, mode=mode)) / 2  # type: ignore[call-overload]
        return means

    def slabs(self) -> Iterator[slice]:
        shape = self._mesh.grid.shape
        width = shape[0] if self.uniform_rows else max(4 * SLAB // math.prod(shape[1:]), 1)
        return (slice(first, first + width) for first in range(0, shape[0], width))

    def _at_nodes(self, part: slice, values: Host) -> Host:
        if self.uniform_rows:
            return self._mean(values, ())
        return self._in_columns(values, self._ground.columns[part], half=False)

    def _within(self, values: Host, part: slice) -> Host:
        """Those that the columns in a part of the first axis need."""
        return values

    def _in_columns(self, values: Host, columns: Host, half: bool) -> Host:
        """The means in some columns."""
        raise NotImplementedError

    def _cells(self, columns: Host, half: bool) -> tuple[Host, Host]:
        """The z of their tops and of their bottoms."""
        if terrain := self._mesh.terrain:
            upper, lower = terrain.cell_bounds(half)
            return terrain.depths(columns, upper), terrain.depths(columns, lower)
        bounds = self._mesh.position(self._depth, self._mesh.bounds(self._depth)[int(half)])
        return bounds[:-1], bounds[1:]


class CurvedLayers(_Curvilinear):
    def __init__(self, rock: Rock, mesh: Mesh, frequency: float) -> None:
        super().__init__(rock, mesh, frequency)
        strayed = mesh.horizons.strayed
        self.uniform_rows = not strayed or (rock.ground.is_flat and mesh.horizons.are_flat)

    def s_modulus(self, stagger: tuple[int, ...] = ()) -> Host:
        shear = super().s_modulus(stagger)
        return (
            shear * (self._mean(self._s == 0, stagger) <= self.WET)
            if len(stagger) == self._depth == 2
            else shear
        )

    def _in_columns(self, values: Host, columns: Host, half: bool) -> Host:
        upper, lower = self._cells(columns, half)
        total, filled = np.zeros(1), np.zeros(1)
        for value, bottom in zip(values, [*self._ground.tops_at(columns), np.array(np.inf)], strict=True):
            share = np.clip(((bottom[..., None] - upper) / (lower - upper)).round(7), 0, 1)
            total, filled = total + value * (share - filled), share
        return np.broadcast_to(total, (*columns.shape[:-1], total.shape[-1])).copy()


class CurvilinearNodes(_Curvilinear):
    """Each node stands for the cell around it, but for none of that beyond the sea floor."""

    def __init__(self, rock: Rock, mesh: Mesh, frequency: float) -> None:
        super().__init__(rock, mesh, frequency)
        self.uniform_rows = max(rock.shape) == 1

    def s_modulus(self, stagger: tuple[int, ...] = ()) -> Host:
        """Unlike layers, a model may change along any axis, so every mean is harmonic."""
        return self._across(self._s, stagger)

    def shear_entries(self, staggers: tuple[tuple[int, int], ...]) -> Iterator[Host]:
        return map(self._across, self._elasticity.shears(self._frequency), staggers)

    def stiffness(self, frequency: float, part: slice) -> voigt.Matrix:
        matrix = self._elasticity.at(frequency, slice(None) if self.uniform_rows else part)
        return voigt.backus(matrix, self._depth + 1, partial(self._at_nodes, part))

    def _across(self, shear: Host, stagger: tuple[int, ...]) -> Host:
        fluid = self._mean(shear == 0, stagger)
        return np.where(
            fluid > (self.WET if stagger else 0.5), 0, (1 - fluid) * self._harmonic(shear, stagger)
        )

    def _within(self, values: Host, part: slice) -> Host:
        return np.broadcast_to(values, self._mesh.grid.shape)[part]

    def on_surface(self) -> tuple[Host, Host]:
        return self.p_modulus()[..., :1], self.s_modulus()[..., :1]

    def _in_columns(self, values: Host, columns: Host, half: bool) -> Host:
        grid, last = self._mesh.grid, self._mesh.grid.shape[-1] - 1
        if self.uniform_rows:
            return values * np.ones(self._mesh.layout.cells[-1])
        values = values.astype(np.result_type(values.dtype, float))
        before = np.cumsum(values, axis=-1) - values

        def integral(depths: Host, first: Host | int, final: Host | int) -> Host:
            place = np.broadcast_to(
                (depths - grid.origin[-1]) / grid.spacing[-1] + 0.5, (*values.shape[:-1], depths.shape[-1])
            )
            node = np.clip(np.floor(place).astype(int), first, final)
            return np.take_along_axis(before, node, -1) + np.take_along_axis(values, node, -1) * (
                place - node
            )

        def down_to(depths: Host) -> Host:
            if self._ground.floor is None:
                return integral(depths, 0, last)
            floor = self._ground.floor.at(columns)
            wet = above(grid, floor).sum(axis=-1, keepdims=True)
            water = integral(np.minimum(depths, floor[..., None]), 0, np.maximum(wet - 1, 0))
            return water + integral(np.maximum(depths, floor[..., None]), np.minimum(wet, last), last)

        upper, lower = self._cells(columns, half)
        return (down_to(lower) - down_to(upper)) * grid.spacing[-1] / (lower - upper)
