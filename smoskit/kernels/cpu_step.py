"""The fused step for the CPU, written for one block of cells and for any number of dimensions.

It is compiled for each precision, number of axes and stencil length. `smoskit.scheme.portable` is its model.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

from smoskit.kernels import frame as table
from smoskit.kernels.frame import Frame
from smoskit.kernels.fused import STRESS, VELOCITY
from smoskit.kernels.simd import FLUSH_BITS, for_each_axis, inlined, load, maximum, prefetch, spread, store, swap_control, zero
from smoskit.scheme.coefficients import P_MODULUS, S_MODULUS, SHEAR_MODULI
from smoskit.scheme.layout import LANES
from smoskit.typing import Host

Block = Any


class Site(NamedTuple):
    """A block of cells."""

    strides: tuple[int, ...]
    taps: tuple[float, ...]
    row: int
    """Where its row starts in `Frame.rows`."""
    depth: int
    """Its first cell along the row."""
    cell: int
    material: int
    memory: int
    contact: bool


@inlined
def add(frame: Frame, site: Site, component: int, change: Block) -> None:
    at = component * frame.size + site.cell
    store(frame.fields, at, load(frame.fields, at) + change)


@inlined
def profile(frame: Frame, site: Site, line: int, axis: int, shift: int) -> Block:
    at = line * frame.span + frame.rows[site.row + table.PLACE + axis] + shift
    return load(frame.profiles, at + site.depth) if axis == len(site.strides) - 1 else spread(frame.profiles, at)


@inlined
def slab_of(frame: Frame, site: Site, axis: int) -> int:
    """The block's place in the absorbing slab of an axis, or a negative number outside it."""
    start = frame.rows[site.row + table.SLAB + axis]
    if axis < len(site.strides) - 1:
        return -1 if start < 0 else start + site.depth
    if site.depth < frame.slab_start:
        return start + site.depth
    return start + site.depth - frame.slab_end + frame.slab_start if site.depth >= frame.slab_end else -1


@inlined
def pair_of(ndim: int, a: int, b: int) -> int:
    return 0 if ndim == 2 else a if b == (a + 1) % ndim else b


@inlined
def filtered_slope(frame: Frame, site: Site, at: int, axis: int, forward: int, pair: int) -> Block:
    """The derivative as m Q m D₂, or minus its transpose: the form that a surface or a sea floor needs."""
    stride, along_row = site.strides[axis], axis == len(site.strides) - 1
    mask_at, mask_stride = pair * frame.material_size + site.material, stride if along_row or frame.lateral else 0
    masked, reach = pair >= 0 and site.contact, frame.reach if along_row else len(site.taps) - 1
    line = table.FILTER + forward * (2 * frame.reach + 1) + frame.reach
    slope = zero(frame.fields)
    for shift in range(forward - 1, 1):
        flux = zero(frame.fields)
        for k in range(-reach, reach + 1):
            value = load(frame.fields, at + (shift + k + forward) * stride)
            if forward:
                value -= load(frame.fields, at + k * stride)
            if masked:
                value *= load(frame.mask, mask_at + (shift + k) * mask_stride)
            flux += profile(frame, site, line + k, axis, shift) * value
        if masked:
            flux *= load(frame.mask, mask_at + shift * mask_stride)
        slope = flux - slope
    return slope


@inlined
def slope_of(frame: Frame, site: Site, phase: int, a: int, axis: int) -> Block:
    """∂σ_a,axis or ∂v_a along the axis, as the absorbing layers stretch it."""
    ndim, stride = len(site.strides), site.strides[axis]
    own = a if frame.solid else 0
    pair = -1 if a == axis else pair_of(ndim, a, axis)
    forward = int((a == axis) == (phase == VELOCITY))
    at = (a if phase == STRESS else ndim + own if a == axis else 2 * ndim + pair) * frame.size + site.cell
    if frame.spectral:
        slope = load(frame.slopes, (own * ndim + axis) * frame.size + site.cell)
    elif (pair >= 0 and site.contact) or (axis == ndim - 1 and site.depth == 0 and frame.surface != 0):
        slope = filtered_slope(frame, site, at, axis, forward, pair)
    else:
        at += (forward - 1) * stride
        slope = site.taps[0] * (load(frame.fields, at + stride) - load(frame.fields, at))
        for k in range(1, len(site.taps)):
            slope += site.taps[k] * (load(frame.fields, at + (k + 1) * stride) - load(frame.fields, at - k * stride))
    slope *= profile(frame, site, table.SCALE + forward, axis, 0)
    slab = slab_of(frame, site, axis)
    if slab >= 0:
        slab += (2 * own + phase) * frame.slab_size
        absorbed = profile(frame, site, table.DECAY + forward, axis, 0) * load(frame.absorbed, slab)
        absorbed += profile(frame, site, table.GAIN + forward, axis, 0) * slope
        store(frame.absorbed, slab, absorbed)
        slope += absorbed
    return slope


@for_each_axis
def stress_slopes(frame: Frame, site: Site, axis: int, a: int) -> Block:
    return slope_of(frame, site, VELOCITY, a, axis) if a == axis or frame.solid else zero(frame.fields)


@for_each_axis
def kick(frame: Frame, site: Site, a: int) -> int:
    """∂v_a/∂t = (div σ)_a / ρ"""
    force = total(stress_slopes(frame, site, a))
    at = a * frame.size + site.cell
    buoyancy = spread(frame.terms, table.TERM_GAIN) * load(frame.buoyancy, a * frame.material_size + site.material)
    velocity = load(frame.fields, at) + buoyancy * force
    for axis in range(len(site.strides)):
        if slab_of(frame, site, axis) >= 0:
            velocity *= profile(frame, site, table.KEEP + (axis == a), axis, 0)
    store(frame.fields, at, velocity)
    return 0


@inlined
def total(blocks: tuple[Block, ...]) -> Block:
    result = blocks[0]
    for index in range(1, len(blocks)):
        result += blocks[index]
    return result


@inlined
def weight(frame: Frame, site: Site, row: int, term: int) -> Block:
    """One term's weight in one of the moduli: the magnitude times a polynomial in the loss."""
    at, first = row * frame.material_size + site.material, term * table.TERM_WIDTH
    if frame.bulk_terms == 0:
        return load(frame.modulus, at)
    loss, value = load(frame.loss, at), spread(frame.terms, first + table.TERM_WIDTH - 1)
    for column in range(table.TERM_WIDTH - 2, table.TERM_WEIGHTS - 1, -1):
        value = value * loss + spread(frame.terms, first + column)
    return load(frame.modulus, at) * value


@inlined
def mode_weight(frame: Frame, site: Site, mode: int, term: int) -> Block:
    ndim = len(site.strides)
    if mode > 0:
        return weight(frame, site, S_MODULUS if mode < ndim else SHEAR_MODULI + mode - ndim, term)
    bulk = weight(frame, site, P_MODULUS, term)
    if frame.solid:
        bulk -= (2 - 2 / ndim) * weight(frame, site, S_MODULUS, term)
    return maximum(bulk, 0.0) if frame.clamped else bulk


@inlined
def relax(frame: Frame, site: Site, mode: int, strain_rate: Block) -> Block:
    """Advance the memory of one mode of strain, and return the change in its stress."""
    at = site.memory + (0 if mode == 0 else frame.bulk_terms + (mode - 1) * frame.shear_terms) * LANES
    stress = mode_weight(frame, site, mode, 0) * spread(frame.terms, table.TERM_GAIN) * strain_rate
    for term in range(1, 1 + (frame.bulk_terms if mode == 0 else frame.shear_terms)):
        memory, first = load(frame.memory, at), term * table.TERM_WIDTH
        change = spread(frame.terms, first + table.TERM_GAIN) * strain_rate - spread(frame.terms, first + table.TERM_LEAK) * memory
        store(frame.memory, at, memory + change)
        stress += mode_weight(frame, site, mode, term) * change
        at += LANES
    return stress


@for_each_axis
def stretching(frame: Frame, site: Site, a: int) -> Block:
    rate = slope_of(frame, site, STRESS, a, a)
    return rate * profile(frame, site, table.BELOW_SURFACE, a, 0) if a == len(site.strides) - 1 else rate


@for_each_axis
def drift_deviator(frame: Frame, site: Site, a: int, rates: tuple[Block, ...], mean: Block) -> Block:
    """Advance every normal stress but the last, whose deviator is minus the sum of those returned."""
    ndim = len(site.strides)
    if a == ndim - 1 or not frame.solid:
        return zero(frame.fields)
    deviator = 2.0 * relax(frame, site, 1 + a, rates[a] - (1 / ndim) * total(rates))
    add(frame, site, ndim + a, mean + deviator)
    return deviator


@for_each_axis
def drift_shear(frame: Frame, site: Site, a: int) -> int:
    ndim = len(site.strides)
    if a < ndim * (ndim - 1) // 2 and frame.solid:
        b = (a + 1) % ndim
        shearing = slope_of(frame, site, STRESS, a, b) + slope_of(frame, site, STRESS, b, a)
        add(frame, site, 2 * ndim + a, relax(frame, site, ndim + a, shearing))
    return 0


@inlined
def drift(frame: Frame, site: Site) -> None:
    ndim = len(site.strides)
    rates = stretching(frame, site)
    mean = relax(frame, site, 0, total(rates))
    last = mean - total(drift_deviator(frame, site, rates, mean))
    add(frame, site, 2 * ndim - 1 if frame.solid else ndim, last * profile(frame, site, table.BELOW_SURFACE, ndim - 1, 0))
    drift_shear(frame, site)


@njit(cache=True, nogil=True, _nrt=False, error_model="numpy")
def sweep(frame: Frame, strides: tuple[int, ...], taps: tuple[float, ...], phase: int, first: int, last: int) -> None:
    """One phase over a range of rows. Denormal numbers, which precede every wavefront, count as zero."""
    control = swap_control(-1, FLUSH_BITS)
    for row in range(first * table.ROW_WIDTH, last * table.ROW_WIDTH, table.ROW_WIDTH):
        for depth in range(0, frame.row_cells, LANES):
            cell, material = frame.rows[row + table.CELL] + depth, frame.rows[row + table.MATERIAL] + depth
            memory = (frame.rows[row + table.MEMORY] + depth) * frame.slots
            contact = frame.masked != 0 and frame.contact[material // LANES] != 0
            site = Site(strides, taps, row, depth, cell, material, memory, contact)
            if phase == VELOCITY:
                kick(frame, site)
            else:
                drift(frame, site)
    swap_control(0, control)


@njit(cache=True, parallel=True)
def sweep_in_threads(frame: Frame, strides: tuple[int, ...], taps: tuple[float, ...], phase: int, threads: int) -> None:
    for thread in prange(threads):
        share = np.int64(thread)
        sweep(frame, strides, taps, phase, frame.row_count * share // threads, frame.row_count * (share + 1) // threads)


@njit(cache=True, nogil=True)
def inject(fields: Host, indices: Host, starts: Host, wavelets: Host, values: Host, series: Host, substep: int) -> None:
    for row in range(len(indices)):
        for entry in range(starts[row], starts[row + 1]):
            fields[indices[row]] += values[entry] * series[substep, wavelets[entry]]


@njit(cache=True, nogil=True)
def sample(fields: Host, indices: Host, weights: Host, records: Host, row: int) -> None:
    control = swap_control(-1, FLUSH_BITS)
    for receiver in range(len(indices)):
        value = 0.0
        for entry in range(indices.shape[1]):
            value += weights[receiver, entry] * fields[np.uint64(indices[receiver, entry])]
        records[row, receiver] = value
    swap_control(0, control)
