"""The SMOS step against the array API, for any number of dimensions. It defines the answer."""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from smoskit.scheme.coefficients import S_MODULUS, SHEAR_MODULI, Acquisition, Injection, Sampling, Scheme
from smoskit.scheme.derivatives import derivative_of
from smoskit.scheme.layout import along, oriented
from smoskit.scheme.stepper import Device, Stepper
from smoskit.typing import Array, Host


class PortableStepper(Stepper):
    def __init__(self, scheme: Scheme, acquisition: Acquisition, device: Device) -> None:
        super().__init__(scheme, acquisition, device)
        layout, material, upload = self.layout, scheme.material, device.upload
        window, ndim = layout.window(material.shape), layout.ndim
        self._derivative = derivative_of(scheme, self.xp, upload)
        self._scales = [
            [upload(oriented(row, axis, ndim)) for row in scale] for axis, scale in enumerate(scheme.scales)
        ]
        self._tiny = float(np.finfo(scheme.dtype).tiny) ** 0.5
        self._below_surface = upload(scheme.below_surface)
        self._buoyancy = [upload(buoyancy[window]) for buoyancy in material.buoyancy]
        masks = [] if material.mask is None else [upload(mask) for mask in material.mask]
        self._masks = {
            slope: masks[pair] for slope, (_, pair) in layout.slopes.items() if masks and pair >= 0
        }
        self._ghosts = [
            (axis, slice(int(ghosts[0]), int(ghosts[-1]) + 1), upload(originals))
            for axis in range(ndim)
            if layout.periodic[axis] and layout.ghosts
            for ghosts, originals in np.split(layout.ghosts_along(axis), 2, axis=1)
        ]
        self._prepare_memory()
        self._prepare_layers()
        self._sources = [
            (upload(each.series), self._patches(each)) for each in (acquisition.forces, acquisition.moments)
        ]
        self._receivers = {
            index: (upload(receivers.indices.ravel()), upload(receivers.weights))
            for index, receivers in enumerate(acquisition.receivers)
            if isinstance(receivers, Sampling)
        }

    def advance_velocity(self, fraction: float) -> None:
        layout, fields = self.layout, self.state.fields
        for a in range(layout.ndim):
            axes = range(layout.ndim) if layout.solid else [a]
            force = sum(self._slope(layout.stress(a, b), b, a == b, fraction) for b in axes)
            fields[(a, *layout.interior)] += fraction * self._buoyancy[a] * force
        self._rub(range(layout.ndim), fraction)

    def advance_stress(self, fraction: float) -> None:
        layout, ndim = self.layout, self.layout.ndim

        def add(a: int, b: int, change: Array) -> None:
            self.state.fields[(layout.stress(a, b), *layout.interior)] += change

        stretching = [self._slope(a, a, False, fraction) for a in range(ndim)]
        stretching[-1] *= self._below_surface
        swelling = sum(stretching)
        mean = self._relax(0, swelling, fraction)
        deviators = [
            2 * self._relax(layout.mode(a, a), stretching[a] - swelling / ndim, fraction)
            for a in range(layout.normals - 1)
        ]
        for a, deviator in enumerate(deviators):
            add(a, a, mean + deviator)
        add(ndim - 1, ndim - 1, (mean - sum(deviators)) * self._below_surface)
        for a, b in layout.pairs:
            shearing = self._slope(a, b, True, fraction) + self._slope(b, a, True, fraction)
            add(a, b, self._relax(layout.mode(a, b), shearing, fraction))
        self._rub(range(ndim, layout.components), fraction)

    def _rub(self, components: range, fraction: float) -> None:
        """The friction of the absorbing layers."""
        for axis in self._rubbing:
            for component in components:
                half = axis in self.layout.stagger(component)
                for slab, (_, _, keep) in self._layers[fraction][axis][half]:
                    self.state.fields[(component, *self._stored(slab))] *= keep

    def _relax(self, mode: int, strain_rate: Array, fraction: float) -> Array:
        """Advance the memory of one mode of strain, and return the change in its stress."""
        memory, weights = self.state.memory[mode], self._weights[mode]
        elastic = fraction * weights[0, ...] * strain_rate
        if not memory.shape[0]:
            return elastic
        gain, leak = (factor[: memory.shape[0], ...] for factor in self._relaxation[fraction])
        change = gain * strain_rate
        change -= leak * memory
        memory += change
        change *= weights[1:, ...]
        return elastic + self.xp.sum(change, axis=0)

    def _slope(self, component: int, axis: int, forward: bool, fraction: float) -> Array:
        """The derivative of a component along an axis, as the absorbing layers stretch it."""
        slope = self._derivative(
            self.state.fields[component, ...], axis, forward, self._masks.get((component, axis))
        )
        slope *= self._scales[axis][forward]
        layers = self._layers[fraction][axis][forward]
        for absorbed, (slab, (decay, gain, _)) in zip(self._absorbed[component, axis], layers, strict=True):
            new = decay * absorbed + gain * slope[slab]
            slope[slab] += 0.5 * (absorbed + new)
            absorbed[...] = new
        slope += self._tiny  # rounds to zero what would become slow, denormal numbers ahead of a wavefront
        slope -= self._tiny
        return slope

    def inject(self, kind: int, substep: int) -> None:
        series, patches = self._sources[kind]
        for wavelet, box, pattern in patches:
            self.state.fields[box] += series[substep, wavelet] * pattern

    def wrap(self, components: slice) -> None:
        fields = self.state.fields
        for axis, ghosts, originals in self._ghosts:
            fields[(components, *along(axis, ghosts, self.layout.ndim))] = self.xp.take(
                fields[components, ...], originals, axis=1 + axis
            )

    def sample(self, index: int, row: int) -> None:
        xp, (indices, weights) = self.xp, self._receivers[index]
        values = xp.take(xp.reshape(self.state.fields, (-1,)), indices)
        self.state.records[index][row, :] = xp.sum(xp.reshape(values, weights.shape) * weights, axis=1)

    def set_memory(self, mode: int, term: int, values: Host) -> None:
        self.state.memory[mode][term, ...] = self.device.upload(values)

    def _prepare_memory(self) -> None:
        scheme, layout, upload = self.scheme, self.layout, self.device.upload
        material, rule = scheme.material, scheme.rule
        window = (slice(None), *layout.window(material.shape))

        @cache
        def shear_weights(row: int) -> Array:
            return upload(
                (material.modulus[row] * rule.weights_at(material.loss[row]))[window][: rule.shear_terms + 1]
            )

        rows = [S_MODULUS] * (layout.normals - 1) + [SHEAR_MODULI + pair for pair in range(len(layout.pairs))]
        self._weights = [upload(material.bulk_weights(layout, rule)[window]), *map(shear_weights, rows)]
        self.state.memory = [
            self.device.zeros((weights.shape[0] - 1, *layout.cells)) for weights in self._weights
        ]
        self._relaxation = {
            fraction: [
                upload(oriented(factor[1:], 0, layout.ndim + 1)) for factor in scheme.relaxation(fraction)
            ]
            for fraction in scheme.splitting.drifts
        }

    def _prepare_layers(self) -> None:
        layout = self.layout
        self._slabs = []
        for absorber, cells in zip(self.scheme.absorbers, layout.cells, strict=True):
            start, end = absorber.slabs()
            self._slabs.append(
                [part for part in (slice(0, start), slice(end, cells)) if part.stop > part.start]
            )

        def zeros(axis: int, part: slice) -> Array:
            return self.device.zeros(
                (*layout.cells[:axis], part.stop - part.start, *layout.cells[axis + 1 :])
            )

        self._absorbed = {
            (component, axis): [zeros(axis, part) for part in self._slabs[axis]]
            for component, axis in layout.slopes
        }
        self.state.absorbed = [array for arrays in self._absorbed.values() for array in arrays]
        self.set_layers(late=False)

    def set_layers(self, late: bool) -> None:
        scheme, ndim = self.scheme, self.layout.ndim

        def profiles(fraction: float, axis: int, half: int) -> list[tuple[tuple[slice, ...], list[Array]]]:
            factors = scheme.absorbers[axis].update(fraction * scheme.step, late)
            return [
                (
                    along(axis, part, ndim),
                    [self.device.upload(oriented(each[half, part], axis, ndim)) for each in factors],
                )
                for part in self._slabs[axis]
            ]

        self._rubbing = [
            axis for axis, absorber in enumerate(scheme.absorbers) if absorber.frictions[late].any()
        ]
        self._layers = {
            fraction: [[profiles(fraction, axis, half) for half in (0, 1)] for axis in range(ndim)]
            for fraction in scheme.splitting.fractions
        }

    def _stored(self, slab: tuple[slice, ...]) -> tuple[slice, ...]:
        """A slab of the computed cells, as an index into a stored field."""
        ranges = (
            range(whole.start, whole.stop)[part]
            for whole, part in zip(self.layout.interior, slab, strict=True)
        )
        return tuple(slice(cells.start, cells.stop) for cells in ranges)

    def _patches(self, injection: Injection) -> list[tuple[int, tuple[int | slice, ...], Array]]:
        """The sources as dense boxes, because the array API cannot assign through an array of indices."""
        patches: list[tuple[int, tuple[Any, ...], Array]] = []
        columns = sparse.csc_array(injection.matrix)
        for wavelet in range(columns.shape[1]):
            entries = slice(*columns.indptr[wavelet : wavelet + 2])
            components, *cells = np.unravel_index(
                injection.indices[columns.indices[entries]], self.state.fields.shape
            )
            for component in np.unique(components):
                own = np.array(cells)[:, components == component]
                first, last = own.min(axis=1), own.max(axis=1)
                pattern = np.zeros(last - first + 1)
                pattern[tuple(own - first[:, None])] = columns.data[entries][components == component]
                box = (int(component), *map(slice, first.tolist(), (last + 1).tolist()))
                patches.append((wavelet, box, self.device.upload(pattern)))
        return patches
