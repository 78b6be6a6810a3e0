"""The flat tables that both fused kernel families read.

A field is a set of rows along depth, plus a stride for each axis. A kernel therefore has one loop over
rows and one along each row, whatever the number of dimensions.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from smoskit.scheme.coefficients import Scheme
from smoskit.scheme.layout import LANES, Layout, aligned_zeros, whole_blocks
from smoskit.scheme.stencils import filter_taps
from smoskit.typing import Array, Host

# Columns of `Frame.rows`: where a row starts in the fields, the material and the memory; then, for each of
# three axes, its place in the profiles; then, for each, its start in the absorbing slabs or −1.
CELL, MATERIAL, MEMORY, PLACE, SLAB, ROW_WIDTH = 0, 1, 2, 3, 6, 9
# Lines of `Frame.profiles`. The first four are followed by their twin for half nodes.
SCALE, DECAY, GAIN, KEEP, FILTER = 0, 2, 4, 6, 8
# Columns of `Frame.terms`.
TERM_GAIN, TERM_LEAK, TERM_WEIGHTS, TERM_WIDTH = 0, 1, 2, 7

TILE = 8
"""In 3-D, rows are visited in tiles this wide, so that the stencil's neighbours are still in cache."""


class Frame(NamedTuple):
    """The arguments of a fused kernel. `step.cu` declares the same fields in the same order."""

    fields: Array
    memory: Array
    """By row, mode, block of LANES cells and term: one stream, however many variables there are."""
    absorbed: Array
    slopes: Array
    """Spectral derivatives, computed beforehand."""
    buoyancy: Array
    modulus: Array
    loss: Array
    mask: Array
    contact: Array
    """For each block of the material, whether its stencils meet the mask."""
    strides: Array
    rows: Array
    profiles: Array
    terms: Array
    ndim: int
    size: int
    material_size: int
    slab_size: int
    span: int
    """The length of a line of profiles."""
    row_count: int
    row_cells: int
    slab_start: int
    slab_end: int
    """Along a row, the absorbing slabs are the cells before `slab_start` and from `slab_end` on."""
    bulk_terms: int
    shear_terms: int
    reach: int
    """Of the filter along depth."""
    solid: int
    spectral: int
    surface: int
    masked: int
    lateral: int
    """Whether the material varies across rows."""
    clamped: int
    """Whether bulk weights are kept from going negative."""


def _offsets(layout: Layout) -> list[int]:
    """Where each axis's first computed cell lies in a line of profiles. Depth comes first, to stay aligned."""
    starts = np.cumsum([layout.shape[-1], *layout.shape[:-1]])
    return [*(int(start) + layout.ghosts for start in starts[:-1]), layout.ghosts]


def span_of(layout: Layout) -> int:
    return whole_blocks(sum(layout.shape))


def reach_of(scheme: Scheme) -> int:
    return max(scheme.layout.ghosts - 1, 0)


def row_table(scheme: Scheme) -> tuple[Host, int]:
    """The rows in the order of their visit, and the cells in all absorbing slabs together."""
    layout = scheme.layout
    lateral, row_cells = layout.cells[:-1], whole_blocks(layout.cells[-1])
    count = math.prod(lateral)
    index = np.indices(lateral).reshape(len(lateral), count)
    if len(lateral) == 2:
        index = index[:, np.lexsort((index[1], index[0], index[1] // TILE))]
    rows = np.full((count, ROW_WIDTH), -1, np.int64)
    rows[:, CELL] = np.array(layout.strides[:-1], np.int64) @ (index + layout.ghosts) + layout.ghosts
    rows[:, MATERIAL] = rows[:, CELL] if scheme.material.shape == layout.shape else layout.ghosts
    rows[:, MEMORY] = np.arange(count) * row_cells * scheme.memory_slots
    total = 0
    for axis, (absorber, offset) in enumerate(zip(scheme.absorbers, _offsets(layout), strict=True)):
        across = axis < len(lateral)
        start, end = absorber.slabs(in_blocks=not across)
        inside = (index[axis] < start) | (index[axis] >= end) if across else np.ones(count, bool)
        length = row_cells if across else start + max(row_cells - end, 0)
        rows[:, PLACE + axis] = offset + (index[axis] if across else 0)
        rows[inside, SLAB + axis] = total + length * np.arange(np.count_nonzero(inside))
        total += length * int(np.count_nonzero(inside))
    return rows, total


def profile_table(scheme: Scheme, fraction: float) -> Host:
    """Every coefficient that depends on one axis alone, for a substep of this length."""
    layout, reach = scheme.layout, reach_of(scheme)
    filtered = scheme.taps is not None and (scheme.closure is not None or scheme.material.mask is not None)
    table = aligned_zeros(
        (FILTER + filtered * 2 * (2 * reach + 1), span_of(layout)), scheme.dtype, layout.ghosts
    )
    for axis, offset in enumerate(_offsets(layout)):
        cells = slice(offset, offset + layout.cells[axis])
        table[:FILTER, cells] = np.concatenate(
            [scheme.scales[axis], *scheme.absorbers[axis].update(fraction * scheme.step)]
        )
    if filtered:
        _fill_filters(table[FILTER:].reshape(2, 2 * reach + 1, -1), scheme)
    return table


def _fill_filters(filters: Host, scheme: Scheme) -> None:
    """filters[forward, reach + k, p] weighs the sample p + k in the result at p."""
    assert scheme.taps is not None
    reach, top, closure = reach_of(scheme), scheme.layout.ghosts, scheme.closure
    for k, weight in enumerate(filter_taps(scheme.taps)):
        filters[:, [reach - k, reach + k]] = weight
    if closure:
        filters[:, :, : top + closure.rows] = 0
        for forward, corner in enumerate((closure.corner.T, closure.corner)):
            rows, columns = np.nonzero(corner[: closure.rows])
            filters[forward, reach + columns - rows, top + rows] = corner[rows, columns]


def term_table(scheme: Scheme, fraction: float) -> Host:
    return np.column_stack([*scheme.relaxation(fraction), scheme.rule.weights]).astype(scheme.dtype)


def contact_flags(scheme: Scheme) -> Host:
    """Indexed by a block's first cell in the material, over LANES."""
    mask, layout = scheme.material.mask, scheme.layout
    if mask is None or scheme.taps is None:
        return np.zeros(1, np.uint8)
    near = ndimage.maximum_filter((mask == 0).any(axis=0), size=2 * layout.ghosts + 1, mode="nearest")
    return np.asarray(np.roll(near.ravel(), -layout.ghosts).reshape(-1, LANES).any(axis=1).astype(np.uint8))
