"""Where the waves of a derivative enter and leave the grid, other than by scattering in its cells.

Receivers become the sources of the adjoint wave. The case's own sources become its receivers, where their
wavelets are parameters, or where their weights depend on the medium, as under a free surface.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smoskit.acquisition.injection import histories, injection_of, patterns, series_of, weigher_of
from smoskit.acquisition.local_receivers import LocalReceivers
from smoskit.acquisition.probes import Probes, Rows, Terms, combined
from smoskit.acquisition.readout import source_stress, unit_of
from smoskit.acquisition.shot import ShotPlan, receiver_terms
from smoskit.adjoint.rate import Rate
from smoskit.adjoint.scattering import Name
from smoskit.case.acquisition.fields import quantity_of
from smoskit.case.acquisition.sources import Force, Source
from smoskit.case.acquisition.wavelets import Sampled, Wavelet
from smoskit.engine.traces import Resampler, by_blocks
from smoskit.errors import InputError
from smoskit.operators.layout import look_up
from smoskit.plan.plan import Plan
from smoskit.stepping.scheme import Acquisition, Injection, Sampling, Scheme
from smoskit.typing import Host

Traces = dict[str, Host]
"""Of one shot: each recorded field as `(receiver, time)`."""
SAMPLES_AT_ONCE = 256
"""Of a wavelet, whose responses are found together. It bounds their memory."""


def refuse_surface_strain(plan: Plan) -> None:
    names = [name for name in plan.case.recorded if name in ("ezz", "divergence")]
    if not names or not plan.phases.surface_ratios or not plan.mesh.layout.solid:
        return
    points = Probes(plan).points
    for positions in (receivers.positions for _, receivers in plan.case.firings if receivers):
        rows = points.at(positions[LocalReceivers.of(plan.mesh, positions).inside], (), "strain")
        if plan.case.tiles.group.any(not (rows.indices % plan.mesh.layout.cells[-1]).all()):
            reason = f"{names[0]} has no derivative within six cells of a flat free surface."
            raise InputError(f"{reason} Record it deeper, or record the other strains.", "receivers.record")


class SourcePattern(NamedTuple):
    """Patterns of a source, a row each, in the state's units for a history of 1."""

    number: int
    source: Source
    terms: Terms
    lagging: bool
    ratio: Name | None = None
    """If the rows stand for changes of a free surface's ratio, each in one of these flat lateral `cells`."""
    cells: Host | None = None

    @property
    def width(self) -> int:
        return int(self.terms[0][1].shape[0])


class AdjointAcquisition:
    def __init__(self, plan: Plan, shot: ShotPlan, wavelets: bool, medium: bool) -> None:
        self._plan, self._shot, self._layout = plan, shot, plan.mesh.layout
        self._probes, self._stepped = Probes(plan), Probes(plan, as_stepped=True)
        self._quantities = {name: quantity_of(name, self._layout.ndim) for name in plan.case.recorded}
        self._patterns = [
            pattern
            for number, source in enumerate(shot.sources)
            for wanted, kind in ((wavelets, self._of_wavelet), (medium, self._of_surface))
            for pattern in (kind(number, source) if wanted else ())
        ]

    def _density(self, source: Source, component: int, rows: Rows) -> tuple[int, Rows]:
        strength = source.amplitude / self._shot.scale / self._plan.unit_volume
        return component, strength * self._probes.by_volume(rows, component, -1)

    def _of_wavelet(self, number: int, source: Source) -> Iterator[SourcePattern]:
        found = list(patterns(self._plan, self._probes, [source]))
        for lagging in {each[2] for each in found}:
            yield SourcePattern(
                number,
                source,
                [self._density(source, *each[:2]) for each in found if each[2] == lagging],
                lagging,
            )

    def _of_surface(self, number: int, source: Source) -> Iterator[SourcePattern]:
        layout = self._layout
        if isinstance(source, Force) or not self._plan.phases.surface_ratios or not layout.solid:
            return
        rows = weigher_of(self._probes, [source])(())
        top = (rows.indices % layout.cells[-1] == 0) & (rows.data * source.tensor[-1][-1] != 0)
        entries = (source.tensor[-1][-1] * rows.data[top], rows.indices[top], np.arange(top.sum() + 1))
        apart = sparse.csr_array(entries, shape=(top.sum(), rows.shape[1]))
        for axis, lagging in np.ndindex((layout.ndim - 1) * top.any(), 2):
            terms = [self._density(source, layout.stress(axis, axis), apart)]
            yield SourcePattern(
                number,
                source,
                terms,
                bool(lagging),
                ("ratio", axis, bool(lagging)),
                entries[1] // layout.cells[-1],
            )

    def _series(self, pattern: SourcePattern, wavelets: list[Wavelet]) -> Host:
        """A column a wavelet. The opening's row is merged into the next, as a scattered wave has no
        opening."""
        own = [
            series_of(self._plan, pattern.source, each, pattern.lagging)
            for each in histories(self._plan, wavelets)
        ]
        series = np.column_stack(own)
        series[1], series[0] = series[1] + series[0], 0
        return series

    def _sampled(self, samples: Host) -> list[Wavelet]:
        return [Sampled(each, self._plan.sample_interval) for each in samples]

    def _direct(self, source: Source) -> Traces:
        """The stress that each receiver gets back from a spread moment, for a history of 1."""
        steady = replace(self._shot, sources=(source.replace(wavelet=Sampled([1, 1], 1)),))
        places, nothing = list(self._shot.positions.T), np.zeros(len(self._shot.positions))
        return {
            name: nothing + source_stress(self._plan, steady, each, places, 0.0)
            for name, each in self._quantities.items()
        }

    def scattering(self, ratios: dict[Name, Host], wavelets: Host | None) -> tuple[Acquisition, Traces]:
        """That of the scattered wave, and what its traces gain directly."""
        parts: list[list[tuple[Terms, Host]]] = [[], []]
        for pattern in self._patterns:
            terms, own = pattern.terms, [pattern.source.wavelet]
            if pattern.ratio is None:
                assert wavelets is not None
                own = self._sampled(wavelets[[pattern.number]])
            else:
                changes = np.broadcast_to(
                    ratios.get(pattern.ratio, 0), (*self._layout.cells[:-1], 1)
                ).ravel()[pattern.cells]
                terms = [
                    (component, combined(rows, changes, np.zeros(len(changes), int), 1))
                    for component, rows in terms
                ]
            parts[not isinstance(pattern.source, Force)].append((terms, self._series(pattern, own)))
        direct = {
            name: np.zeros((len(self._shot.positions), len(self._plan.times))) for name in self._quantities
        }
        for source, change in zip(self._shot.sources, () if wavelets is None else wavelets, strict=False):
            for name, stress in self._direct(source).items():
                direct[name] += np.outer(stress, change)
        forces, moments = map(self._injection, parts)
        return replace(self._shot.acquisition, forces=forces, moments=moments), direct

    def _injection(self, parts: list[tuple[Terms, Host]]) -> Injection:
        firsts = np.cumsum([0, *(series.shape[1] for _, series in parts)]).tolist()
        drives = [
            (component, rows, first + np.arange(rows.shape[0]))
            for (terms, _), first in zip(parts, firsts, strict=False)
            for component, rows in terms
        ]
        series = np.hstack([np.zeros((self._plan.steps + 1, 0)), *(each for _, each in parts)])
        return injection_of(self._plan.scheme.layout, drives, series)

    def adjoint(self, residuals: Traces, rate: Rate, threads: int) -> tuple[Scheme, Acquisition, float]:
        """Those of the adjoint wave, and what 1 in its state stands for.

        A velocity is heard by a force. A stress is heard by a load, which holds the sum of what it is given.
        """
        plan, layout, probes, parts = self._plan, self._plan.scheme.layout, self._probes, []
        near, group = self._shot.local.near, self._shot.local.group
        for name, quantity in self._quantities.items():
            resampler = Resampler(plan, quantity, plan.steps + 1, plan.times)

            def reversed_records(samples: Host, resampler: Resampler = resampler) -> Host:
                return np.pad(rate.filtered(resampler.transposed(samples)[:0:-1]), ((1, 0), (0, 0)))

            series = unit_of(plan, self._shot, quantity) * by_blocks(
                reversed_records, residuals[name][near].T, threads
            )
            assert self._shot.receivers is not None
            own = receiver_terms(plan, probes, name, self._shot.receivers, self._shot.local)
            terms = [self._heard(*term) for term in own]
            parts.append(
                (terms, series if quantity.kind in ("stress", "pressure") else np.cumsum(series, axis=0))
            )
        size = float(group.max(max(np.abs(series).max(initial=0) for _, series in parts))) or 1.0
        forces = self._injection([(terms, series / size) for terms, series in parts])
        weight = float(group.max(np.abs(forces.matrix.data).max(initial=0))) or 1.0
        loads = [component for terms, _ in parts for component, _ in terms if component >= layout.ndim]
        scheme = replace(
            plan.scheme, layout=replace(layout, loaded=max(loads) + 1 - layout.loads.start if loads else 0)
        )
        listeners = tuple(self._listener(pattern, scheme.layout.loaded) for pattern in self._patterns)
        forces = replace(forces, matrix=forces.matrix / weight)
        return scheme, Acquisition(forces, self._injection([]), listeners, plan.steps, False), size * weight

    def _weighted(self, component: int, rows: Rows, power: int) -> Rows:
        """By a power of the cells' masses for a velocity, or of their volumes for a stress."""
        rows = self._probes.by_volume(rows, component, power)
        if component >= self._layout.ndim:
            return rows
        buoyancy = self._plan.scheme.material.buoyancy[component]
        return self._probes.scaled_here(rows, lambda index: look_up(buoyancy, index) ** -power)

    def _heard(self, component: int, rows: Rows) -> tuple[int, Rows]:
        layout, density = self._layout, self._weighted(component, rows, -1)
        return (
            (component, density)
            if component < layout.ndim
            else (layout.loads.start + component - layout.ndim, -density)
        )

    def _listener(self, pattern: SourcePattern, loaded: int) -> Sampling:
        """A force does work on the velocity, and a moment on the rate of strain with its load."""
        layout, terms = self._layout, []
        for component, rows in pattern.terms:
            rows = self._weighted(component, rows, 1)
            if component < layout.ndim:
                terms.append((component, rows))
                continue
            strains = [
                (a, b) for a, b in layout.slopes if a <= b < layout.ndim and layout.stress(a, b) == component
            ]
            factor = -self._plan.units.speed * self._plan.scheme.step
            terms += self._stepped.strain_rate([((a, b), factor * (1 + (a != b)) * rows) for a, b in strains])
            terms += [(layout.loads.start + component - layout.ndim, -rows)] * (
                component - layout.ndim < loaded
            )
        return self._probes.padded(terms, pattern.width)

    def heard(self, records: Host, residuals: Traces) -> tuple[dict[Name, Host], Host]:
        """From the records of the adjoint wave: the transpose of `scattering`."""
        ratios: dict[Name, Host] = {}
        wavelets, lateral = (
            np.zeros((len(self._shot.sources), len(self._plan.times))),
            self._layout.cells[:-1],
        )
        for pattern, own in zip(
            self._patterns,
            np.split(records, np.cumsum([each.width for each in self._patterns]), 1),
            strict=False,
        ):
            # By the row of a series. The adjoint wave is that of the residuals' sum, as a stress is a sum.
            responses = np.pad(
                np.diff(own, axis=0)[::-1] if isinstance(pattern.source, Force) else own[-2::-1],
                ((1, 0), (0, 0)),
            )
            if pattern.ratio:
                total = ratios.setdefault(pattern.ratio, np.zeros((*lateral, 1))).reshape(-1)
                total[pattern.cells] += self._series(pattern, [pattern.source.wavelet])[:, 0] @ responses
                continue
            count = wavelets.shape[1]
            for first in range(0, count, SAMPLES_AT_ONCE):
                units = np.eye(min(SAMPLES_AT_ONCE, count - first), count, first)
                wavelets[pattern.number, first : first + len(units)] += responses[:, 0] @ self._series(
                    pattern, self._sampled(units)
                )
            if not pattern.lagging and self._shot.local.group.leads:
                wavelets[pattern.number] += sum(
                    each @ residuals[name] for name, each in self._direct(pattern.source).items()
                )
        group = self._shot.local.group
        return group.combine(
            ratios, lambda a, b: {key: a.get(key, 0) + b.get(key, 0) for key in a | b}
        ), group.sum(wavelets)
