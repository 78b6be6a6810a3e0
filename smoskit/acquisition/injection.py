"""What sources add to the fields: their weights on the cells, and their series in time."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from smoskit.acquisition.lag import has_lag, lagged
from smoskit.acquisition.probes import Probes, Rows, Weigher, in_storage
from smoskit.case.acquisition.sources import Force, Source
from smoskit.case.acquisition.wavelets import Sampled, Wavelet, from_rest
from smoskit.grid.mesh import is_isotropic
from smoskit.operators.layout import Layout, look_up
from smoskit.plan.plan import Plan
from smoskit.stepping.scheme import Injection
from smoskit.stepping.time_correction import warp, warp_length
from smoskit.typing import Host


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
    return from_rest(wavelet, times)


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


def _side_of(source: Source) -> str:
    """The kind of field whose weights it has."""
    return (
        "velocity" if isinstance(source, Force) else "pressure" if is_isotropic(source.tensor) else "strain"
    )


def weigher_of(probes: Probes, sources: Sequence[Source]) -> Weigher:
    """For one spread source, or for point sources that have the weights of one kind of field."""
    positions, first = np.array([each.position for each in sources]), sources[0]

    @cache
    def weigh(stagger: tuple[int, ...]) -> Rows:
        if first.spread:
            return probes.points.spread(positions[0], first.spread, stagger)
        return probes.points.at(positions, stagger, _side_of(first))

    return weigh


def _times(factors: Host, rows: Rows) -> Rows:
    """A factor for each row."""
    values = rows.data * factors.repeat(np.diff(rows.indptr))
    scaled = sparse.csr_array((values, rows.indices, rows.indptr), rows.shape, copy=True)
    scaled.eliminate_zeros()
    return scaled


def patterns(plan: Plan, probes: Probes, sources: Sequence[Any]) -> Iterator[tuple[int, Rows, bool]]:
    """Each component that sources of unit strength drive, with a row of weights a source, and whether it
    lags."""
    layout, material, weigh = plan.mesh.layout, plan.scheme.material, weigher_of(probes, sources)
    if isinstance(sources[0], Force):
        directions = np.array([each.direction for each in sources])
        directions /= np.abs(directions).max(axis=1, keepdims=True)
        directions *= plan.units.speed * plan.scheme.step / np.linalg.norm(directions, axis=1, keepdims=True)
        for axis in np.flatnonzero(directions.any(axis=0)).tolist():
            rows = probes.scaled_here(weigh((axis,)), partial(look_up, material.buoyancy[axis]))
            yield axis, _times(directions[:, axis], rows), False
        return
    # A moment enters as the stress −M δ, whose divergence is its body force.
    last, stresses = layout.ndim - 1, -np.array([each.tensor for each in sources])
    for a, b in [(last - a, last - a) for a in range(layout.normals)] + list(layout.pairs):
        if stresses[:, a, b].any():
            terms = probes.strain(weigh, a, b)
            for axes, rows in terms if layout.solid else terms[:1]:
                yield layout.stress(*axes), _times(stresses[:, a, b], rows), False
    if stresses[:, last, last].any() and has_lag(plan):
        for axes, rows in probes.lagging(weigh):
            if (own := _times(stresses[:, last, last], rows)).nnz:
                yield layout.stress(*axes), own, True


def injected(plan: Plan, probes: Probes, sources: list[Source]) -> Injection:
    """The series has a column for each wavelet, and then one for each that lags."""
    numbers: dict[Wavelet, int] = {}
    columns = np.array([numbers.setdefault(each.wavelet, len(numbers)) for each in sources], int)
    own = list(histories(plan, list(numbers)))
    peaks = np.array([np.abs(each).max() or 1.0 for each in own])
    strengths = np.array([each.amplitude for each in sources]) * peaks[columns] / plan.unit_volume
    groups: dict[str | int, list[int]] = {}
    for number, source in enumerate(sources):
        groups.setdefault(number if source.spread else _side_of(source), []).append(number)
    drives, lagging = [], np.zeros(len(own), bool)
    for group in groups.values():
        for component, rows, is_late in patterns(plan, probes, [sources[each] for each in group]):
            rows = _times(strengths[group], probes.by_volume(rows, component, -1))
            drives.append((component, rows, columns[group] + len(own) * is_late))
            lagging[columns[group][np.diff(rows.indptr) > 0]] |= is_late
    used = np.append(np.arange(len(own)), len(own) + np.flatnonzero(lagging))
    series = np.zeros((1 + plan.steps * len(plan.scheme.splitting.kicks), len(used)))
    for column, (late, number) in enumerate(divmod(each, len(own)) for each in used.tolist()):
        series[:, column] = series_of(plan, sources[0], own[number] / peaks[number], bool(late))
    drives = [(component, rows, np.searchsorted(used, each)) for component, rows, each in drives]
    return injection_of(plan.scheme.layout, drives, series)


def injection_of(layout: Layout, drives: list[tuple[int, Rows, Host]], series: Host) -> Injection:
    """Each drive has a component, its rows, and the column of the series for each of those."""
    entries = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
    for component, rows, columns in drives:
        own = in_storage(layout, rows).tocoo()
        entries.append((own.data, component * layout.size + own.col.astype(np.int64), columns[own.row]))
    values, cells, numbers = map(np.concatenate, zip(*entries, strict=True))
    indices, places = np.unique(cells, return_inverse=True)
    matrix = sparse.csr_array((values, (places, numbers)), shape=(len(indices), series.shape[1]))
    return Injection(indices, matrix, series)
