"""The part of a plan that belongs to one shot: its sources, receivers and initial values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse

from smoskit.model.fields import quantities
from smoskit.model.sources import Force, Source, Sources
from smoskit.model.wavelets import Sampled, Wavelet
from smoskit.plan.acquisition.initial import initial_size
from smoskit.plan.acquisition.lag import lagged, powers_at
from smoskit.plan.acquisition.probes import Probes, Rows
from smoskit.plan.medium.mesh import is_isotropic
from smoskit.plan.plan import Plan
from smoskit.scheme.coefficients import Acquisition, Injection
from smoskit.scheme.layout import look_up
from smoskit.scheme.time_correction import warp, warp_length
from smoskit.typing import Host


@dataclass(frozen=True)
class ShotPlan:
    sources: Sources
    positions: Host
    """Of the receivers."""
    acquisition: Acquisition
    scale: float
    """The stress in pascals that 1 in the state stands for."""

    @cached_property
    def effort(self) -> float:
        """All that the sources put in, in the state's units."""
        return sum(
            float(np.abs(each.series).sum()) for each in (self.acquisition.forces, self.acquisition.moments)
        )


def plan_shot(plan: Plan, number: int, scale: float | None = None) -> ShotPlan:
    case, probes = plan.case, Probes(plan)
    sources, receivers = case.firings[number]
    forces = _injection(
        plan, probes, [source for source in sources if isinstance(source, Force)], _force_series
    )
    moments = _injection(
        plan, probes, [source for source in sources if not isinstance(source, Force)], _moment_series
    )
    sizes = [np.abs(each.matrix.data).max(initial=0) for each in (forces, moments)]
    scale = scale or float(max(*sizes, initial_size(plan))) or 1.0
    positions = receivers.positions if receivers else np.zeros((0, case.grid.ndim))
    samplings = tuple(probes.sampling(quantities(case.grid.ndim)[name], positions) for name in case.recorded)
    if "ezz" in case.recorded and powers_at(plan, positions).any():
        samplings += (probes.lag_sampling(positions),)
    forces, moments = (replace(each, matrix=each.matrix / scale) for each in (forces, moments))
    return ShotPlan(
        sources, positions, Acquisition(forces, moments, samplings, plan.steps, plan.displacement), scale
    )


def _histories(plan: Plan, wavelets: list[Wavelet]) -> Iterator[Host]:
    """Each wavelet as the scheme is to feel it: at each kick, and after the last drift."""
    step, steps = plan.scheme.step, plan.steps
    if not plan.correction:
        yield from (_held(plan, each, step * plan.scheme.splitting.stage_times(steps)) for each in wavelets)
        return
    times = step * np.arange(warp_length(steps))
    width = max(1, 2**18 // len(times))
    for first in range(0, len(wavelets), width):
        samples = np.column_stack([_held(plan, each, times) for each in wavelets[first : first + width]])
        samples[0] /= 2  # the trapezoid rule, for a wavelet that does not start from zero
        histories = warp(samples, steps, plan.correction.tilt)
        histories[0] *= 2
        yield from histories.T


def _held(plan: Plan, wavelet: Wavelet, times: Host) -> Host:
    """Samples that last for the whole run keep their last value after it, so that no jump rings back into
    it."""
    if isinstance(wavelet, Sampled) and wavelet.end >= plan.case.time.duration * (1 - 1e-9):
        times = np.minimum(times, wavelet.end)
    return wavelet(times)


def _force_series(plan: Plan, history: Host) -> Host:
    splitting = plan.scheme.splitting
    return np.concatenate(
        [-splitting.closing_kick * history[:1], np.tile(splitting.kicks, plan.steps) * history[:-1]]
    )


def _moment_series(plan: Plan, history: Host) -> Host:
    """Stress accumulates, so each drift adds the moment's change."""
    return np.diff(history, prepend=0.0)


def _patterns(plan: Plan, probes: Probes, source: Source) -> Iterator[tuple[int, Rows, float]]:
    """The components that a source of unit strength drives, with its weights on each and the power of any
    lag."""
    layout, material = plan.mesh.layout, plan.scheme.material
    position = np.array(source.position)
    kind = (
        "velocity" if isinstance(source, Force) else "pressure" if is_isotropic(source.tensor) else "strain"
    )

    @cache
    def weigh(stagger: tuple[int, ...]) -> Rows:
        if source.spread:
            return probes.points.spread(position, source.spread, stagger)
        return probes.points.at(position[None], stagger, kind)

    if isinstance(source, Force):
        direction = np.array(source.direction) / np.abs(source.direction).max()
        for axis in np.flatnonzero(direction).tolist():
            buoyancy = material.buoyancy[axis]
            factor = plan.units.speed * plan.scheme.step * direction[axis] / np.linalg.norm(direction)
            yield axis, factor * probes.scaled(weigh((axis,)), partial(look_up, buoyancy)), 0.0
        return
    # A moment enters as the stress −M δ, whose divergence is its body force.
    last = layout.ndim - 1
    for a, b in [(last - a, last - a) for a in range(layout.normals)] + list(layout.pairs):
        if source.tensor[a][b]:
            terms = probes.strain(weigh, a, b)
            for axes, rows in terms if layout.solid else terms[:1]:
                yield layout.stress(*axes), -source.tensor[a][b] * rows, 0.0
    if source.tensor[last][last] and (power := float(powers_at(plan, position[None])[0])):
        terms = probes.lagging(weigh)
        yield from (
            (layout.stress(*axes), -source.tensor[last][last] * rows, power)
            for axes, rows in terms
            if rows.nnz
        )


def _lagged_history(plan: Plan, history: Host, power: float) -> Host:
    """The lag is small, so between the steps of a splitting with many stages it is interpolated."""
    if not power:
        return history
    at_steps = lagged(plan, history[:: len(plan.scheme.splitting.kicks), None], power)[:, 0]
    return np.interp(plan.scheme.splitting.stage_times(plan.steps), np.arange(len(at_steps)), at_steps)


def _injection(
    plan: Plan, probes: Probes, sources: list[Source], series_of: Callable[[Plan, Host], Host]
) -> Injection:
    layout = plan.mesh.layout
    unit_volume = (plan.units.speed * plan.scheme.step) ** layout.ndim
    wavelets = list(dict.fromkeys(source.wavelet for source in sources))
    histories = dict(zip(wavelets, _histories(plan, wavelets), strict=True))
    peaks = {wavelet: np.abs(history).max() or 1.0 for wavelet, history in histories.items()}
    columns: dict[tuple[Wavelet, float], int] = {}
    entries = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
    for source in sources:
        for component, rows, power in _patterns(plan, probes, source):
            column = columns.setdefault((source.wavelet, power), len(columns))
            index = list(np.unravel_index(rows.indices, layout.cells))
            volume = unit_volume * plan.scheme.volumes(layout.stagger(component), index)
            cells = component * layout.size + layout.stored(rows.indices)
            strength = source.amplitude * peaks[source.wavelet]
            entries.append((strength * rows.data / volume, cells, np.full(rows.nnz, column)))
    series = np.zeros((1 + plan.steps * len(plan.scheme.splitting.kicks), len(columns)))
    for (wavelet, power), column in columns.items():
        series[:, column] = series_of(plan, _lagged_history(plan, histories[wavelet] / peaks[wavelet], power))
    values, cells, numbers = map(np.concatenate, zip(*entries, strict=True))
    indices, rows = np.unique(cells, return_inverse=True)
    return Injection(
        indices, sparse.csr_array((values, (rows, numbers)), shape=(len(indices), len(columns))), series
    )
