"""The part of a plan that belongs to one shot: its sources, receivers and initial values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse

from smoskit.model.fields import quantities
from smoskit.model.sources import Force, Source, Sources
from smoskit.model.wavelets import Sampled, Wavelet
from smoskit.plan.acquisition.audience import Audience
from smoskit.plan.acquisition.initial import initial_size
from smoskit.plan.acquisition.lag import has_lag, lagged
from smoskit.plan.acquisition.probes import Probes, Rows, Weigher, in_storage
from smoskit.plan.medium.mesh import is_isotropic
from smoskit.plan.plan import Plan
from smoskit.scheme.coefficients import Acquisition, Injection
from smoskit.scheme.layout import Layout, look_up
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
    audience: Audience

    @cached_property
    def effort(self) -> float:
        """All that the sources put in, in the state's units."""
        series = (self.acquisition.forces.series, self.acquisition.moments.series)
        return float(self.audience.team.max(sum(float(np.abs(each).sum()) for each in series)))


def plan_shot(plan: Plan, number: int, scale: float | None = None) -> ShotPlan:
    case, probes = plan.case, Probes(plan)
    sources, receivers = case.firings[number]
    forces = _injection(plan, probes, [source for source in sources if isinstance(source, Force)])
    moments = _injection(plan, probes, [source for source in sources if not isinstance(source, Force)])
    sizes = [np.abs(each.matrix.data).max(initial=0) for each in (forces, moments)]
    scale = scale or float(case.tiles.team.max(max(*sizes, initial_size(plan)))) or 1.0
    positions = receivers.positions if receivers else np.zeros((0, case.grid.ndim))
    audience = Audience.of(plan.mesh, positions)
    near = positions[audience.near]
    samplings = tuple(probes.sampling(quantities(case.grid.ndim)[name], near) for name in case.recorded)
    if "ezz" in case.recorded and has_lag(plan):
        samplings += (probes.lag_sampling(near),)
    forces, moments = (replace(each, matrix=each.matrix / scale) for each in (forces, moments))
    return ShotPlan(
        sources,
        positions,
        Acquisition(forces, moments, samplings, plan.steps, plan.displacement),
        scale,
        audience,
    )


def histories(plan: Plan, wavelets: list[Wavelet]) -> Iterator[Host]:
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


def series_of(plan: Plan, source: Source, history: Host, lagging: bool = False) -> Host:
    """What each substep injects. A lag is small, so between the steps of a splitting it is interpolated."""
    splitting = plan.scheme.splitting
    if lagging:
        at_steps = lagged(plan, history[:: len(splitting.kicks), None])[:, 0]
        history = np.interp(splitting.stage_times(plan.steps), np.arange(len(at_steps)), at_steps)
    if not isinstance(source, Force):
        return np.diff(history, prepend=0.0)  # stress accumulates, so each drift adds the moment's change
    return np.concatenate(
        [-splitting.closing_kick * history[:1], np.tile(splitting.kicks, plan.steps) * history[:-1]]
    )


def weigher_of(probes: Probes, source: Source) -> Weigher:
    position = np.array(source.position)
    kind = (
        "velocity" if isinstance(source, Force) else "pressure" if is_isotropic(source.tensor) else "strain"
    )

    @cache
    def weigh(stagger: tuple[int, ...]) -> Rows:
        if source.spread:
            return probes.points.spread(position, source.spread, stagger)
        return probes.points.at(position[None], stagger, kind)

    return weigh


def patterns(plan: Plan, probes: Probes, source: Source) -> Iterator[tuple[int, Rows, bool]]:
    """The components that a source of unit strength drives, with its weights on each and whether they lag."""
    layout, material, weigh = plan.mesh.layout, plan.scheme.material, weigher_of(probes, source)
    if isinstance(source, Force):
        direction = np.array(source.direction) / np.abs(source.direction).max()
        for axis in np.flatnonzero(direction).tolist():
            buoyancy = material.buoyancy[axis]
            factor = plan.units.speed * plan.scheme.step * direction[axis] / np.linalg.norm(direction)
            yield axis, factor * probes.scaled_here(weigh((axis,)), partial(look_up, buoyancy)), False
        return
    # A moment enters as the stress −M δ, whose divergence is its body force.
    last = layout.ndim - 1
    for a, b in [(last - a, last - a) for a in range(layout.normals)] + list(layout.pairs):
        if source.tensor[a][b]:
            terms = probes.strain(weigh, a, b)
            for axes, rows in terms if layout.solid else terms[:1]:
                yield layout.stress(*axes), -source.tensor[a][b] * rows, False
    if source.tensor[last][last] and has_lag(plan):
        terms = probes.lagging(weigh)
        yield from (
            (layout.stress(*axes), -source.tensor[last][last] * rows, True)
            for axes, rows in terms
            if rows.nnz
        )


def _injection(plan: Plan, probes: Probes, sources: list[Source]) -> Injection:
    wavelets = list(dict.fromkeys(source.wavelet for source in sources))
    own = dict(zip(wavelets, histories(plan, wavelets), strict=True))
    peaks = {wavelet: np.abs(history).max() or 1.0 for wavelet, history in own.items()}
    columns: dict[tuple[Wavelet, bool], int] = {}
    drives, unit = [], plan.unit_volume
    for source in sources:
        for component, rows, lagging in patterns(plan, probes, source):
            column = columns.setdefault((source.wavelet, lagging), len(columns))
            strength = source.amplitude * peaks[source.wavelet]
            drives.append((component, strength * probes.by_volume(rows, component, -1) / unit, column))
    series = np.zeros((1 + plan.steps * len(plan.scheme.splitting.kicks), len(columns)))
    for (wavelet, lagging), column in columns.items():
        series[:, column] = series_of(plan, sources[0], own[wavelet] / peaks[wavelet], lagging)
    return injection_of(plan.scheme.layout, drives, series)


def injection_of(layout: Layout, drives: list[tuple[int, Rows, int]], series: Host) -> Injection:
    """Each drive has a component, and rows for the columns of the series from a given one on."""
    entries = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
    for component, rows, first in drives:
        own = in_storage(layout, rows).tocoo()
        entries.append((own.data, component * layout.size + own.col.astype(np.int64), first + own.row))
    values, cells, numbers = map(np.concatenate, zip(*entries, strict=True))
    indices, places = np.unique(cells, return_inverse=True)
    matrix = sparse.csr_array((values, (places, numbers)), shape=(len(indices), series.shape[1]))
    return Injection(indices, matrix, series)
