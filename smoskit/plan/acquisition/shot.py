"""The part of a plan that belongs to one shot: its sources, receivers and initial values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from smoskit.model.acquisition.fields import FIBRE, quantity_of
from smoskit.model.acquisition.points import map_points
from smoskit.model.acquisition.receivers import Receivers
from smoskit.model.acquisition.sources import Force, Sources
from smoskit.plan.acquisition.audience import Audience
from smoskit.plan.acquisition.initial import initial_size
from smoskit.plan.acquisition.injection import injected
from smoskit.plan.acquisition.lag import lags
from smoskit.plan.acquisition.probes import Probes, Terms
from smoskit.plan.plan import Plan
from smoskit.scheme.coefficients import Acquisition
from smoskit.typing import Host


@dataclass(frozen=True)
class ShotPlan:
    sources: Sources
    receivers: Receivers | None
    positions: Host
    """Of the receivers."""
    acquisition: Acquisition
    scale: float
    """The stress in pascals that 1 in the state stands for."""
    audience: Audience
    """Of the receivers."""
    columns: dict[tuple[str, str], Audience]
    """Of each part of the records in turn: by what it is for, "maps" or "traces", and by its field."""

    @property
    def everyone(self) -> Audience:
        """Of all the records."""
        return self.audience._replace(near=np.zeros(0, bool), inside=np.zeros(0, bool)).followed_by(
            list(self.columns.values())
        )

    @cached_property
    def effort(self) -> float:
        """All that the sources put in, in the state's units."""
        series = (self.acquisition.forces.series, self.acquisition.moments.series)
        return float(self.audience.team.max(sum(float(np.abs(each).sum()) for each in series)))


def plan_shot(plan: Plan, number: int, scale: float | None = None) -> ShotPlan:
    case, probes = plan.case, Probes(plan)
    sources, receivers = case.firings[number]
    forces = injected(plan, probes, [source for source in sources if isinstance(source, Force)])
    moments = injected(plan, probes, [source for source in sources if not isinstance(source, Force)])
    sizes = [np.abs(each.matrix.data).max(initial=0) for each in (forces, moments)]
    scale = scale or float(case.tiles.team.max(max(*sizes, initial_size(plan)))) or 1.0
    positions = receivers.positions if receivers else np.zeros((0, case.grid.ndim))
    fibre = receivers and receivers.fibre
    audience = Audience.of(plan.mesh, positions, fibre.gauge_length / 2 if fibre else 0.0)
    near, samplings = positions[audience.near], _of_maps(plan)
    for name in case.recorded:
        if receivers and fibre:
            sampling: Any = probes.padded(receiver_terms(plan, probes, name, receivers, audience), len(near))
        else:
            sampling = probes.sampling(quantity_of(name, case.grid.ndim), near)
        samplings["traces", name] = sampling, audience
    if any(lags(plan, name) for name in case.recorded):
        samplings["traces", "lag"] = probes.lag_sampling(near), audience
    forces, moments = (replace(each, matrix=each.matrix / scale) for each in (forces, moments))
    acquisition = Acquisition(
        forces, moments, tuple(each for each, _ in samplings.values()), plan.steps, plan.displacement
    )
    columns = {key: each for key, (_, each) in samplings.items()}
    return ShotPlan(sources, receivers, positions, acquisition, scale, audience, columns)


def _of_maps(plan: Plan) -> dict[tuple[str, str], tuple[Any, Audience]]:
    """A map is made from the records of a receiver at each of its points."""
    if not plan.case.maps:
        return {}
    probes, (points, _) = Probes(plan), map_points(plan.case)
    probes.points.uses_fourier = False  # which would weigh every cell for every point
    audience, ndim = Audience.of(plan.mesh, points), plan.case.grid.ndim
    return {
        ("maps", name): (probes.sampling(quantity_of(name, ndim), points[audience.near]), audience)
        for name in plan.case.mapped
    }


def receiver_terms(plan: Plan, probes: Probes, name: str, receivers: Receivers, audience: Audience) -> Terms:
    if receivers.fibre and name in FIBRE:
        return probes.along(receivers.fibre, audience.near)
    return probes.terms(quantity_of(name, plan.case.grid.ndim), receivers.positions[audience.near])
