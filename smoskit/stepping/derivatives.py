"""Staggered derivatives of the fields.

A derivative is *forward* if it goes from nodes to half nodes, and its opposite is minus its transpose.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smoskit.operators.layout import Layout
from smoskit.operators.stencils import difference_matrix, filter_matrix, filter_taps, midway_taps
from smoskit.operators.vocabulary import Cells, Field, Table, Update, Value, zone
from smoskit.stepping.scheme import Products, Scheme
from smoskit.typing import Host

Reader = Callable[[Cells, int], Value]
"""Gives the values some cells further along an axis."""


class FourierTerm(NamedTuple):
    """A derivative, or a move by half a cell, with its slot in the table that Fourier transforms fill."""

    slot: int
    component: int
    axis: int
    forward: bool
    is_move: bool = False

    @classmethod
    def slope(cls, layout: Layout, component: int, axis: int) -> "FourierTerm":
        return cls(layout.slope_number(component, axis), component, axis, layout.slopes[component, axis][0])


def reader(axis: int, field: Field, factor: Products | None = None) -> Reader:
    """Of a field, or of its product with a coefficient."""

    def read(here: Cells, by: int) -> Value:
        value = here[field.shifted(axis, by)]
        return value if factor is None else value * factor.at(here, axis, by)

    return read


def bands(scheme: Scheme, matrix: sparse.sparray, offsets: range, first: int = 0) -> dict[int, Field]:
    """The diagonals of a matrix that acts along depth, whose first row is that of the cell `first`."""
    entries, values = matrix.tocoo(), np.zeros((len(offsets), matrix.shape[0]))
    values[entries.col - entries.row - offsets.start, entries.row] = entries.data
    table = scheme.layout.profile(scheme.layout.ndim - 1, values, scheme.dtype, first)
    return {k: table[number] for number, k in enumerate(offsets)}


def banded_sum(diagonals: dict[int, Field], read: Reader, here: Cells, _: Value) -> Value:
    return sum(here[band] * read(here, k) for k, band in diagonals.items())


class Derivatives:
    """Finite differences; or Fourier derivatives, which a library has put in `given` before each substep."""

    def __init__(self, scheme: Scheme, fields: Table) -> None:
        layout = self._layout = scheme.layout
        self._fields, self._taps, self._material = fields, scheme.taps, scheme.material
        self._scales = [layout.profile(axis, rows, scheme.dtype) for axis, rows in enumerate(scheme.scales)]
        self._closed = _ClosedRows(scheme) if scheme.closure else None
        self.around_kick: tuple[tuple[Update, ...], tuple[Update, ...]] = ((), ())
        """What each row needs before a kick, and after it and its sources."""
        self.given = layout.table(len(layout.slopes) // 2) if scheme.taps is None else None

    def slope(self, here: Cells, component: int, axis: int) -> Value:
        forward, _ = self._layout.direction(component, axis)
        if self.given:
            difference = here[self.given[self._layout.slope_number(component, axis)]]
        else:
            difference = self.difference(here, component, axis)
        return here[self._scales[axis][int(forward)]] * difference

    def moved(self, here: Cells, move: FourierTerm) -> Value:
        """A field half a cell further on, or back."""
        if self.given:
            return here[self.given[move.slot]]
        return self._midway(here, reader(move.axis, self._fields[move.component]), move.forward)

    def _midway(self, here: Cells, read: Reader, forward: bool) -> Value:
        assert self._taps is not None
        return sum(
            tap * (read(here, k + forward) + read(here, forward - 1 - k))
            for k, tap in enumerate(midway_taps(2 * len(self._taps)).tolist())
        )

    def difference(self, here: Cells, component: int, axis: int, factor: Products | None = None) -> Value:
        """On a unit grid: Σ cₖ (f(k + ½) − f(−k − ½)), except beside a surface or a contact."""
        assert self._taps is not None
        read, (forward, pair) = (
            reader(axis, self._fields[component], factor),
            self._layout.direction(component, axis),
        )
        value = sum(
            tap * (read(here, k + forward) - read(here, forward - 1 - k))
            for k, tap in enumerate(self._taps.tolist())
        )
        if self._closed and axis == self._layout.ndim - 1:
            value = here.where(
                self._closed.zone, value, partial(banded_sum, self._closed.stencils[forward], read)
            )
        if pair >= 0 and (contact := self._material.contact):
            masked = partial(self._masked, read, reader(axis, contact.mask[pair]), axis, forward)
            value = here.where(contact.zone, value, masked)
        return value

    def _masked(self, read: Reader, mask: Reader, axis: int, forward: bool, here: Cells, _: Value) -> Value:
        """The velocity along a fluid's edge jumps, so the mask m cuts the stencil A D₂ there: m A m D₂."""

        def flux(by: int) -> Value:
            terms = (
                weight
                * mask(here, by + k)
                * (read(here, k + 1) - read(here, k) if forward else read(here, by + k))
                for k, weight in self._filter(here, axis, forward, by)
            )
            return sum(terms) * mask(here, by)

        return flux(0) if forward else flux(0) - flux(-1)

    def _filter(self, here: Cells, axis: int, forward: bool, by: int) -> Iterable[tuple[int, Value]]:
        """The offsets and weights of A, in the row of the cell `by` further on."""
        assert self._taps is not None
        if self._closed and axis == self._layout.ndim - 1:
            return ((k, here[band.shifted(axis, by)]) for k, band in self._closed.filters[forward].items())
        weights = filter_taps(self._taps).tolist()
        return ((k, weights[abs(k)]) for k in range(1 - len(weights), len(weights)))


class _ClosedRows:
    """Beside a free surface or a flat interface, each depth has a stencil of its own."""

    def __init__(self, scheme: Scheme) -> None:
        assert scheme.taps is not None and scheme.closure is not None
        layout, change = scheme.layout, scheme.closure.change.tocoo()
        size, top = layout.shape[-1], layout.ghosts
        below = sparse.diags_array((np.arange(size) >= top * scheme.surface).astype(float))
        smooth = below @ filter_matrix(scheme.taps, size, periodic=False) @ below
        smooth += sparse.csr_array((change.data, (change.row + top, change.col + top)), shape=(size, size))
        stencil = smooth @ difference_matrix(size, periodic=False)
        rows = partial(bands, scheme, first=-top)
        self.stencils = [rows(-stencil.T, range(-top, top)), rows(stencil, range(1 - top, top + 1))]
        self.filters = [rows(matrix, range(1 - top, top)) for matrix in (smooth.T, smooth)]
        touched: Host = np.zeros(layout.cells[-1] + 1, bool)
        touched[np.concatenate([change.row, change.col, change.row + 1, change.col + 1])] = True
        touched[0] |= scheme.surface
        self.zone = zone(np.array(touched[:-1], ndmin=layout.ndim))
