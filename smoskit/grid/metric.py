"""The heights of the cells and the rises of the rows, for the step's derivatives on uneven ground.

Both are linear in the horizons. So each is a sum of products of a table over the columns and one along depth,
which cost the step no traffic.
"""

from functools import cache
from itertools import product

import numpy as np

from smoskit.grid.mesh import Mesh
from smoskit.grid.terrain import Terrain
from smoskit.operators.layout import aligned_zeros, oriented, stagger_of
from smoskit.operators.stencils import stencil
from smoskit.operators.vocabulary import LANES, Field, Table, whole_blocks
from smoskit.stepping.scheme import SHEAR_MODULI, Coupling, Mapping, Material, Products
from smoskit.typing import Host

MOST_PRODUCTS = 2
"""With more uneven horizons than this, it is quicker to store each sum."""


def build_mapping(mesh: Mesh, dtype: type) -> Mapping | None:
    if mesh.terrain is None:
        return None
    metric, ndim = _Metric(mesh, mesh.terrain, dtype), mesh.grid.ndim
    heights = {stagger: metric.height(stagger) for stagger in [(), (0,), (1,), (0, 1)][: 2 ** (ndim - 1)]}
    rises = {(a, b): metric.rise(a, stagger_of((a, b))) for a, b in product(range(ndim - 1), range(ndim))}
    return Mapping(mesh.terrain.blocks, mesh.terrain.spacing / mesh.widths(ndim - 1), heights, rises)


def build_coupling(mesh: Mesh, material: Material, mapping: Mapping | None) -> Coupling:
    layout, dtype, moduli = mesh.layout.part, material.dtype, material.modulus

    def root_of(values: Host, first: tuple[int, ...] | None = None) -> Table:
        stored = aligned_zeros(values.shape, dtype)
        return Table.of(np.sqrt(values, out=stored, casting="same_kind"), first)

    def filled(values: Host) -> Host:
        """To the end of the last block."""
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % LANES)], mode="edge")

    @cache
    def length(axis: int, half: bool) -> Field:
        widths = filled(mesh.widths(axis)[int(half), layout.spans[axis]] / mesh.grid.spacing[axis])
        return root_of(oriented(widths, axis, layout.ndim)[None])[0]

    @cache
    def height(lateral: tuple[int, ...]) -> tuple[Field, ...]:
        if mapping is None or mapping.heights[lateral] == Products():
            return ()
        counts = [1 if mapping.is_level else cells for cells in layout.cells[:-1]] + [layout.cells[-1]]
        return (
            root_of(filled(mapping.heights[lateral].look_up(list(np.ix_(*map(np.arange, counts)))))[None])[0],
        )

    sizes = {}
    for stagger in ((), *layout.pairs):
        lengths = (length(axis, axis in stagger) for axis in range(layout.ndim))
        sizes[stagger] = Products(((*lengths, *height(tuple(sorted(set(stagger) - {layout.ndim - 1})))),))
    assert moduli.values is not None
    return Coupling(root_of(moduli.values[SHEAR_MODULI:], moduli.first), sizes)


class _Metric:
    def __init__(self, mesh: Mesh, terrain: Terrain, dtype: type) -> None:
        self._mesh, self._layout, self._terrain, self._dtype = mesh, mesh.layout.part, terrain, dtype
        self._depth, self._rows = mesh.grid.ndim - 1, np.arange(whole_blocks(terrain.blocks.cells))
        self._uneven = [number for number, horizon in enumerate(terrain.horizons) if not horizon.is_flat]
        self._means = np.array([horizon.heights.mean() for horizon in terrain.horizons]) / terrain.spacing
        block, horizons = terrain.block_of(self._rows), np.arange(len(terrain.horizons))[:, None]
        cells = np.array([np.inf, *np.diff(terrain.blocks.gaps) - 1, np.inf])[block]
        self._steps = (1.0 * (horizons == block) - (horizons == block - 1)) / cells
        """How much each horizon counts towards the height of each row."""
        self._mean_height = self._profile(self._means @ self._steps + np.isinf(cells))
        self._fields: dict[bytes, Field] = {}

    def height(self, stagger: tuple[int, ...]) -> Products:
        if len(self._terrain.horizons) == 1:
            return Products()
        return Products(
            ((self._mean_height,), *self._terms(self._horizons(stagger) - self._means, self._steps))
        )

    def rise(self, axis: int, stagger: tuple[int, ...]) -> Products:
        """By the step's own difference, so that a uniform stress makes no force."""
        taps = stencil(self._terrain.blocks.order, 1).items()
        slopes = sum(tap * self._horizons(stagger, axis, k - 0.5) for k, tap in taps)
        return Products(
            self._terms(np.asarray(slopes), self._terrain.blend(self._rows + 0.5 * (self._depth in stagger)))
        )

    def _terms(self, columns: Host, rows: Host) -> tuple[tuple[Field, ...], ...]:
        """`columns @ rows`, over the uneven horizons."""
        if len(self._uneven) > MOST_PRODUCTS:
            return ((self._table(columns[..., self._uneven] @ rows[self._uneven]),),)
        return tuple(
            (self._table(columns[..., [number]]), *[self._shared(rows[number])] * (len(rows) > 1))
            for number in self._uneven
        )

    def _horizons(self, stagger: tuple[int, ...], along: int = -1, by: float = 0.0) -> Host:
        """In spacings, in the columns and their ghosts, which repeat those of a periodic axis to the bit."""
        layout, lines = self._layout, []
        for axis in range(self._depth):
            cells = np.arange(layout.shape[axis]) - layout.ghosts + layout.spans[axis].start
            cells = cells % layout.whole.cells[axis] if layout.whole.periodic[axis] else cells
            lines.append(cells + 0.5 * (axis in stagger) + by * (axis == along))
        return self._terrain.horizons_at(self._mesh.columns(lines)) / self._terrain.spacing

    def _table(self, values: Host) -> Field:
        stored = aligned_zeros((1, *values.shape), self._dtype)
        stored[0] = values
        return Table.of(stored, (-self._layout.ghosts,) * self._depth + (0,))[0]

    def _profile(self, values: Host) -> Field:
        return self._layout.profile(self._depth, [values], self._dtype)[0]

    def _shared(self, values: Host) -> Field:
        return self._fields.setdefault(values.tobytes(), self._profile(values))
