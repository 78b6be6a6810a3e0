"""The flat tables that both fused kernel families read.

A field is a set of rows along depth, plus a stride for each axis. A kernel therefore has one loop over
rows and one along each row, whatever the number of dimensions.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from smoskit.scheme.coefficients import Scheme
from smoskit.scheme.layout import LANES, Layout, aligned_zeros, whole_blocks
from smoskit.scheme.stencils import difference_matrix, filter_matrix, filter_taps
from smoskit.typing import Array, Host

# Columns of `Frame.rows`: where a row starts in the fields, the material and the memory; then, for each of
# three axes, its place in the profiles; then, for each, its start in the absorbing slabs or −1.
CELL, MATERIAL, MEMORY, PLACE, SLAB, ROW_WIDTH = 0, 1, 2, 3, 6, 9
# Lines of `Frame.profiles`. The first four are followed by their twin for half nodes. Then come the
# stencils and the filters that vary along depth, each backward and then forward.
SCALE, DECAY, GAIN, KEEP, STENCIL = 0, 2, 4, 6, 8
# Columns of `Frame.terms`.
TERM_GAIN, TERM_LEAK, TERM_WEIGHTS, TERM_WIDTH = 0, 1, 2, 7

TILE = 16
"""In 3-D, rows are visited in tiles this wide, so that the stencil's neighbours are still in cache."""


class Frame(NamedTuple):
    """The arguments of a fused kernel. The CUDA struct is declared from this class."""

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
    closed: Array
    """For each block along a row, whether a closure changes its stencil."""
    strides: Array
    rows: Array
    profiles: Array
    terms: Array
    ndim: int
    components: int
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
    closure: int
    friction: int
    """A bit for each axis whose layers have any."""
    masked: int
    lateral: int
    """Whether the material varies across rows."""
    clamped: int
    """Whether bulk weights are kept from going negative."""


def _offsets(layout: Layout) -> list[int]:
    """Where each axis's first computed cell lies in a line of profiles.

    Depth comes first, to stay aligned.
    """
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


def profile_table(scheme: Scheme, fraction: float, late: bool) -> Host:
    """Every coefficient that depends on one axis alone, for a substep of this length."""
    layout, width = scheme.layout, 2 * scheme.layout.ghosts
    masked = scheme.taps is not None and scheme.material.mask is not None
    bands = 4 if masked else 2 if scheme.closure else 0
    table = aligned_zeros((STENCIL + bands * width, span_of(layout)), scheme.dtype, layout.ghosts)
    for axis, offset in enumerate(_offsets(layout)):
        cells = slice(offset, offset + layout.cells[axis])
        table[:STENCIL, cells] = np.concatenate(
            [scheme.scales[axis], *scheme.absorbers[axis].update(fraction * scheme.step, late)]
        )
    if bands:
        _fill_bands(table[STENCIL:].reshape(bands, width, -1), scheme)
    return table


def _fill_bands(bands: Host, scheme: Scheme) -> None:
    """bands[b, k, p] weighs the sample p + k − reach in the result at p; going backward, the one before."""
    assert scheme.taps is not None
    reach, top, size = reach_of(scheme), scheme.layout.ghosts, scheme.layout.shape[-1]
    for k, weight in enumerate(filter_taps(scheme.taps)):
        bands[2:, [reach - k, reach + k], size:] = weight
    smooth = filter_matrix(scheme.taps, size, periodic=False)
    if scheme.closure:
        change = scheme.closure.change.tocoo()
        below = sparse.diags_array((np.arange(size) >= top * scheme.surface).astype(float))
        smooth = below @ smooth @ below + sparse.csr_array(
            (change.data, (change.row + top, change.col + top)), shape=(size, size)
        )
    stencil = smooth @ difference_matrix(size, periodic=False)
    for band, matrix, first in zip(
        bands, (-stencil.T, stencil, smooth.T, smooth), (reach + 1, reach, reach, reach), strict=False
    ):
        entries = matrix.tocoo()
        band[first + entries.col - entries.row, entries.row] = entries.data


def closed_flags(scheme: Scheme) -> Host:
    touched = np.zeros(whole_blocks(scheme.layout.cells[-1]) + 1, bool)
    if scheme.closure:
        for index in scheme.closure.change.nonzero():
            touched[index] = touched[index + 1] = True
        touched[0] |= scheme.surface
    return np.asarray(touched[:-1].reshape(-1, LANES).any(axis=1).astype(np.uint8))


def ghost_table(layout: Layout) -> tuple[Host, Host]:
    """The flat indices of the ghosts along periodic axes, and of the cells that they copy."""
    pairs = [np.zeros((2, 0), np.int64)]
    for axis in (axis for axis, periodic in enumerate(layout.periodic) if periodic):
        ghosts = layout.ghosts_along(axis)
        indices = [np.arange(part.start, part.stop) for part in layout.interior]
        pairs.append(
            np.array(
                [
                    np.ravel_multi_index(
                        np.ix_(*indices[:axis], each, *indices[axis + 1 :]), layout.shape
                    ).ravel()
                    for each in ghosts
                ]
            )
        )
    ghosts, originals = np.concatenate(pairs, axis=1)
    return ghosts, originals


def term_table(scheme: Scheme, fraction: float) -> Host:
    gain, leak = scheme.relaxation(fraction if fraction in scheme.splitting.drifts else 0.0)
    gain[0] = fraction  # which is all that a kick reads
    return np.column_stack([gain, leak, scheme.rule.weights]).astype(scheme.dtype)


def contact_flags(scheme: Scheme) -> Host:
    """Indexed by a block's first cell in the material, over LANES."""
    mask, layout = scheme.material.mask, scheme.layout
    if mask is None or scheme.taps is None:
        return np.zeros(1, np.uint8)
    near = ndimage.maximum_filter((mask == 0).any(axis=0), size=2 * layout.ghosts + 1, mode="nearest")
    return np.asarray(np.roll(near.ravel(), -layout.ghosts).reshape(-1, LANES).any(axis=1).astype(np.uint8))
