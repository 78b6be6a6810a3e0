"""The heights of the cells and the rises of the rows, for the step's derivatives on uneven ground."""

from itertools import product

import numpy as np

from smoskit.plan.medium.mesh import Mesh
from smoskit.scheme.coefficients import Mapping
from smoskit.scheme.layout import aligned_zeros, stagger_of
from smoskit.scheme.stencils import stencil
from smoskit.scheme.vocabulary import Table, whole_blocks
from smoskit.typing import Host


def build_mapping(mesh: Mesh, dtype: type) -> Mapping | None:
    """Under one sheet neither varies with depth, so their tables are small."""
    terrain, layout = mesh.terrain, mesh.layout
    if terrain is None:
        return None
    ndim, depth, several = layout.ndim, layout.ndim - 1, len(terrain.sheets) > 1
    rows = np.arange(whole_blocks(layout.cells[-1]) if several else 1)

    def columns(stagger: tuple[int, ...], along: int = -1, by: float = 0.0) -> Host:
        """With the ghosts, which repeat the cells of a periodic axis to the bit."""
        lines = []
        for axis in range(depth):
            cells = np.arange(layout.shape[axis]) - layout.ghosts
            cells = cells % layout.cells[axis] if layout.periodic[axis] else cells
            lines.append(cells + 0.5 * (axis in stagger) + by * (axis == along))
        return mesh.columns(lines)

    def table(components: int) -> tuple[Host, Table]:
        values = aligned_zeros((components, *layout.shape[:-1], len(rows)), dtype)
        return values, Table.of(values, (-layout.ghosts,) * depth + (0,))

    values, rises = table(depth * ndim)
    for a, b in product(range(depth), range(ndim)):
        stagger = stagger_of((a, b))
        # By the step's own difference, so that a uniform stress makes no force.
        taps = stencil(terrain.blocks.order, 1).items()
        slopes = sum(tap * terrain.sheets_at(columns(stagger, a, k - 0.5)) for k, tap in taps)
        values[a * ndim + b] = slopes / terrain.spacing @ terrain.blend(rows + 0.5 * (depth in stagger))
    heights = None
    if several:
        values, heights = table(2**depth)
        for stagger in [(), (0,), (1,), (0, 1)][: len(values)]:
            values[Mapping.column_number(stagger, ndim)] = terrain.heights(columns(stagger))[
                ..., terrain.block_of(rows)
            ]
    return Mapping(terrain.blocks, terrain.spacing / mesh.widths(depth), heights, rises)
