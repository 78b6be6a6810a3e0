"""What the Numba and CUDA steppers share: everything but the launches."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from smoskit.kernels import frame as tables
from smoskit.kernels.frame import Frame
from smoskit.scheme.coefficients import Acquisition, Injection, Sampling, Scheme
from smoskit.scheme.derivatives import SmallSpectral, Spectral
from smoskit.scheme.layout import LANES, whole_blocks
from smoskit.scheme.stepper import Device, Stepper
from smoskit.typing import Array, Host

VELOCITY, STRESS = 0, 1
"""The two phases of a step."""


class SparseSources(NamedTuple):
    """An `Injection` on the device, with its matrix in compressed rows."""

    indices: Array
    starts: Array
    wavelets: Array
    values: Array
    series: Array


class FusedStepper(Stepper):
    def __init__(self, scheme: Scheme, acquisition: Acquisition, device: Device, fft: Any) -> None:
        super().__init__(scheme, acquisition, device)
        layout, material, rule = self.layout, scheme.material, scheme.rule
        self._rows, slab_size = tables.row_table(scheme)
        row_cells, spectral = whole_blocks(layout.cells[-1]), scheme.taps is None
        slab_start, slab_end = scheme.absorbers[-1].slabs(in_blocks=True)
        self.state.memory = [device.zeros((len(self._rows), scheme.memory_slots * row_cells))]
        self.state.absorbed = [device.zeros((2 * layout.normals, slab_size))]
        self._slopes = device.zeros((layout.normals, layout.ndim, *layout.shape) if spectral else (1,))
        self._mask = device.zeros((1,)) if material.mask is None else device.upload(material.mask)
        derivative = SmallSpectral if SmallSpectral.suits(scheme) else Spectral
        self._spectral = derivative(scheme, self.xp, device.upload, fft) if spectral else None
        self._fft_jobs = [self._slopes_of(phase) if spectral else [] for phase in (VELOCITY, STRESS)]
        self._frame = Frame(
            fields=self.state.fields.reshape(-1),
            memory=self.state.memory[0].reshape(-1),
            absorbed=self.state.absorbed[0].reshape(-1),
            slopes=self._slopes.reshape(-1),
            buoyancy=self._flat(material.buoyancy),
            modulus=self._flat(material.modulus),
            loss=self._flat(material.loss),
            mask=self._mask.reshape(-1),
            contact=self._flat(tables.contact_flags(scheme)),
            closed=self._flat(tables.closed_flags(scheme)),
            strides=self._flat(np.array(layout.strides, np.int64)),
            rows=self._flat(self._rows),
            profiles=None,
            terms=None,
            ndim=layout.ndim,
            components=layout.components,
            size=layout.size,
            material_size=material.buoyancy[0].size,
            slab_size=slab_size,
            span=tables.span_of(layout),
            row_count=len(self._rows),
            row_cells=row_cells,
            slab_start=slab_start,
            slab_end=slab_end,
            bulk_terms=rule.terms,
            shear_terms=rule.shear_terms,
            reach=tables.reach_of(scheme),
            solid=int(layout.solid),
            spectral=int(spectral),
            surface=int(scheme.surface),
            closure=int(scheme.closure is not None),
            friction=0,
            masked=int(material.mask is not None and not spectral),
            lateral=int(material.shape == layout.shape),
            clamped=int(material.bulk_floor == 0),
        )
        self.set_layers(late=False)
        # The spectral step reads no taps. Giving it the default number lets it share that compiled kernel.
        self.taps = tuple(map(scheme.dtype, np.zeros(4) if scheme.taps is None else scheme.taps))
        self.sources = [self._sparse(injection) for injection in (acquisition.forces, acquisition.moments)]
        self.ghosts = tuple(map(device.upload, tables.ghost_table(layout)))
        self.receivers = {
            index: self.upload_receivers(receivers)
            for index, receivers in enumerate(acquisition.receivers)
            if isinstance(receivers, Sampling)
        }

    def upload_receivers(self, receivers: Sampling) -> tuple[Array, Array]:
        return self.device.upload(receivers.indices), self.device.upload(receivers.weights)

    def advance_velocity(self, fraction: float) -> None:
        self._advance(VELOCITY, fraction)

    def advance_stress(self, fraction: float) -> None:
        self._advance(STRESS, fraction)

    def set_layers(self, late: bool) -> None:
        scheme = self.scheme
        self.frames = {
            fraction: self._frame._replace(
                profiles=self._flat(tables.profile_table(scheme, fraction, late)),
                terms=self._flat(tables.term_table(scheme, fraction)),
                friction=sum(
                    1 << axis for axis, each in enumerate(scheme.absorbers) if each.frictions[late].any()
                ),
            )
            for fraction in scheme.splitting.fractions
        }

    def set_memory(self, mode: int, term: int, values: Host) -> None:
        layout, rule = self.layout, self.scheme.rule
        stored = np.zeros(layout.shape)
        stored[layout.interior] = values
        depth = np.arange(whole_blocks(layout.cells[-1]))
        first, terms = (
            (rule.terms + (mode - 1) * rule.shear_terms, rule.shear_terms) if mode else (0, rule.terms)
        )
        columns = self.device.upload(
            first * len(depth) + (depth // LANES * terms + term) * LANES + depth % LANES
        )
        self.state.memory[0][:, columns] = self.device.upload(
            stored.ravel()[self._rows[:, tables.CELL, None] + depth]
        )

    @abstractmethod
    def launch(self, phase: int, fraction: float) -> None:
        """Run one phase's kernel over every row."""

    def _advance(self, phase: int, fraction: float) -> None:
        for target, field, axis, forward, mask in self._fft_jobs[phase]:
            assert self._spectral is not None
            target[...] = self._spectral(field, axis, forward, mask)
        self.launch(phase, fraction)

    def _slopes_of(self, phase: int) -> list[tuple[Array, Array, int, bool, Array | None]]:
        """The spectral derivatives of a phase, each with the place where the kernel expects it."""
        layout, jobs = self.layout, []
        for a, axis in (slope for slope in layout.slopes if slope[0] < layout.ndim):
            component = layout.stress(a, axis) if phase == VELOCITY else a
            forward, pair = layout.slopes[component, axis]
            mask = self._mask[pair] if pair >= 0 and self.scheme.material.mask is not None else None
            target = self._slopes[(a * layout.solid, axis, *layout.interior)]
            jobs.append((target, self.state.fields[component], axis, forward, mask))
        return jobs

    def _flat(self, values: Host) -> Array:
        return self.device.upload(values.reshape(-1))

    def _sparse(self, injection: Injection) -> SparseSources:
        matrix = injection.matrix
        parts = (
            injection.indices,
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            matrix.data,
            injection.series,
        )
        return SparseSources(*map(self.device.upload, parts))
