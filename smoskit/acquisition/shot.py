"""Provides the part of a plan that belongs to one shot: its sources, receivers and initial values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from smoskit.acquisition.initial import initial_size
from smoskit.acquisition.injection import injected, patterns
from smoskit.acquisition.local_receivers import LocalReceivers
from smoskit.acquisition.plane.faces import plane_injection, weights_on_faces
from smoskit.acquisition.plane.spectrum import PlaneSpectrum
from smoskit.acquisition.probes import Probes, Terms
from smoskit.case.acquisition.fields import FIBRE, quantity_of
from smoskit.case.acquisition.plane_wave import PlaneWave
from smoskit.case.acquisition.points import map_points
from smoskit.case.acquisition.receivers import Receivers
from smoskit.case.acquisition.sources import Force, Sources, points_among
from smoskit.operators.interpolation import OFFSETS
from smoskit.plan.plan import Plan
from smoskit.stepping.acquisition import Acquisition, Sampling
from smoskit.typing import Host

AT_ONCE, SOME = 2**15, 16
"""These are the columns of cells whose weights are found together; and the points that stand for all in a
count."""
MAP_ROWS = 16
"""With maps, a stepper holds the records of only so many steps, as maps have too many points to hold all."""


@dataclass(frozen=True)
class ShotPlan:
    sources: Sources
    receivers: Receivers | None
    positions: Host
    """These are the positions of the receivers."""
    acquisitions: tuple[Acquisition, ...]
    """Each tier has one. They differ only in their weights."""
    scale: float
    """This is the stress in pascals that 1 in the state stands for."""
    local: LocalReceivers
    """This says which of the receivers this rank records."""
    columns: dict[tuple[str, str], LocalReceivers]
    """These are the columns of each part of the records, by its use ("maps" or "traces") and its field."""

    def listening(self, use: str) -> LocalReceivers:
        """Gives the receivers of all the records that are for "maps", or for "traces"."""
        return self.local._replace(near=np.zeros(0, bool), inside=np.zeros(0, bool)).followed_by(
            [column for (purpose, _), column in self.columns.items() if purpose == use]
        )

    @property
    def series(self) -> list[Host]:
        """Returns what the forces and then the moments inject, for each wavelet, without a copy."""
        forces, moments = self.acquisitions[0].forces, self.acquisitions[0].moments
        samples = (stream.sample[: len(forces.series)] for stream in forces.streams)
        return [*forces.series.T, *moments.series.T, *samples]

    @cached_property
    def effort(self) -> float:
        """Returns all that the sources put in, in the state's units."""
        return float(self.local.group.max(float(sum(np.abs(own).sum() for own in self.series))))


def plan_shot(plan: Plan, number: int, scale: float | None = None) -> ShotPlan:
    case, (sources, receivers) = plan.case, plan.case.firings[number]
    positions = receivers.positions if receivers else np.zeros((0, case.grid.ndim))
    fibre = receivers and receivers.fibre
    local = LocalReceivers.of(plan.meshes, positions, fibre.gauge_length / 2 if fibre else 0.0)
    points, injections, listeners = points_among(sources), [], []
    spectra = [PlaneSpectrum(plan, source) for source in sources if isinstance(source, PlaneWave)]
    for tier in plan.by_tier:
        probes, samplings = (plan.planner.probes or Probes)(tier), _of_maps(tier)
        forces = injected(tier, probes, [source for source in points if isinstance(source, Force)])
        moments = injected(tier, probes, [source for source in points if not isinstance(source, Force)])
        for spectrum in spectra:
            forces = forces.beside(plane_injection(tier, spectrum))
        injections.append((forces, plan.planner.moments(tier, moments)))
        for name in case.recorded:
            assert receivers is not None
            samplings["traces", name] = sampling_of(tier, probes, name, receivers, local), local
        listeners.append(tuple(sampling for sampling, _ in samplings.values()))
    sizes = [np.abs(injection.matrix.data).max(initial=0) for pair in injections for injection in pair]
    scale = scale or float(case.tiles.group.max(max(*sizes, initial_size(plan)))) or 1.0
    acquisitions = tuple(
        Acquisition(
            forces.over(scale),
            moments.over(scale),
            heard,
            plan.steps,
            plan.displacement,
            MAP_ROWS if case.maps else None,
        )
        for (forces, moments), heard in zip(injections, listeners, strict=True)
    )
    columns = {key: factor for key, (_, factor) in samplings.items()}
    return ShotPlan(sources, receivers, positions, acquisitions, scale, local, columns)


def _of_maps(plan: Plan) -> dict[tuple[str, str], tuple[Any, LocalReceivers]]:
    """Returns the receivers from whose records the maps are made, one at each of their points."""
    if not plan.case.maps:
        return {}
    probes, (points, _) = Probes(plan), map_points(plan.case)
    probes.points.uses_fourier = False  # which would weigh every cell for every point
    local, ndim = LocalReceivers.of(plan.meshes, points), plan.case.grid.ndim
    return {
        ("maps", name): (probes.sampling(quantity_of(name, ndim), points[local.near]), local)
        for name in plan.case.mapped
    }


def receiver_terms(
    plan: Plan, probes: Probes, name: str, receivers: Receivers, local: LocalReceivers
) -> Terms:
    if receivers.fibre and name in FIBRE:
        return probes.along(receivers.fibre, local.near)
    return probes.terms(quantity_of(name, plan.case.grid.ndim), receivers.positions[local.near])


def sampling_of(plan: Plan, probes: Probes, name: str, receivers: Receivers, local: LocalReceivers) -> Any:
    """Gives the weights of one field. They are found for a few receivers at a time, which saves memory."""
    if probes.points.uses_fourier and not receivers.fibre:
        return probes.sampling(quantity_of(name, plan.case.grid.ndim), receivers.positions[local.near])
    places, parts = np.cumsum(local.near) - 1, []
    at_once = AT_ONCE // len(OFFSETS) ** (plan.case.grid.ndim - 1) // (8 if receivers.fibre else 1)
    for first in range(0, max(int(local.near.sum()), 1), at_once):
        some = local._replace(near=local.near & (places >= first) & (places < first + at_once))
        parts.append(probes.padded(receiver_terms(plan, probes, name, receivers, some), int(some.near.sum())))
    width = max(part.indices.shape[1] for part in parts)

    def joined(arrays: list[Host]) -> Host:
        return np.concatenate([np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays])

    return Sampling(joined([part.indices for part in parts]), joined([part.weights for part in parts]))


def weights_in(plan: Plan) -> tuple[float, float]:
    """Gives the numbers of weights of the receivers and of the sources in the largest shot, from a few of
    each."""
    probes, firings = Probes(plan), plan.case.firings
    probes.points.uses_fourier = False
    sources = max((points_among(sources) for sources, _ in firings), key=len)
    some = list(sources[:: 1 + len(sources) // SOME])
    of_sources = (
        sum(rows.nnz for source in some for _, rows in patterns(plan, probes, [source]))
        * len(sources)
        / max(len(some), 1)
    ) + weights_on_faces(plan) / plan.case.tiles.group.size
    receivers = max(
        (receivers for _, receivers in firings if receivers),
        key=lambda receivers: len(receivers.positions),
        default=None,
    )
    if receivers is None:
        return 0.0, of_sources
    chosen = np.arange(count := len(receivers.positions)) % (1 + count // SOME) == 0
    few = LocalReceivers(chosen, chosen, plan.case.tiles.group)
    parts = (sampling_of(plan, probes, name, receivers, few).weights for name in plan.case.recorded)
    return sum(map(np.count_nonzero, parts)) * count / int(chosen.sum()), of_sources
