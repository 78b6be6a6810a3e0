// The fused step for NVIDIA GPUs: one thread a cell, with neighbouring threads along a row.
//
// cuda.py puts in front of this: the type `real`, NDIM, RADIUS, the constants of frame.py, and the structs
// Frame, Sources, Receivers and Ghosts, which it declares from the same tables that it packs.
// Every index is 64 bits wide. No thread writes what another reads in the same launch.

#define DEVICE __device__ __forceinline__
#define EACH(name, count) _Pragma("unroll") for (int name = 0; name < (count); ++name)

constexpr int LAST = NDIM - 1, PAIRS = NDIM * (NDIM - 1) / 2;

struct Cell {
    const index_t* row;  // its entry in Frame::rows
    index_t depth, at, material;
};

DEVICE index_t thread_index() { return (index_t)blockIdx.x * blockDim.x + threadIdx.x; }

DEVICE bool locate(const Frame& f, Cell& c) {
    const index_t thread = thread_index(), row = thread / f.row_cells;
    if (row >= f.row_count) return false;
    c.row = f.rows + row * ROW_WIDTH;
    c.depth = thread - row * f.row_cells;
    c.at = c.row[CELL] + c.depth;
    c.material = c.row[MATERIAL] + c.depth;
    return true;
}

DEVICE real profile(const Frame& f, const Cell& c, index_t line, int axis, int shift = 0) {
    return f.profiles[line * f.span + c.row[PLACE + axis] + (axis == LAST ? c.depth : 0) + shift];
}

// The cell's place in the absorbing slab of an axis, or -1 outside it.
DEVICE index_t slab_of(const Frame& f, const Cell& c, int axis) {
    const index_t start = c.row[SLAB + axis];
    if (axis != LAST) return start < 0 ? -1 : start + c.depth;
    if (c.depth < f.slab_start) return start + c.depth;
    return c.depth >= f.slab_end ? start + c.depth - f.slab_end + f.slab_start : -1;
}

// The derivative beside an uneven sea floor: m Q m D2, or minus its transpose.
DEVICE real masked_slope(const Frame& f, const Cell& c, const real* field, int axis, int forward, int pair) {
    const index_t stride = f.strides[axis], mask_stride = axis == LAST || f.lateral ? stride : 0;
    const index_t centre = STENCIL + (2 + forward) * (2 * f.reach + 2) + f.reach;
    const real* mask = f.mask + pair * f.material_size + c.material;
    const int reach = axis == LAST ? (int)f.reach : RADIUS - 1;
    real slope = 0;
    for (int shift = forward - 1; shift <= 0; ++shift) {
        real flux = 0;
#pragma unroll 1
        for (int k = -reach; k <= reach; ++k) {
            const real value = forward ? field[(k + 1) * stride] - field[k * stride] : field[(shift + k) * stride];
            flux += profile(f, c, centre + k, axis, shift) * mask[(shift + k) * mask_stride] * value;
        }
        slope = flux * mask[shift * mask_stride] - slope;
    }
    return slope;
}

// The slope of the stress (a, axis) or of the velocity a along the axis, as the absorbing layers stretch it.
DEVICE real slope_of(const Frame& f, const Cell& c, int phase, int a, int axis) {
    const int own = f.solid ? a : 0, forward = (a == axis) == (phase == VELOCITY);
    const int pair = a == axis ? -1 : NDIM == 2 ? 0 : axis == (a + 1) % 3 ? a : axis;
    const real* field = f.fields + (phase == STRESS ? a : a == axis ? NDIM + own : 2 * NDIM + pair) * f.size + c.at;
    const index_t stride = f.strides[axis];
    real slope = 0;
    if (f.spectral) {
        slope = f.slopes[(own * NDIM + axis) * f.size + c.at];
    } else if (pair >= 0 && f.masked && f.contact[c.row[MATERIAL] / LANES + c.depth / LANES]) {
        slope = masked_slope(f, c, field, axis, forward, pair);
    } else if (axis == LAST && f.closure && f.closed[c.depth / LANES]) {
        const int width = 2 * (int)f.reach + 2;
#pragma unroll 1
        for (int k = 0; k < width; ++k)
            slope += profile(f, c, STENCIL + forward * width + k, axis) * field[k + forward - 1 - f.reach];
    } else {
        EACH(k, RADIUS) slope += f.taps[k] * (field[(k + forward) * stride] - field[(forward - 1 - k) * stride]);
    }
    slope *= profile(f, c, SCALE + forward, axis);
    const index_t slab = slab_of(f, c, axis);
    if (slab < 0) return slope;
    real& absorbed = f.absorbed[(2 * own + phase) * f.slab_size + slab];
    const real old = absorbed;
    absorbed = profile(f, c, DECAY + forward, axis) * old + profile(f, c, GAIN + forward, axis) * slope;
    return slope + (old + absorbed) / 2;
}

// Add to a field that lies half a cell further along the axes `a` and `b`, and apply the layers' friction.
DEVICE void add(const Frame& f, const Cell& c, int component, real change, int a = -1, int b = -1) {
    real value = f.fields[component * f.size + c.at] + change;
    EACH(axis, NDIM) {
        if ((f.friction >> axis & 1) && slab_of(f, c, axis) >= 0)
            value *= profile(f, c, KEEP + (axis == a || axis == b), axis);
    }
    f.fields[component * f.size + c.at] = value;
}

// A modulus, whose weight in each term is its magnitude times a polynomial in its loss.
struct Modulus {
    real magnitude, loss;

    DEVICE real weight(const real* term) const {
        real value = 0;
        EACH(k, TERM_WIDTH - TERM_WEIGHTS) value = value * loss + term[TERM_WIDTH - 1 - k];
        return magnitude * value;
    }
};

DEVICE Modulus modulus_of(const Frame& f, const Cell& c, int row) {
    const index_t at = row * f.material_size + c.material;
    return {f.modulus[at], f.bulk_terms ? f.loss[at] : real(0)};
}

// Advance the memory of one mode of strain, and return the change in its stress. Mode 0 is the bulk strain,
// whose weights are those of `modulus` less those of `less`.
DEVICE real relax(const Frame& f, const Cell& c, int mode, real strain_rate, Modulus modulus, Modulus less = {0, 0}) {
    const index_t terms = mode ? f.shear_terms : f.bulk_terms, before = mode ? f.bulk_terms + (mode - 1) * terms : 0;
    real* memory = f.memory + c.row[MEMORY] + before * f.row_cells + c.depth / LANES * LANES * terms + c.depth % LANES;
    real stress = 0;
#pragma unroll 1
    for (index_t j = 0; j <= terms; ++j) {
        const real* term = f.terms + j * TERM_WIDTH;
        real weight = modulus.weight(term), change = term[TERM_GAIN] * strain_rate;
        if (mode == 0) weight -= less.weight(term);
        if (mode == 0 && f.clamped && weight < 0) weight = 0;
        if (j) {
            change -= term[TERM_LEAK] * memory[(j - 1) * LANES];
            memory[(j - 1) * LANES] += change;
        }
        stress += weight * change;
    }
    return stress;
}

extern "C" __global__ void kick(const Frame f) {
    Cell c;
    if (!locate(f, c)) return;
    EACH(a, NDIM) {
        real force = 0;
        EACH(axis, NDIM) if (axis == a || f.solid) force += slope_of(f, c, VELOCITY, a, axis);
        add(f, c, a, f.terms[TERM_GAIN] * f.buoyancy[a * f.material_size + c.material] * force, a);
    }
}

extern "C" __global__ void drift(const Frame f) {
    Cell c;
    if (!locate(f, c)) return;
    const bool on_surface = f.surface && c.depth == 0;
    real stretching[NDIM], swelling = 0;
    EACH(a, NDIM) {
        stretching[a] = slope_of(f, c, STRESS, a, a);
        if (a != LAST || !on_surface) swelling += stretching[a];
    }
    const Modulus shear = f.solid ? modulus_of(f, c, S_MODULUS) : Modulus{0, 0};
    const Modulus share = {shear.magnitude * (2 - real(2) / NDIM), shear.loss};
    const real mean = relax(f, c, 0, swelling, modulus_of(f, c, P_MODULUS), share);
    real last = mean;
    if (f.solid) {
        EACH(a, LAST) {
            const real deviator = 2 * relax(f, c, 1 + a, stretching[a] - swelling / NDIM, shear);
            add(f, c, NDIM + a, mean + deviator);
            last -= deviator;
        }
        EACH(a, PAIRS) {
            const int b = (a + 1) % NDIM;
            const real shearing = slope_of(f, c, STRESS, a, b) + slope_of(f, c, STRESS, b, a);
            add(f, c, 2 * NDIM + a, relax(f, c, NDIM + a, shearing, modulus_of(f, c, SHEAR_MODULI + a)), a, b);
        }
    }
    if (!on_surface) add(f, c, f.solid ? NDIM + LAST : NDIM, last);
}

extern "C" __global__ void inject(const Sources s, const index_t substep) {
    const index_t cell = thread_index();
    if (cell >= s.count) return;
    real sum = 0;
    for (index_t entry = s.starts[cell]; entry < s.starts[cell + 1]; ++entry)
        sum += s.values[entry] * s.series[substep * s.width + s.wavelets[entry]];
    s.fields[s.indices[cell]] += sum;
}

extern "C" __global__ void sample(const Receivers r, const index_t row) {
    const index_t receiver = thread_index();
    if (receiver >= r.count) return;
    real sum = 0;
    for (index_t entry = receiver; entry < r.count * r.width; entry += r.count)
        sum += r.weights[entry] * r.fields[r.indices[entry]];
    r.records[row * r.count + receiver] = sum;
}

extern "C" __global__ void wrap(const Ghosts g, const index_t first, const index_t last) {
    const index_t ghost = thread_index();
    if (ghost >= g.count) return;
    for (index_t start = first * g.size; start < last * g.size; start += g.size)
        g.fields[start + g.ghosts[ghost]] = g.fields[start + g.originals[ghost]];
}
