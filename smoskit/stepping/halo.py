"""Provides the exchange of ghost cells between the ranks that share a grid, behind the work inside.

A pass reads a few cells to each side. So the *inside* of a tile, which is that far from other ranks, is
updated while the ghosts are on their way, and the *rim* once they have come.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby, product
from operator import or_
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smoskit.operators.arrays import Box
from smoskit.operators.layout import Layout
from smoskit.operators.trace import Trace
from smoskit.operators.vocabulary import Table
from smoskit.parallel.tiles import Tiles
from smoskit.stepping.derivatives import Derivatives
from smoskit.stepping.program import Pass, Program, Programs
from smoskit.stepping.scheme import Scheme
from smoskit.stepping.state import State
from smoskit.typing import Array

if TYPE_CHECKING:
    from smoskit.stepping.stepper import Stepper


class Slab(NamedTuple):
    """Describes cells that go to another rank, or ghosts that come from it."""

    rank: int
    tag: int
    axis: int
    cells: range


class Reads(NamedTuple):
    """Says what a step reads from other columns.

    It is found by tracing the step, so it holds for any term.
    """

    fields: frozenset[tuple[int, int]]
    """These are the numbers of the fields, each with an axis along which it is read."""
    reach: int

    @classmethod
    def of(cls, step: Program, fields: Table, layout: Layout) -> "Reads":
        updates = (update for stage in step for update in (*stage.updates, *stage.afterword))
        offsets = {
            (fields.number(field.component), axis, abs(by))  # type: ignore[arg-type]
            for update in updates
            for field in Trace(update).reads
            for axis, by in enumerate(field.offset[:-1])
            if by and field.table is fields
        }
        reads = layout.tiles.group.combine(offsets, or_)  # only some ranks have absorbing layers
        return cls(frozenset(read[:2] for read in reads), max(read[2] for read in reads))

    def exchanged(self, stage: Pass, axis: int) -> list[int]:
        """Returns the fields that a pass changes, and that are read from other cells along an axis."""
        return [number for number in stage.changes if (number, axis) in self.fields]


def traffic(scheme: Scheme, tiles: Tiles) -> int:
    """Returns the bytes that the busiest of these tiles sends in a step."""
    whole, state = scheme.layout.whole, State.of(scheme, displacement=False)
    step = Programs(scheme, state, Derivatives(scheme, state.fields)).step
    reads, lateral, total = Reads.of(step, state.fields, scheme.layout), tiles.largest(whole.cells)[:-1], 0
    for axis, stage in product(filter(tiles.splits, range(whole.ndim)), step):
        sides = 2 if whole.periodic[axis] else min(tiles.counts[axis] - 1, 2)
        rows = sides * reads.reach * math.prod(lateral) // lateral[axis]
        total += rows * whole.shape[-1] * len(reads.exchanged(stage, axis))
    return total * np.dtype(scheme.dtype).itemsize


def _slabs(layout: Layout, reach: int, incoming: bool) -> Iterator[Slab]:
    """Returns the slabs to exchange.

    A tile may be narrower than the reach, and its ghosts then come from several ranks.
    """
    tiles, whole = layout.tiles, layout.whole
    for axis, side in product(filter(tiles.splits, range(layout.ndim)), (0, 1)):
        size, mine = whole.cells[axis], tiles.place[axis]
        spans = tiles.spans(axis, size)
        owners = np.repeat(np.arange(len(spans)), list(map(len, spans)))
        for receiver, span in enumerate(spans):
            ghosts = range(span.stop, span.stop + reach) if side else range(span.start - reach, span.start)
            there = (cell for cell in ghosts if whole.periodic[axis] or 0 <= cell < size)
            for (_, sender), group in groupby(there, lambda cell: (cell // size, owners[cell % size])):  # noqa: B023
                if mine != (receiver if incoming else sender):
                    continue
                cells, other = list(group), int(sender if incoming else receiver)
                first = cells[0] - span.start if incoming else cells[0] % size - spans[sender].start
                rank = tiles.rank_at((*tiles.place[:axis], other, *tiles.place[axis + 1 :]))
                tag = (2 * axis + side) * reach + cells[0] - ghosts.start
                yield Slab(rank, tag, axis, range(first, first + len(cells)))


class Halo:
    def __init__(self, stepper: "Stepper") -> None:
        self._stepper, self._layout = stepper, stepper.layout
        self._reads = Reads.of(stepper.programs.step, stepper.state.fields, stepper.layout)
        self._reach, self._group = self._reads.reach, self._layout.tiles.group
        self._outgoing, self._incoming = (
            list(_slabs(self._layout, self._reach, way)) for way in (False, True)
        )
        self._on_device = stepper.xp is np or self._group.takes_device_buffers
        self._buffer, self._stages = cache(self._new_buffer), cache(self._boxes)

    def advance(self, program: Program, first: int, count: int) -> None:
        """Is like `Stepper.advance`. All ghosts have arrived when it returns."""
        stepper, stop = self._stepper, first + count

        def arrive() -> None:
            """Waits for the ghosts that are on their way, of which there are none at first."""

        for start in range(first, stop, stepper.passes_at_once):
            passes = range(start, min(start + stepper.passes_at_once, stop))
            for number, (inside, rim) in zip(passes, self._stages(len(passes)), strict=True):
                stepper.update(program, start, inside)
                arrive()
                for box in rim:
                    stepper.update(program, number, (box,))
                for later in passes if number == passes[-1] else ():
                    stepper.finish(program, later)
                arrive = self._send(program[number % len(program)])
        arrive()

    def _boxes(self, passes: int) -> list[tuple[tuple[Box, ...], list[Box]]]:
        """Returns, for each of one or two passes: what is done inside while it waits, and then its rim.

        Two passes go through the cache together, the second a reach further from the other ranks. Each of
        their exchanges is hidden behind half of that work.
        """
        insides = [self._inside(number * self._reach) for number in range(1, passes + 1)]
        if passes == 1:
            return [((insides[0],), self._rim(insides[0]))]
        axis = self._incoming[0].axis
        middle = self._layout.cells[axis] // 2
        halves = [
            tuple(
                (*box[:axis], box[axis][slice(*ends)], *box[axis + 1 :])
                for box, border in zip(insides, (middle + self._reach, middle), strict=True)
                for ends in [(None, max(border - box[axis].start, 0))[::way]]
            )
            for way in (1, -1)
        ]
        return list(zip(halves, map(self._rim, insides), strict=True))

    def _inside(self, distance: int) -> Box:
        """Returns the cells that lie at least so far from those of other ranks."""
        box = []
        for axis, cells in enumerate(self._layout.cells):
            starts = [slab.cells.start for slab in self._incoming if slab.axis == axis]
            start = min(distance * any(start < 0 for start in starts), cells)
            box.append(range(start, max(cells - distance * any(start > 0 for start in starts), start)))
        return tuple(box)

    def _rim(self, inside: Box) -> list[Box]:
        everywhere = tuple(map(range, self._layout.cells))
        boxes = (
            (*inside[:axis], side, *everywhere[axis + 1 :])
            for axis, cells in enumerate(self._layout.cells)
            for side in (range(inside[axis].start), range(inside[axis].stop, cells))
        )
        return list(filter(all, boxes))

    def _new_buffer(self, slab: Slab, count: int) -> Array:
        shape = (count, *map(len, self._box(slab)[:-1]), self._layout.shape[-1])
        return (
            self._stepper.device.zeros(shape)
            if self._on_device
            else np.zeros(shape, self._stepper.scheme.dtype)
        )

    def _box(self, slab: Slab) -> Box:
        return tuple(
            slab.cells if axis == slab.axis else range(n) for axis, n in enumerate(self._layout.cells)
        )

    def _rows(self, slab: Slab) -> tuple[slice, ...]:
        """Returns a slab's index in a component of the fields."""
        ghosts = self._layout.ghosts
        return (
            *(slice(span.start + ghosts, span.stop + ghosts) for span in self._box(slab)[:-1]),
            slice(None),
        )

    def _send(self, stage: Pass) -> Callable[[], None]:
        """Returns the function that waits for the ghosts, and puts them in place."""
        stepper, device = self._stepper, self._stepper.device
        outgoing, incoming = (
            [
                (slab, components, self._buffer(slab, len(components)))
                for slab in slabs
                if (components := self._reads.exchanged(stage, slab.axis))
            ]
            for slabs in (self._outgoing, self._incoming)
        )
        for slab, components, buffer in outgoing:
            for number, component in enumerate(components):
                values = stepper.fields[(component, *self._rows(slab))]
                buffer[number, ...] = values if self._on_device else device.download(values)
        device.synchronize()
        wait = self._group.post(
            *([(f.rank, f.tag, buffer) for f, _, buffer in messages] for messages in (outgoing, incoming))
        )

        def arrive() -> None:
            wait()
            for slab, components, buffer in incoming:
                values = buffer if self._on_device else device.upload(buffer)
                for number, component in enumerate(components):
                    stepper.fields[(component, *self._rows(slab))] = values[number, ...]
                stepper.receive(self._box(slab), values)

        return arrive
