"""The fused step for the CPU, written for one row of cells and for any number of dimensions.

Each row goes through a few short vector loops, which hand their results on in `lines`: scratch rows that
stay in the first-level cache. It is compiled once for each precision and stencil length.
`smoskit.scheme.portable` is its model.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from smoskit.kernels import frame as table
from smoskit.kernels.frame import Frame
from smoskit.kernels.fused import STRESS, VELOCITY
from smoskit.kernels.simd import (
    FLUSH_BITS,
    call,
    inlined,
    load,
    maximum,
    prefetch,
    spread,
    store,
    swap_control,
    zero,
)
from smoskit.scheme.coefficients import P_MODULUS, S_MODULUS, SHEAR_MODULI
from smoskit.scheme.layout import LANES
from smoskit.typing import Host

Block = Any
Taps = tuple[float, ...]
Moments = tuple[Block, Block, Block, Block, Block]
LINES = 3
AHEAD = 1024
"""How many numbers ahead the memory variables are prefetched."""


class Row(NamedTuple):
    entry: int
    """Where it starts in `Frame.rows`."""
    cell: int
    material: int
    memory: int
    ahead: int
    """From its cells to those of the row that comes next."""
    lines: Host


class Slope(NamedTuple):
    """One derivative of one row."""

    at: int
    """Where the row starts in the field."""
    axis: int
    along_row: bool
    forward: int
    stress: int
    """The stress that it is of, or that it drives."""
    pair: int
    """That stress's place among the shear ones, or −1."""
    scale: int
    out: int
    """Where it goes in the lines."""


@inlined
def combine(frame: Frame, row: Row, into: int, first: int, factor: float, second: int) -> None:
    """One line becomes `first + factor · second`."""
    lines, cells = row.lines, frame.row_cells
    for depth in range(0, cells, LANES):
        store(
            lines,
            into * cells + depth,
            load(lines, first * cells + depth) + factor * load(lines, second * cells + depth),
        )


@inlined
def add(frame: Frame, row: Row, component: int, first: int, factor: float, second: int) -> None:
    """A field gains the lines `first + factor · second`."""
    lines, cells, at = row.lines, frame.row_cells, component * frame.size + row.cell
    for depth in range(0, cells, LANES):
        change = load(lines, first * cells + depth) + factor * load(lines, second * cells + depth)
        store(frame.fields, at + depth, load(frame.fields, at + depth) + change)


@inlined
def place_of(frame: Frame, row: Row, line: int, axis: int) -> int:
    return line * frame.span + frame.rows[row.entry + table.PLACE + axis]


@inlined
def profile(frame: Frame, place: int, along_row: bool, depth: int) -> Block:
    return load(frame.profiles, place + depth) if along_row else spread(frame.profiles, place)


@inlined
def slab_gap(frame: Frame, row: Row, axis: int) -> tuple[int, int]:
    """The cells of the row that lie outside the absorbing slabs of an axis."""
    if axis == frame.ndim - 1:
        return frame.slab_start, frame.slab_end
    return 0, frame.row_cells if frame.rows[row.entry + table.SLAB + axis] < 0 else 0


@inlined
def put(frame: Frame, row: Row, slope: Slope, depth: int, differences: Block) -> None:
    store(row.lines, slope.out + depth, profile(frame, slope.scale, slope.along_row, depth) * differences)


@inlined
def closed_slope(frame: Frame, row: Row, slope: Slope, depth: int) -> Block:
    """The depth derivative beside a surface or a flat interface, where each cell has a stencil of its own."""
    width, first = 2 * frame.reach + 2, slope.at + depth + slope.forward - 1 - frame.reach
    stencil = place_of(frame, row, table.STENCIL + slope.forward * width, slope.axis) + depth
    value = zero(frame.fields)
    for k in range(width):
        value += load(frame.profiles, stencil + k * frame.span) * load(frame.fields, first + k)
    return value


@inlined
def masked_slope(frame: Frame, row: Row, slope: Slope, depth: int, reach: int) -> Block:
    """The derivative beside an uneven sea floor: m Q m D₂, or minus its transpose."""
    stride, forward, at = frame.strides[slope.axis], slope.forward, slope.at + depth
    mask_at = slope.pair * frame.material_size + row.material + depth
    mask_stride = stride if slope.along_row or frame.lateral else 0
    line = table.STENCIL + (2 + forward) * (2 * frame.reach + 2) + frame.reach
    centre, result = place_of(frame, row, line, slope.axis), zero(frame.fields)
    for shift in range(forward - 1, 1):
        flux = zero(frame.fields)
        for k in range(-reach, reach + 1):
            value = load(frame.fields, at + (shift + k + forward) * stride)
            if forward:
                value -= load(frame.fields, at + k * stride)
            value *= load(frame.mask, mask_at + (shift + k) * mask_stride)
            flux += profile(frame, centre + k * frame.span + shift, slope.along_row, depth) * value
        result = flux * load(frame.mask, mask_at + shift * mask_stride) - result
    return result


@inlined
def plain_slopes(frame: Frame, row: Row, taps: Taps, phase: int, a: int, slope: Slope) -> None:
    """The interior stencil. It works from the cache, so meanwhile it asks for what the next row will need."""
    fields, stride = frame.fields, frame.strides[slope.axis]
    before = slope.at + (slope.forward - 1) * stride
    newest = before + row.ahead + (0 if slope.along_row else len(taps) * stride)
    target = (a if phase == VELOCITY else slope.stress) * frame.size + row.cell + row.ahead
    which = a if phase == VELOCITY else min(a, frame.solid) if slope.pair < 0 else SHEAR_MODULI + slope.pair
    material = which * frame.material_size + row.material + row.ahead * frame.lateral
    magnitudes = frame.buoyancy if phase == VELOCITY else frame.modulus
    losses = frame.loss if phase == STRESS and frame.bulk_terms else magnitudes
    for depth in range(0, frame.row_cells, LANES):
        prefetch(fields, newest + depth)
        prefetch(fields, target + depth)
        prefetch(magnitudes, material + depth)
        prefetch(losses, material + depth)
        here = before + depth
        value = taps[0] * (load(fields, here + stride) - load(fields, here))
        for k in range(1, len(taps)):
            value += taps[k] * (load(fields, here + (k + 1) * stride) - load(fields, here - k * stride))
        put(frame, row, slope, depth, value)


@inlined
def special_slopes(frame: Frame, row: Row, taps: Taps, slope: Slope) -> None:
    """Redo the blocks beside a surface, an interface or a sea floor."""
    masked, closure = frame.masked != 0 and slope.pair >= 0, frame.closure != 0 and slope.along_row
    for block in range(frame.row_cells // LANES if masked or closure else 0):
        depth, closed = block * LANES, closure and frame.closed[block] != 0
        if masked and frame.contact[row.material // LANES + block]:
            reach = frame.reach if closed else len(taps) - 1
            put(frame, row, slope, depth, masked_slope(frame, row, slope, depth, reach))
        elif closed:
            put(frame, row, slope, depth, closed_slope(frame, row, slope, depth))


@inlined
def absorb(frame: Frame, row: Row, slope: Slope, variable: int) -> None:
    """Stretch a slope where the row lies in an absorbing layer."""
    start, end = slab_gap(frame, row, slope.axis)
    slab = variable * frame.slab_size + frame.rows[row.entry + table.SLAB + slope.axis]
    decay = place_of(frame, row, table.DECAY + slope.forward, slope.axis)
    gain = place_of(frame, row, table.GAIN + slope.forward, slope.axis)
    for index in range(0, frame.row_cells - (end - start), LANES):
        depth = index if index < start else index + end - start
        prefetch(frame.absorbed, slab + index + AHEAD // 4)
        value, old = load(row.lines, slope.out + depth), load(frame.absorbed, slab + index)
        new = profile(frame, decay, slope.along_row, depth) * old
        new += profile(frame, gain, slope.along_row, depth) * value
        store(frame.absorbed, slab + index, new)
        store(row.lines, slope.out + depth, value + 0.5 * (old + new))


@inlined
def differentiate(frame: Frame, row: Row, taps: Taps, phase: int, a: int, axis: int, line: int) -> None:
    """Put ∂σ_a,axis or ∂v_a along the axis in a line."""
    ndim, own = frame.ndim, a * frame.solid
    pair = -1 if a == axis else 0 if ndim == 2 else a if axis == (a + 1) % 3 else axis
    stress = ndim + own if a == axis else 2 * ndim + pair
    at = (a if phase == STRESS else stress) * frame.size + row.cell
    forward = int((a == axis) == (phase == VELOCITY))
    scale = place_of(frame, row, table.SCALE + forward, axis)
    slope = Slope(at, axis, axis == ndim - 1, forward, stress, pair, scale, line * frame.row_cells)
    if frame.spectral:
        given = (own * ndim + axis) * frame.size + row.cell
        for depth in range(0, frame.row_cells, LANES):
            put(frame, row, slope, depth, load(frame.slopes, given + depth))
    else:
        plain_slopes(frame, row, taps, phase, a, slope)
        special_slopes(frame, row, taps, slope)
    absorb(frame, row, slope, 2 * own + phase)


@inlined
def rub(frame: Frame, row: Row, component: int) -> None:
    """The friction of the absorbing layers."""
    ndim, at = frame.ndim, component * frame.size + row.cell
    pair = component - 2 * ndim
    for axis in range(ndim):
        if frame.friction >> axis & 1:
            start, end = slab_gap(frame, row, axis)
            half = axis == component or (pair >= 0 and (axis == pair or axis == (pair + 1) % ndim))
            keep = place_of(frame, row, table.KEEP + half, axis)
            for index in range(0, frame.row_cells - (end - start), LANES):
                depth = index if index < start else index + end - start
                store(
                    frame.fields,
                    at + depth,
                    load(frame.fields, at + depth) * profile(frame, keep, axis == ndim - 1, depth),
                )


@inlined
def kick(frame: Frame, row: Row, taps: Taps, a: int) -> None:
    """∂v_a/∂t = (div σ)_a / ρ"""
    cells, fields = frame.row_cells, frame.fields
    for count in range(frame.ndim if frame.solid else 1):
        differentiate(frame, row, taps, VELOCITY, a, count if frame.solid else a, count)
        if count:
            combine(frame, row, 0, 0, 1.0, count)
    at, buoyancy = a * frame.size + row.cell, a * frame.material_size + row.material
    fraction = spread(frame.terms, table.TERM_GAIN)
    for depth in range(0, cells, LANES):
        change = fraction * load(frame.buoyancy, buoyancy + depth) * load(row.lines, depth)
        store(fields, at + depth, load(fields, at + depth) + change)


@inlined
def moments_of(frame: Frame, row: Row, modulus: int, factor: float, depth: int) -> Moments:
    """A modulus times each power of its loss. Every weight is a combination of these."""
    at = modulus * frame.material_size + row.material + depth
    first = factor * load(frame.modulus, at)
    loss = load(frame.loss, at) if frame.bulk_terms else zero(frame.loss)
    second, squared = first * loss, loss * loss
    return first, second, first * squared, second * squared, first * squared * squared


@inlined
def weight(frame: Frame, term: int, moments: Moments) -> Block:
    value = spread(frame.terms, term + table.TERM_WEIGHTS) * moments[0]
    for power in range(1, len(moments)):
        value += spread(frame.terms, term + table.TERM_WEIGHTS + power) * moments[power]
    return value


@inlined
def relax(frame: Frame, row: Row, bulk: bool, mode: int, line: int) -> None:
    """Advance the memory of the bulk strain or of one shear mode, whose rate is in a line.

    The line then holds the change in its stress.
    """
    cells, ndim, lines = frame.row_cells, frame.ndim, row.lines
    terms = frame.bulk_terms if bulk else frame.shear_terms
    at = row.memory + (0 if bulk else frame.bulk_terms + mode * terms) * cells
    modulus = P_MODULUS if bulk else S_MODULUS if mode < ndim - 1 else SHEAR_MODULI + mode - (ndim - 1)
    floor = zero(lines) + (0.0 if frame.clamped else -np.inf)
    for depth in range(0, cells, LANES):
        rate, m = load(lines, line * cells + depth), moments_of(frame, row, modulus, 1.0, depth)
        if bulk and frame.solid:  # K = M − (2 − 2/d) μ
            s = moments_of(frame, row, S_MODULUS, 2 - 2 / ndim, depth)
            m = m[0] - s[0], m[1] - s[1], m[2] - s[2], m[3] - s[3], m[4] - s[4]
        own = weight(frame, 0, m)
        stress = (maximum(own, floor) if bulk else own) * (spread(frame.terms, table.TERM_GAIN) * rate)
        for count in range(1, terms + 1):
            term, memory = count * table.TERM_WIDTH, load(frame.memory, at)
            prefetch(frame.memory, at + AHEAD)
            change = spread(frame.terms, term + table.TERM_GAIN) * rate
            change -= spread(frame.terms, term + table.TERM_LEAK) * memory
            store(frame.memory, at, memory + change)
            own = weight(frame, term, m)
            stress += (maximum(own, floor) if bulk else own) * change
            at += LANES
        store(lines, line * cells + depth, stress)


@inlined
def drift(frame: Frame, row: Row, taps: Taps) -> None:
    """The normal stresses from the bulk and deviatoric strains, and then each shear stress."""
    ndim, deviators = frame.ndim, (frame.ndim - 1) * frame.solid
    for a in range(ndim):
        differentiate(frame, row, taps, STRESS, a, a, a)
    if frame.surface:
        row.lines[(ndim - 1) * frame.row_cells] = 0
    for a in range(1, ndim):
        combine(frame, row, ndim - 1, ndim - 1, 1.0, a - 1)
    mean = ndim - 1  # the line that now holds the bulk strain rate, and next the mean stress
    for a in range(deviators):
        combine(frame, row, a, a, -1 / ndim, mean)
    relax(frame, row, True, 0, mean)
    for a in range(deviators):
        relax(frame, row, False, a, a)
        add(frame, row, ndim + a, mean, 2.0, a)
        if a:
            combine(frame, row, 0, 0, 1.0, a)
    add(frame, row, ndim + deviators, mean, -2.0 * frame.solid, 0)
    if frame.surface:
        frame.fields[(ndim + deviators) * frame.size + row.cell] = 0
    for pair in range(deviators * ndim // 2):
        axes = (pair, (pair + 1) % ndim)
        for side in range(2):
            differentiate(frame, row, taps, STRESS, axes[side], axes[1 - side], side)
        combine(frame, row, 0, 0, 1.0, 1)
        relax(frame, row, False, deviators + pair, 0)
        add(frame, row, 2 * ndim + pair, 0, 0.0, 0)


@njit(cache=True, nogil=True, _nrt=False, error_model="numpy")
def sweep(frame: Frame, taps: Taps, phase: int, lines: Host, first: int, last: int) -> None:
    """One phase over a range of rows. Denormal numbers, which precede every wavefront, count as zero."""
    control, rows = swap_control(-1, FLUSH_BITS), frame.rows
    for entry in range(first * table.ROW_WIDTH, last * table.ROW_WIDTH, table.ROW_WIDTH):
        cell, following = rows[entry + table.CELL], min(entry + table.ROW_WIDTH, len(rows) - table.ROW_WIDTH)
        ahead = rows[following + table.CELL] - cell
        row = Row(entry, cell, rows[entry + table.MATERIAL], rows[entry + table.MEMORY], ahead, lines)
        if phase == VELOCITY:
            for a in range(frame.ndim):
                kick(frame, row, taps, a)
        else:
            drift(frame, row, taps)
        for component in range(frame.ndim) if phase == VELOCITY else range(frame.ndim, frame.components):
            rub(frame, row, component)
    swap_control(0, control)


@njit(cache=True, nogil=True, parallel=True)
def sweep_in_threads(sweep_address: int, frame: Frame, taps: Taps, phase: int, lines: Host) -> None:
    threads, rows = len(lines), frame.row_count
    for index in prange(threads):
        thread = np.int64(index)
        call(
            sweep_address,
            frame,
            taps,
            phase,
            lines[thread],
            rows * thread // threads,
            rows * (thread + 1) // threads,
        )


@njit(cache=True, nogil=True)
def inject(
    fields: Host, indices: Host, starts: Host, wavelets: Host, values: Host, series: Host, substep: int
) -> None:
    for row in range(len(indices)):
        for entry in range(starts[row], starts[row + 1]):
            fields[indices[row]] += values[entry] * series[substep, wavelets[entry]]


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def sample(fields: Host, indices: Host, weights: Host, records: Host, row: int) -> None:
    control = swap_control(-1, FLUSH_BITS)
    for receiver in range(len(indices)):
        value = weights.dtype.type(0)
        for entry in range(indices.shape[1]):
            value += weights[receiver, entry] * fields[np.uint64(indices[receiver, entry])]
        records[row, receiver] = value
    swap_control(0, control)


@njit(cache=True, nogil=True)
def wrap(fields: Host, ghosts: Host, originals: Host) -> None:
    for field in fields:
        for index in range(len(ghosts)):
            field[ghosts[index]] = field[originals[index]]
