"""Derivatives on a grid whose rows follow uneven ground. Components stay horizontal and vertical.

With the height J of a cell and the rise r of a row, a velocity has the slopes

    ∂/∂x = D − (r/J) P C,        ∂/∂z = D/J,

where D is the staggered difference, C the difference along depth in place, and P moves a field sideways by
half a cell. The force is minus the transpose of these, weighted by J. So energy is conserved whatever the
shape:

    ∂/∂x = (D J − C P r)/J.

P C reaches along two axes, so its first half is kept in the spare components. C stays within a row, so both
halves are found while the kick has that row in the cache.
"""

from functools import partial

import numpy as np
from scipy import sparse

from smoskit.operators.blocks import Way, plain
from smoskit.operators.layout import stagger_of
from smoskit.operators.midway import plain_move, to_nodes
from smoskit.operators.stencils import stencil
from smoskit.operators.vocabulary import Cells, Field, Table, Value, zone
from smoskit.stepping.derivatives import Derivatives, FourierTerm, banded_sum, bands, reader
from smoskit.stepping.scheme import Products, Scheme


class MappedDerivatives(Derivatives):
    def __init__(self, scheme: Scheme, fields: Table) -> None:
        super().__init__(scheme, fields)
        assert scheme.mapping is not None
        mapping, layout = scheme.mapping, scheme.layout
        self._mapping = mapping
        self._depth, self._level = layout.ndim - 1, mapping.is_level
        self._spares = [fields[fields.shape[0] - layout.ndim + b] for b in range(layout.ndim)]
        self._inverse_widths = layout.profile(self._depth, mapping.inverse_widths, scheme.dtype)
        matrices = mapping.blocks.matrices
        self._of_velocity = {way: _Downwards(scheme, way, each) for way, each in matrices.items()}
        self._of_stress = {
            way[::-1]: _Downwards(scheme, way[::-1], -each.T) for way, each in matrices.items()
        }
        if not self._level:
            self.around_kick = ((self._prepare_stress,), (self._prepare_velocity,))
        if layout.tilted:
            move, plain = to_nodes(mapping.blocks), plain_move(mapping.blocks.order, layout.cells[-1])
            self._moves = [_Closed(scheme, move, plain), _Closed(scheme, move.T, plain.T)]

    def moved(self, here: Cells, move: FourierTerm) -> Value:
        value = super().moved(here, move)
        if move.axis < self._depth:
            return value
        return self._moves[move.forward](here, self._fields[move.component], value)

    def slope(self, here: Cells, component: int, axis: int) -> Value:
        return (self._velocity_slope if component < self._layout.ndim else self._stress_slope)(
            here, component, axis
        )

    def _prepare_velocity(self, here: Cells) -> None:
        """C v"""
        for b in range(self._depth + self._layout.solid):
            self.find_spare(here, b)

    def find_spare(self, here: Cells, b: int) -> None:
        here[self._spares[b]] = self._in_place(here, self._of_velocity, self._fields[b], b)

    def _velocity_slope(self, here: Cells, b: int, a: int) -> Value:
        forward, stagger = a != b, stagger_of((a, b))
        if a == self._depth:
            difference = self._of_velocity[not forward, forward](here, self._fields[b])
            return here[self._scales[a][int(forward)]] * difference * self._over_height(here, stagger)
        if self._level:
            return here[self._scales[a][int(forward)]] * self.difference(here, b, a)
        tilt = self._mapping.rises[a, b].at(here) * self._over_height(here, stagger)
        moved = self._midway(here, reader(a, self._spares[b]), forward)
        return here[self._scales[a][int(forward)]] * (self.difference(here, b, a) - tilt * moved)

    def _prepare_stress(self, here: Cells) -> None:
        """P r σ, summed over the lateral axes."""
        layout = self._layout
        for b in range(self._depth + layout.solid):
            here[self._spares[b]] = sum(
                here[self._scales[a][int(a == b)]]
                * self._midway(
                    here, reader(a, self._fields[layout.stress(a, b)], self._mapping.rises[a, b]), a == b
                )
                for a in range(self._depth)
                if a == b or layout.solid
            )

    def _stress_slope(self, here: Cells, component: int, a: int) -> Value:
        """The whole of C P r σ goes with the normal stress."""
        forward, pair = self._layout.slopes[component, a]
        b = a if pair < 0 else sum(self._layout.pairs[pair]) - a
        if a == self._depth:
            difference = self._of_stress[not forward, forward](here, self._fields[component])
        else:
            difference = self.difference(here, component, a, self._height(stagger_of((a, b))))
        value = here[self._scales[a][int(forward)]] * difference
        if a == b and not self._level and (b < self._depth or self._layout.solid):
            value = value - self._in_place(here, self._of_stress, self._spares[b], b)
        return value * self._over_height(here, (b,))

    def _in_place(self, here: Cells, ways: dict[Way, "_Downwards"], field: Field, b: int) -> Value:
        """C, in the rows of the velocity b."""
        half = int(b == self._depth)
        return here[self._inverse_widths[half]] * ways[half, half](here, field)

    def _height(self, stagger: tuple[int, ...]) -> Products:
        return self._mapping.height(stagger, self._layout.ndim)

    def _over_height(self, here: Cells, stagger: tuple[int, ...]) -> Value:
        return 1 / self._height(stagger).at(here)


class _Closed:
    """The rows in which a matrix that acts along depth differs from a plain one."""

    def __init__(self, scheme: Scheme, matrix: sparse.sparray, plain: sparse.sparray) -> None:
        self._zone = zone(np.array(abs(matrix - plain).sum(axis=1) > 1e-13, ndmin=scheme.layout.ndim))
        rows, columns = matrix.nonzero()
        self._bands = bands(
            scheme, matrix, range(int((columns - rows).min()), int((columns - rows).max()) + 1)
        )

    def __call__(self, here: Cells, field: Field, plain: Value) -> Value:
        return here.where(
            self._zone, plain, partial(banded_sum, self._bands, reader(len(field.offset) - 1, field))
        )


class _Downwards:
    """A difference along depth: the plain stencil, but in the rows where a matrix says otherwise."""

    def __init__(self, scheme: Scheme, way: Way, matrix: sparse.sparray) -> None:
        assert scheme.mapping is not None
        order, self._shift = scheme.mapping.blocks.order, way[1] - way[0]
        self._taps = {k: tap for k, tap in stencil(order, self._shift).items() if k > min(self._shift, 0)}
        self._closed = _Closed(scheme, matrix, plain(order, way, matrix.shape[0]))

    def __call__(self, here: Cells, field: Field) -> Value:
        read = reader(len(field.offset) - 1, field)
        value = sum(tap * (read(here, k) - read(here, self._shift - k)) for k, tap in self._taps.items())
        return self._closed(here, field, value)
