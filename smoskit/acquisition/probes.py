"""Linear maps from the stored fields to values at points. Sources are their transposes."""

from collections.abc import Callable
from functools import partial, reduce
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse

from smoskit.acquisition.curvilinear import points_of
from smoskit.acquisition.points import outer, pick
from smoskit.case.acquisition.fibre import Fibre
from smoskit.case.acquisition.fields import Quantity
from smoskit.operators.closure import closed_filter
from smoskit.operators.interpolation import fourier_weights
from smoskit.operators.layout import Layout, look_up, stagger_of
from smoskit.operators.stencils import banded, difference_matrix, difference_taps, midway
from smoskit.plan.plan import Plan
from smoskit.stepping.scheme import FourierSampling, Sampling
from smoskit.typing import Host

Rows: TypeAlias = sparse.csr_array
"""Weights on the computed cells, a row a point."""
Terms: TypeAlias = list[tuple[int, Rows]]
"""Rows on some components of the fields, which add up."""
Weigher = Callable[[tuple[int, ...]], Rows]
"""Gives the rows of some points for a field with a given stagger."""


def stress_terms(layout: Layout, quantity: Quantity) -> list[tuple[int, float]]:
    """The stored components that make up a velocity, a stress or the pressure, with their factors."""
    if quantity.kind == "pressure":
        return [(layout.stress(a, a), -1 / layout.normals) for a in range(layout.normals)]
    if len(quantity.axes) == 1:
        return [(quantity.axes[0], 1.0)]
    a, b = quantity.axes
    return [(layout.stress(a, b), 1.0)] if a == b or layout.solid else []


def combined(rows: Rows, factors: Host, targets: Host, count: int) -> Rows:
    """Each row, times its factor, is added to one of `count` rows.

    A product of sparse matrices would take scratch space for every cell of the grid.
    """
    entries = rows.tocoo()
    places = (targets[entries.row], entries.col)
    return sparse.csr_array((entries.data * factors[entries.row], places), (count, rows.shape[1]))


def in_storage(layout: Layout, rows: Rows) -> Rows:
    """The weights on this rank's own cells, by their places in a stored component."""
    places = layout.stored(rows.indices)
    mine = places >= 0
    starts = np.append(0, np.cumsum(mine))[rows.indptr]
    return sparse.csr_array((rows.data[mine], places[mine], starts), shape=(rows.shape[0], layout.size))


class Probes:
    """Strain is the physical one, unless it is to be `as_stepped`: with the slip of a fluid, and in a
    spectral run with the whole of each Fourier derivative."""

    def __init__(self, plan: Plan, as_stepped: bool = False) -> None:
        self._plan, self._layout, self._as_stepped = plan, plan.mesh.layout, as_stepped
        self.points = points_of(plan)

    def sampling(self, quantity: Quantity, positions: Host) -> Sampling | FourierSampling:
        """Receivers of a field. The motion and its gradients are all sampled from the velocity."""
        if self.points.uses_fourier:
            return self._fourier(quantity, positions)
        return self.padded(self.terms(quantity, positions), len(positions))

    def terms(self, quantity: Quantity, positions: Host) -> Terms:
        """The weights of `sampling`."""
        if self.points.uses_fourier:
            return [
                (component, sparse.csr_array(outer([each.T for each in lines], np.multiply)))
                for component, lines in self._fourier(quantity, positions).terms
            ]

        def weigh(stagger: tuple[int, ...]) -> Rows:
            return self.points.at(positions, stagger, quantity.sampled_as)

        if stretches := quantity.stretches(self._layout.ndim):
            return self.strain_rate([term for axes in stretches for term in self.strain(weigh, *axes)])
        rows = weigh(stagger_of(quantity.axes))
        if quantity.is_gradient:
            slopes = quantity.slopes(self._layout.ndim)
            return [(each, factor * self._differentiated(rows, each, axis)) for each, factor, axis in slopes]
        return [(component, factor * rows) for component, factor in stress_terms(self._layout, quantity)]

    def along(self, fibre: Fibre, chosen: Host) -> Terms:
        """The weights of the `chosen` channels of a fibre."""
        channels, points, vectors = fibre.gauges()
        used, terms = chosen[channels], []
        channels, points, vectors = (np.cumsum(chosen) - 1)[channels[used]], points[used], vectors[used]
        for axis in range(self._layout.ndim):
            rows = self.points.at(points, (axis,), "velocity")
            terms.append((axis, combined(rows, vectors[:, axis], channels, int(chosen.sum()))))
        return terms

    def strain(self, weigh: Weigher, a: int, b: int) -> list[tuple[tuple[int, int], Rows]]:
        """ε_ab at points, as weights on the strains that the step works with."""
        rows, ratios = weigh(stagger_of((a, b))), self._plan.phases.surface_ratios
        if ratios is None or (a, b) != (self._layout.ndim - 1,) * 2:
            return [((a, b), rows)]
        below = self.scaled(rows, lambda index: index[-1] > 0)
        return [((a, b), below), *self._on_surface(rows, [-each.real for each in ratios])]

    def lagging(self, weigh: Weigher) -> list[tuple[tuple[int, int], Rows]]:
        """What ε_zz gains from a free surface, once it is `lagged`."""
        assert self._plan.phases.surface_ratios is not None
        return self._on_surface(weigh(()), [-each.imag for each in self._plan.phases.surface_ratios])

    def _on_surface(self, rows: Rows, factors: list[Host]) -> list[tuple[tuple[int, int], Rows]]:
        """The weights on a free surface, times a factor for the stretch along each lateral axis."""
        top = self.scaled(rows, lambda index: index[-1] == 0)
        top.eliminate_zeros()
        return [((c, c), self.scaled(top, partial(pick, each))) for c, each in enumerate(factors)]

    def lag_sampling(self, positions: Host) -> Sampling:
        terms = self.lagging(lambda stagger: self.points.at(positions, stagger, "strain"))
        return self.padded(self.strain_rate(terms), len(positions))

    def scaled(self, rows: Rows, factor: Callable[[list[Host]], Host]) -> Rows:
        """Multiply each weight by a function of its cell's indices."""
        index = list(np.unravel_index(np.asarray(rows.indices), self._layout.cells))
        return sparse.csr_array(
            (rows.data * factor(index), rows.indices, rows.indptr), shape=rows.shape, copy=True
        )

    def scaled_here(self, rows: Rows, factor: Callable[[list[Host]], Host]) -> Rows:
        """Likewise by a coefficient of the scheme, which a rank knows only in and beside its own cells."""
        return self.scaled(rows, lambda index: factor(self._layout.in_part(index)))

    def by_volume(self, rows: Rows, component: int, power: int) -> Rows:
        """Multiply each weight by a power of its cell's volume, in the state's units."""
        mesh, mapping, stagger = self._plan.mesh, self._plan.scheme.mapping, self._layout.stagger(component)
        unit = self._plan.units.speed * self._plan.scheme.step

        def volumes(index: list[Host]) -> Host:
            widths = (mesh.widths(axis)[int(axis in stagger), each] / unit for axis, each in enumerate(index))
            heights = (
                mapping.height(stagger, len(index)).look_up(self._layout.in_part(index)) if mapping else 1
            )
            return np.asarray(reduce(np.multiply, widths) * heights) ** power

        return self.scaled(rows, volumes)

    def strain_rate(self, strains: list[tuple[tuple[int, int], Rows]]) -> Terms:
        return [
            (component, 0.5 * self._differentiated(rows, component, axis))
            for (c, d), rows in strains
            for component, axis in ((c, d), (d, c))
        ]

    def _differentiated(self, rows: Rows, component: int, axis: int) -> Rows:
        """Turn weights on the derivative of a velocity, in 1/m, into weights on the velocity."""
        mapping, layout, depth = self._plan.scheme.mapping, self._layout, self._layout.ndim - 1
        if mapping is None:
            return self._along_rows(rows, component, axis)
        forward, half = component != axis, component == depth
        matrices, height = (
            (mapping.blocks if self._as_stepped else mapping.blocks.without_slip).matrices,
            mapping.height(stagger_of((component, axis)), layout.ndim),
        )
        widths = self._plan.mesh.widths(axis)[int(forward)]
        own = self.scaled(rows, lambda index: 1 / widths[index[axis]] / height.look_up(layout.in_part(index)))
        if axis == depth:
            return self._through(own, matrices[half, forward], depth)
        own = self.scaled_here(own, mapping.rises[axis, component].look_up)
        own = self._through(
            own,
            banded(midway(mapping.blocks.order, forward), layout.cells[axis], layout.periodic[axis]),
            axis,
        )
        own = self.scaled(own, lambda index: mapping.inverse_widths[int(half), index[depth]])
        return self._along_rows(rows, component, axis) - self._through(own, matrices[half, half], depth)

    def _along_rows(self, rows: Rows, component: int, axis: int) -> Rows:
        mesh, layout, contact = self._plan.mesh, self._layout, self._plan.scheme.material.contact
        cells, periodic, forward = layout.cells[axis], layout.periodic[axis], component != axis
        taps = difference_taps(16) if mesh.taps is None else mesh.taps
        smooth = closed_filter(taps, cells, periodic, mesh.closure if axis == layout.ndim - 1 else None)
        difference = difference_matrix(cells, periodic)
        if mesh.taps is None and self._as_stepped:
            smooth = sparse.csr_array(
                linalg.circulant(np.fft.irfft(1 / np.sinc(np.fft.rfftfreq(cells)), cells))
            )
            difference = difference_matrix(cells, periodic=True)
        rows = self.scaled(rows, lambda index: 1 / mesh.widths(axis)[int(forward), index[axis]])
        if not forward:
            return self._through(rows, sparse.csr_array(-(smooth @ difference).T), axis)

        def masked(values: Rows) -> Rows:
            if contact is None:
                return values
            own = contact.mask[layout.pair(component, axis)]
            return self.scaled_here(values, partial(look_up, own))

        return self._through(masked(self._through(masked(rows), smooth, axis)), difference, axis)

    def _through(self, rows: Rows, matrix: sparse.csr_array, axis: int) -> Rows:
        """Multiply rows by a matrix that acts along one axis."""
        entries, stride = rows.tocoo(), int(np.prod(self._layout.cells[axis + 1 :]))
        place = entries.col // stride % self._layout.cells[axis]
        reached = matrix[place].tocoo()
        columns = entries.col[reached.row] + (reached.col - place[reached.row]).astype(np.int64) * stride
        values = entries.data[reached.row] * reached.data
        return sparse.csr_array((values, (entries.row[reached.row], columns)), shape=rows.shape)

    def padded(self, terms: Terms, count: int) -> Sampling:
        """Rows of equal length, filled out with zero weights. They have only this rank's cells."""
        layout = self._plan.scheme.layout
        merged: dict[int, Rows] = {}
        for component, given in terms:
            rows = in_storage(layout, given)
            merged[component] = rows + merged[component] if component in merged else rows
        width = int(np.max(sum(np.diff(rows.indptr) for rows in merged.values()), initial=1))
        indices: Host = np.zeros((count, width), np.int64)
        weights: Host = np.zeros((count, width), self._plan.scheme.dtype)
        filled = np.zeros(count, int)
        for component, rows in merged.items():
            lengths = np.diff(rows.indptr)
            point = np.repeat(np.arange(count), lengths)
            column = np.arange(rows.nnz) + (filled - rows.indptr[:-1])[point]
            indices[point, column] = component * layout.size + rows.indices.astype(np.int64)
            weights[point, column] = rows.data
            filled += lengths
        return Sampling(indices, weights)

    def _fourier(self, quantity: Quantity, positions: Host) -> FourierSampling:
        layout, spacing = self._layout, self._plan.mesh.grid.spacing
        if quantity.is_gradient:
            terms = [
                (each, factor / spacing[axis], axis) for each, factor, axis in quantity.slopes(layout.ndim)
            ]
        else:
            terms = [(component, factor, -1) for component, factor in stress_terms(layout, quantity)]
        products = []
        for component, factor, differentiated in terms:
            coordinates = self.points.coordinates(positions, layout.stagger(component))
            lines = [
                fourier_weights(each, layout.cells[axis], axis == differentiated).T
                for axis, each in enumerate(coordinates)
            ]
            products.append((component, (factor * lines[0], *lines[1:])))
        return FourierSampling(tuple(products), len(positions))
