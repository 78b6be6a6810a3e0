"""Where each field and cell is stored."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from smoskit.operators.vocabulary import Field, Table, whole_blocks
from smoskit.parallel.tiled import Tiled, joined, taken
from smoskit.parallel.tiles import Tiles
from smoskit.typing import Host


@dataclass(frozen=True)
class Layout:
    """A staggered grid in one array of shape `(components, *shape)`.

    The components are the velocities, the normal stresses and the shear stresses. Normal stresses lie on
    the nodes; velocity a lies half a cell further along a, and shear stress ab along both a and b.
    Ghost cells surround the computed ones: zero at an edge, or copies along a periodic axis.
    """

    cells: tuple[int, ...]
    """Computed cells along each axis: the user's nodes and the absorbing layers."""
    ghosts: int
    periodic: tuple[bool, ...]
    solid: bool
    """Without shear, one component serves all the normal stresses."""
    mapped: bool = False
    """Whether the rows follow uneven ground. The array then ends with a spare component for each velocity."""
    tilted: bool = False
    """Whether shears couple to other strains. Two relays for each shear then follow the stresses."""
    loaded: int = 0
    """So many of the stresses have a load: a rate of strain that is imposed. Only an adjoint run has any."""

    tiles: Tiles = field(default_factory=Tiles)
    parent: "Layout | None" = None
    """That of the whole grid, if this is one rank's `part` of it."""

    @property
    def ndim(self) -> int:
        return len(self.cells)

    @property
    def whole(self) -> "Layout":
        return self.parent or self

    @cached_property
    def spans(self) -> tuple[range, ...]:
        """This rank's cells, among those of the whole grid."""
        return tuple(self.tiles.span(*each) for each in enumerate(self.whole.cells))

    @cached_property
    def part(self) -> "Layout":
        """That of this rank's cells. Along an axis that is split, its ghosts come from other ranks."""
        if self.parent or not self.tiles:
            return self
        periodic = tuple(each and not self.tiles.splits(axis) for axis, each in enumerate(self.periodic))
        return replace(self, cells=tuple(map(len, self.spans)), periodic=periodic, parent=self)

    def in_part(self, cells: list[Host]) -> list[Host]:
        """From indices in the whole grid to those in this rank's part, by the shorter way round."""
        own = []
        for index, span, size, wraps in zip(
            cells, self.spans, self.whole.cells, self.whole.periodic, strict=True
        ):
            before = (size - len(span)) // 2
            own.append((index - span.start + before) % size - before if wraps else index - span.start)
        return own

    def joined(self, values: Host) -> Host:
        """An array over the whole grid, from each rank's over its own cells."""
        result: Host = joined(values, self.whole.cells, self.tiles)
        return result

    def around(self, values: Host, width: int) -> Host:
        """An array over this rank's cells, with so many more to each side. Beyond an edge they repeat it."""
        whole = self.whole

        def line(axis: int, span: range) -> Host:
            cells, size = np.arange(span.start - width, span.stop + width), whole.cells[axis]
            return cells % size if whole.periodic[axis] else cells.clip(0, size - 1)

        shared, first = self.joined(values), 0
        if isinstance(shared, Tiled):
            first = self.ndim - 1
            spans = (self.tiles.spans(axis, whole.cells[axis]) for axis in range(first))
            values = taken(shared, [[line(axis, span) for span in each] for axis, each in enumerate(spans)])
        for axis in range(first, self.ndim):
            values = values.take(line(axis, self.spans[axis]), axis) if values.shape[axis] > 1 else values
        return values

    def with_ghosts(self, values: Host) -> Host:
        """Likewise for a field, which is zero beyond an edge."""
        values = self.around(values, self.ghosts)
        for axis, (span, size) in enumerate(zip(self.spans, self.whole.cells, strict=True)):
            cells = np.arange(span.start - self.ghosts, span.stop + self.ghosts)
            np.moveaxis(values, axis, 0)[
                ((cells < 0) | (cells >= size)) & (not self.whole.periodic[axis])
            ] = 0
        return values

    def near(self, inside: Host, width: int, axes: tuple[int, ...] | None = None) -> Host:
        """Whether each of this rank's cells lies within so many, along these axes or all, of one `inside`."""
        from scipy.ndimage import maximum_filter

        crop = tuple(slice(width, width + size) if size > 1 else slice(None) for size in inside.shape)
        return np.asarray(maximum_filter(self.around(inside, width), 2 * width + 1, axes=axes)[crop])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        row = whole_blocks(whole_blocks(self.cells[-1]) + 2 * self.ghosts)
        return (*(cells + 2 * self.ghosts for cells in self.cells[:-1]), row)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.shape[axis + 1 :]) for axis in range(self.ndim))

    @cached_property
    def interior(self) -> tuple[slice, ...]:
        return tuple(slice(self.ghosts, self.ghosts + cells) for cells in self.cells)

    @cached_property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        """The axes of each shear stress, in cyclic order."""
        count = self.ndim * (self.ndim - 1) // 2 if self.solid else 0
        return tuple((axis, (axis + 1) % self.ndim) for axis in range(count))

    @property
    def normals(self) -> int:
        return self.ndim if self.solid else 1

    @property
    def components(self) -> int:
        return self.ndim + self.normals + len(self.pairs)

    @property
    def relays(self) -> range:
        return range(self.components, self.components + 2 * len(self.pairs) * self.tilted)

    @property
    def loads(self) -> range:
        return range(self.relays.stop, self.relays.stop + self.loaded)

    @property
    def spares(self) -> range:
        return range(self.loads.stop, self.loads.stop + self.ndim * self.mapped)

    @property
    def shear_modes(self) -> int:
        """Strains that the shear modulus resists: the deviatoric normal ones but one, and the shear ones."""
        return self.normals - 1 + len(self.pairs)

    @property
    def shear_share(self) -> float:
        """The c in K = M − cμ, which gives the bulk modulus from those of P and S."""
        return 2 - 2 / self.ndim

    def pair(self, a: int, b: int) -> int:
        return a if (a, b) in self.pairs else b

    def stress(self, a: int, b: int) -> int:
        """The component that holds σ_ab."""
        if a == b:
            return self.ndim + (a if self.solid else 0)
        return 2 * self.ndim + self.pair(a, b)

    def mode(self, a: int, b: int) -> int:
        """The number of the shear mode ε_ab, or of the deviator of ε_aa. Mode 0 is the bulk strain."""
        return 1 + a if a == b else self.ndim + self.pair(a, b)

    @cached_property
    def slopes(self) -> dict[tuple[int, int], tuple[bool, int]]:
        """Each (component, axis) that a step differentiates: whether forward, and its shear pair or −1."""
        slopes = {}
        for a in range(self.ndim):
            for b in range(self.ndim) if self.solid else [a]:
                pair = -1 if a == b else self.pair(a, b)
                slopes[self.stress(a, b), b] = (a == b, pair)
                slopes[a, b] = (a != b, pair)
        return slopes

    def direction(self, component: int, axis: int) -> tuple[bool, int]:
        """As `slopes`, but also for the derivatives that only the strain of a fluid needs."""
        return self.slopes.get((component, axis), (True, -1))

    def slope_number(self, component: int, axis: int) -> int:
        """Its place among the derivatives of its own substep."""
        own = [slope for slope in self.slopes if (slope[0] < self.ndim) == (component < self.ndim)]
        return own.index((component, axis))

    def differentiated(self, axis: int) -> list[int]:
        """The components that a step differentiates along an axis."""
        return sorted(component for component, along in self.slopes if along == axis)

    def stagger(self, component: int) -> tuple[int, ...]:
        """The axes along which a component lies half a cell beyond the nodes."""
        if component < self.ndim:
            return (component,)
        return () if component < self.ndim + self.normals else self.pairs[component - 2 * self.ndim]

    def table(self, components: int) -> Table:
        """State that is stored like the fields."""
        return Table((components, *self.shape), (-self.ghosts,) * self.ndim)

    def constants(self, values: ArrayLike, dtype: type) -> Table:
        """Numbers that are the same in every cell."""
        return Table.of(np.asarray(values, dtype).reshape(-1, *(1,) * self.ndim))

    def profile(self, axis: int, rows: ArrayLike, dtype: type, first: int = 0) -> Table:
        """Coefficients that vary along one axis, from the cell `first` on: a row a component."""
        rows = np.asarray(rows)
        shape = [whole_blocks(rows.shape[1]) if other == axis else 1 for other in range(self.ndim)]
        values = aligned_zeros((len(rows), *shape), dtype, -first)
        values.reshape(len(rows), -1)[:, : rows.shape[1]] = rows
        return Table.of(values, tuple(first * (other == axis) for other in range(self.ndim)))

    def spread(self, field: Field) -> Host:
        """A coefficient in the computed cells, with one entry along the axes on which it does not depend."""
        table = field.table
        assert table.values is not None and isinstance(field.component, int)
        values = table.values[field.component].reshape(table.shape[1:])
        for axis in reversed(range(self.ndim)):
            if values.shape[axis] > 1:
                values = values.take(table.entries(axis, np.arange(self.cells[axis])), axis)
        return values if values.dtype.kind == "f" else values.astype(np.float32) * np.float32(table.unit)

    def ghosts_along(self, axis: int) -> Host:
        """The ghosts before and after a periodic axis; and, in a second row, the cells that they copy."""
        places = np.concatenate([np.arange(-self.ghosts, 0), self.cells[axis] + np.arange(self.ghosts)])
        return self.ghosts + np.array([places, places % self.cells[axis]])

    def stored(self, flat_cells: Host) -> Host:
        """Flat indices in storage, from those among the computed cells of the whole grid.

        They are −1 for the cells of other ranks.
        """
        cells = np.unravel_index(flat_cells, self.whole.cells)
        indices = [index - span.start for index, span in zip(cells, self.spans, strict=True)]
        flat = np.ravel_multi_index(tuple(index + self.ghosts for index in indices), self.shape, mode="clip")
        for index, size in zip(indices[:-1], self.cells, strict=False) if self.parent else ():
            flat[(index < 0) | (index >= size)] = -1
        return np.asarray(flat)


def stagger_of(axes: tuple[int, ...]) -> tuple[int, ...]:
    """The axes along which a vector's or a tensor's component lies half a cell beyond the nodes."""
    return () if len(set(axes)) < len(axes) else axes


def look_up(field: Field, cells: list[Host]) -> Host:
    """A coefficient in some cells, given their indices along each axis."""
    table = field.table
    assert table.values is not None and isinstance(field.component, int)
    entries = tuple(table.entries(axis, index) for axis, index in enumerate(cells))
    return np.asarray(table.values[field.component][entries] * table.unit)


def along(axis: int, part: slice, ndim: int) -> tuple[slice, ...]:
    """An index that takes `part` of one axis, and all of the others."""
    return tuple(part if other == axis else slice(None) for other in range(ndim))


def oriented(profile: Host, axis: int, ndim: int) -> Host:
    """A profile along one axis, shaped to broadcast against a field."""
    return profile.reshape([-1 if other == axis else 1 for other in range(ndim)])


def aligned_zeros(shape: tuple[int, ...], dtype: type, offset: int = 0) -> Host:
    """Zeros whose element `offset` starts a cache line."""
    size, width = math.prod(shape), np.dtype(dtype).itemsize
    raw: Host = np.zeros(size + 64 // width, dtype)
    start = -(raw.ctypes.data // width + offset) % (64 // width)
    return raw[start : start + size].reshape(shape)
