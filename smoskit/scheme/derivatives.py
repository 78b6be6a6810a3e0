"""Staggered derivatives of the fields.

A derivative is *forward* if it goes from nodes to half nodes, and its opposite is minus its transpose.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy import sparse

from smoskit.scheme.coefficients import Scheme
from smoskit.scheme.stencils import difference_matrix, filter_matrix, filter_taps
from smoskit.scheme.vocabulary import Cells, Field, Table, Value, zone
from smoskit.typing import Host


class Derivatives:
    """Finite differences; or Fourier derivatives, which a library has put in `given` before each substep."""

    def __init__(self, scheme: Scheme, fields: Table) -> None:
        layout = self._layout = scheme.layout
        self._fields, self._taps, self._material = fields, scheme.taps, scheme.material
        self._scales = [layout.profile(axis, rows, scheme.dtype) for axis, rows in enumerate(scheme.scales)]
        self._closed = _ClosedRows(scheme) if scheme.closure else None
        self.given = layout.table(len(layout.slopes) // 2) if scheme.taps is None else None

    def slope(self, here: Cells, component: int, axis: int) -> Value:
        forward, _ = self._layout.slopes[component, axis]
        if self.given:
            difference = here[self.given[self._layout.slope_number(component, axis)]]
        else:
            difference = self.difference(here, component, axis)
        return here[self._scales[axis][int(forward)]] * difference

    def difference(self, here: Cells, component: int, axis: int) -> Value:
        """On a unit grid: Σ cₖ (f(k + ½) − f(−k − ½)), except beside a surface or a contact."""
        assert self._taps is not None
        field, (forward, pair) = self._fields[component], self._layout.direction(component, axis)
        value = sum(
            tap * (here[field.shifted(axis, k + forward)] - here[field.shifted(axis, forward - 1 - k)])
            for k, tap in enumerate(self._taps.tolist())
        )
        if self._closed and axis == self._layout.ndim - 1:
            value = here.where(self._closed.zone, value, partial(self._closed.difference, field, forward))
        if pair >= 0 and (contact := self._material.contact):
            masked = partial(self._masked, field, contact.mask[pair], axis, forward)
            value = here.where(contact.zone, value, masked)
        return value

    def _masked(self, field: Field, mask: Field, axis: int, forward: bool, here: Cells, _: Value) -> Value:
        """The velocity along a fluid's edge jumps, so the mask m cuts the stencil A D₂ there: m A m D₂."""

        def at(which: Field, by: int) -> Value:
            return here[which.shifted(axis, by)]

        def flux(by: int) -> Value:
            terms = (
                weight
                * at(mask, by + k)
                * (at(field, k + 1) - at(field, k) if forward else at(field, by + k))
                for k, weight in self._filter(here, axis, forward, by)
            )
            return sum(terms) * at(mask, by)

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

        def bands(matrix: sparse.csr_array, offsets: range) -> dict[int, Field]:
            entries, values = matrix.tocoo(), np.zeros((len(offsets), size))
            values[entries.col - entries.row - offsets.start, entries.row] = entries.data
            table = layout.profile(layout.ndim - 1, values, scheme.dtype, first=-top)
            return {k: table[number] for number, k in enumerate(offsets)}

        self.stencils = [bands(-stencil.T, range(-top, top)), bands(stencil, range(1 - top, top + 1))]
        self.filters = [bands(matrix, range(1 - top, top)) for matrix in (smooth.T, smooth)]
        touched: Host = np.zeros(layout.cells[-1] + 1, bool)
        touched[np.concatenate([change.row, change.col, change.row + 1, change.col + 1])] = True
        touched[0] |= scheme.surface
        self.zone = zone(np.array(touched[:-1], ndmin=layout.ndim))

    def difference(self, field: Field, forward: bool, here: Cells, _: Value) -> Value:
        axis = len(field.offset) - 1
        return sum(here[band] * here[field.shifted(axis, k)] for k, band in self.stencils[forward].items())
