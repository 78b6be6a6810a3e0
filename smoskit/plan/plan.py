"""The plan: all that is decided before the first step, and that the shots of a survey share."""

import math
from dataclasses import dataclass, replace

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.model.case import Case
from smoskit.model.fields import quantities
from smoskit.model.settings import Fitted, sample_times
from smoskit.plan.advice import review
from smoskit.plan.medium.edges import plan_edges
from smoskit.plan.medium.material import Phases, Units, build_material
from smoskit.plan.medium.mesh import Mesh, build_mesh
from smoskit.plan.medium.rock import Rock
from smoskit.plan.medium.stability import StabilityBound
from smoskit.plan.spectrum import choose_band
from smoskit.plan.timing import Timing, automatic_interval, choose_timing
from smoskit.scheme.coefficients import Scheme
from smoskit.scheme.splitting import SPLITTINGS
from smoskit.scheme.time_correction import overrun
from smoskit.typing import Host


@dataclass(frozen=True)
class Plan:
    case: Case
    mesh: Mesh
    scheme: Scheme
    units: Units
    phases: Phases
    band: Band
    timing: Timing
    sample_interval: float
    steps: int
    displacement: bool
    """Whether the displacement of every cell is kept."""

    @property
    def snapshot_times(self) -> Host:
        snapshots = self.case.snapshots
        return snapshots.schedule(self.case.time.duration) if snapshots else np.zeros(0)

    @property
    def times(self) -> Host:
        """Of the traces' samples."""
        return sample_times(self.case.time.duration, self.sample_interval)


def step_count(case: Case, step: float) -> int:
    """Enough steps to interpolate the last sample."""
    steps = math.ceil(case.time.duration / step - 1e-6)
    return steps + (overrun(steps) if case.time_correction else 5)


def make_plan(case: Case, dtype: type, timing: Timing | None = None) -> Plan:
    """Plan a case whose files have been read. Warns of what looks wrong. A checkpoint gives the `timing`."""
    mesh, rock = build_mesh(case), Rock.of(case)
    units, band = Units.of(rock), choose_band(case, rock)
    sample_interval = case.time.sample_interval or automatic_interval(case, band)
    review.review_case(case, rock, mesh, sample_interval)
    material, phases = build_material(rock, mesh, band.centre, dtype)
    if not isinstance(case.solver.memory, Fitted):
        # P and S have rates of their own, so bulk terms have either sign.
        material = replace(material, bulk_floor=-np.inf)
    timing = timing or choose_timing(case, rock, mesh, band, StabilityBound(mesh, material, units.speed))
    review.review_timing(case, timing)
    splitting = SPLITTINGS[case.solver.splitting]
    absorbers, late_step = plan_edges(rock, mesh, band, splitting.strongest_damping / timing.step)
    scheme = Scheme(
        layout=mesh.layout,
        taps=mesh.taps,
        closure=mesh.closure,
        scales=tuple(units.speed * timing.step / mesh.widths(axis) for axis in range(case.grid.ndim)),
        absorbers=absorbers,
        late_step=late_step,
        material=material,
        rule=timing.rule,
        splitting=splitting,
        step=timing.step,
    )
    displaced = any(quantities(case.grid.ndim)[name].is_summed for name in case.pictured)
    return Plan(
        case,
        mesh,
        scheme,
        units,
        phases,
        band,
        timing,
        sample_interval,
        step_count(case, timing.step),
        displaced,
    )
