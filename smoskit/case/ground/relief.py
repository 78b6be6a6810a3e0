"""A surface between its nodes, and the ways in which heights are resampled and smoothed."""

from functools import cached_property
from typing import Any

import numpy as np

from smoskit.case.grid import Grid
from smoskit.typing import Host

WRAPPED = 16
"""Nodes that are repeated beyond a periodic edge. A spline forgets its ends fourfold with each."""


class Relief:
    """A z for each lateral node: a cubic spline between them, and level beyond the grid."""

    def __init__(self, heights: Host | float, grid: Grid, periodic: bool) -> None:
        self.heights: Host = np.broadcast_to(np.asarray(heights, float), grid.shape[:-1])
        self.grid, self.periodic = grid, periodic
        self.is_flat = not np.ptp(self.heights)

    def through(self, heights: Host | float) -> "Relief":
        return Relief(heights, self.grid, self.periodic)

    def at(self, points: Host) -> Host:
        """The z over or under points, whose last axis begins with the lateral coordinates."""
        if self.is_flat:
            return np.full(points.shape[:-1], self.heights.flat[0])
        shape = np.array(self.heights.shape)
        nodes = (points[..., : len(shape)] - self.grid.origin[:-1]) / self.grid.spacing[:-1]
        return np.asarray(self._spline(nodes % shape if self.periodic else np.clip(nodes, 0, shape - 1)))

    @cached_property
    def finely(self) -> Host:
        """The z at the nodes, and midway between them."""
        lines = [
            start + step / 2 * np.arange(2 * size)
            for start, step, size in zip(
                self.grid.origin, self.grid.spacing, self.heights.shape, strict=False
            )
        ]
        return self.at(lateral_points(lines))

    def differences(self, order: int) -> Host:
        """Of the heights, at each node: the largest beside it, for each lateral axis."""
        parts = []
        for axis in range(self.heights.ndim):
            heights = np.moveaxis(self.heights, axis, 0)
            ends = (heights[-1:], heights[:1]) if self.periodic else (heights[:0], heights[:0])
            sizes = np.abs(np.diff(np.concatenate([ends[0], heights, ends[1]]), order, axis=0))
            if not self.periodic:
                sizes = np.concatenate([0 * heights[:1], sizes, 0 * heights[:1]])
            parts.append(np.moveaxis(np.maximum(sizes[1:], sizes[:-1]) if order == 1 else sizes, 0, axis))
        return np.array(parts)

    @cached_property
    def slopes(self) -> Host:
        """At each node, as a tangent."""
        return np.asarray(np.linalg.norm(self.differences(1).T / self.grid.spacing[:-1], axis=-1).T)

    @cached_property
    def bends(self) -> Host:
        """By how much the slope changes at each node."""
        return np.asarray((self.differences(2).T / self.grid.spacing[:-1]).max(axis=-1).T)

    def place_of(self, values: Host) -> str:
        """Where some values at the nodes are largest, in words."""
        node = np.unravel_index(np.argmax(values), values.shape)
        places = (
            f"{self.grid.axes[axis]} = {self.grid.nodes(axis)[at]:.10g}" for axis, at in enumerate(node)
        )
        return f"{', '.join(places)} m"

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import NdBSpline, make_interp_spline

        extra = WRAPPED * self.periodic
        values, lines = np.pad(self.heights, extra, mode="wrap"), []
        for axis, size in enumerate(values.shape):
            lines.append(make_interp_spline(np.arange(size) - extra, values, k=min(3, size - 1), axis=axis))
            values = np.moveaxis(lines[-1].c, 0, axis)
        return NdBSpline(
            tuple(each.t for each in lines), np.ascontiguousarray(values), [each.k for each in lines]
        )


def above(grid: Grid, heights: Host) -> Host:
    """Whether each node of the grid lies above these heights."""
    return grid.nodes(-1) < heights[..., None]


def lateral_points(lines: list[Host]) -> Host:
    """All combinations of some coordinates along each lateral axis."""
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1) if lines else np.zeros(0)


def resampled(places: Host, heights: Host, wanted: Host, axis: int) -> Host:
    """By a cubic spline through rising `places`, held back where it would overshoot (Hyman 1983)."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    heights = np.moveaxis(heights, axis, -1)
    slopes, chords = CubicSpline(places, heights, axis=-1)(places, 1), np.diff(heights) / np.diff(places)
    before, after = (
        np.concatenate([chords[..., :1], chords], -1),
        np.concatenate([chords, chords[..., -1:]], -1),
    )
    way = np.sign(before + after)
    held = way * np.clip(way * slopes, 0, 3 * np.minimum(np.abs(before), np.abs(after)))
    spline = CubicHermiteSpline(places, heights, np.where(before * after < 0, slopes, held), axis=-1)
    return np.moveaxis(spline(np.clip(wanted, places[0], places[-1])), -1, axis)


def smoothed(heights: Host, length: float, grid: Grid, periodic: bool) -> Host:
    """By a Gaussian whose σ is this many metres. A plane stays as it is."""
    from scipy.ndimage import gaussian_filter1d

    for axis, size in enumerate(heights.shape):
        sigma = min(length / grid.spacing[axis], 4 * size)
        extra = int(4 * sigma + 0.5)
        margins = [(extra, extra) if other == axis else (0, 0) for other in range(heights.ndim)]
        wider = (
            np.pad(heights, margins, "wrap")
            if periodic
            else np.pad(heights, margins, "reflect", reflect_type="odd")
        )
        heights = gaussian_filter1d(wider, sigma, axis).take(range(extra, extra + size), axis)
    return heights


def without_steps(middle: Host, slack: Host | float, periodic: bool) -> Host:
    """The least curved surface within `slack` of a staircase, by the alternating direction method.

    It is found on a wider grid, on which it is free, so that it keeps its slope up to the edges.
    """
    from scipy import fft

    if not np.ptp(middle):
        return middle
    extra = 0 if periodic else 24
    inner = tuple(slice(extra, extra + size) for size in middle.shape)
    room = np.pad(np.broadcast_to(slack, middle.shape), extra, constant_values=np.inf)
    centre = np.pad(middle, extra, mode="edge")
    there, back = (fft.fftn, fft.ifftn) if periodic else (fft.dctn, fft.idctn)
    lines = (np.sin(np.pi * np.arange(size) / size / (2 - periodic)) ** 2 for size in centre.shape)
    gain = 1 / (1 + 2e4 * sum(np.ix_(*lines)) ** 2)
    held, pull = centre, 0 * centre
    for _ in range(600 if middle.ndim == 1 else 200):
        smooth = back(gain * there(held - pull)).real
        # Where a level stretch leaves the surface free, it is drawn to the middle.
        held = np.clip(
            smooth + pull + 0.01 * np.isfinite(room) * (centre - smooth), centre - room, centre + room
        )
        pull = pull + smooth - held
    return np.asarray(smooth[inner])
