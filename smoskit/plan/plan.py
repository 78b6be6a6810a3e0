"""The plan: all that is decided before the first step, and that the shots of a survey share."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.attenuation.rule import MemoryRule
from smoskit.case.acquisition.fields import quantity_of
from smoskit.case.case import Case
from smoskit.case.settings import Fitted, sample_times
from smoskit.grid.edges import Edges
from smoskit.grid.horizons import choose_horizons
from smoskit.grid.material import Phases, Units, build_material
from smoskit.grid.mesh import Mesh, uneven_mesh
from smoskit.grid.metric import build_coupling, build_mapping
from smoskit.grid.rock import Rock
from smoskit.plan.absorbers import DragBudget, sponges
from smoskit.plan.planner import Planner
from smoskit.plan.spectrum import choose_band, initial_spectra, signals
from smoskit.plan.stability import Bound, StabilityBound
from smoskit.plan.stable_step import LanczosBound
from smoskit.plan.timing import (
    SAFETY,
    Timing,
    automatic_interval,
    choose_timing,
    longest_step,
    rough_stable_step,
)
from smoskit.stepping.absorbing import Absorber
from smoskit.stepping.scheme import Scheme
from smoskit.stepping.splitting import SPLITTINGS
from smoskit.stepping.time_correction import Correction, overrun
from smoskit.typing import Host

SPARE_STEPS = 5
"""Past the duration, without the time correction: enough for a quintic spline to reach the last sample."""


@dataclass(frozen=True)
class Plan:
    case: Case
    mesh: Mesh
    scheme: Scheme
    """Of this rank's own cells. All else is of the whole grid."""
    units: Units
    phases: Phases
    band: Band
    """In which the memory rule is right."""
    signals: Band | None
    """The waves that the sources and the initial values start, if any."""
    drag_budget: DragBudget | None
    """For the drag of the sponges, if there are any."""
    timing: Timing
    correction: Correction | None
    sample_interval: float
    steps: int
    displacement: bool
    """Whether the displacement of every cell is kept."""
    planner: Planner

    def as_saved(self) -> dict[str, Any]:
        return self.planner.table(self.mesh, self.timing, self.sample_interval)

    @property
    def rock(self) -> Rock:
        return Rock.of(self.case).at(self.band.centre)

    @property
    def tolerance(self) -> float | None:
        return self.planner.tolerance(self.case)

    @property
    def unit_volume(self) -> float:
        """Of the state, in metres to the power of the number of axes."""
        return float((self.units.speed * self.scheme.step) ** self.case.grid.ndim)

    @property
    def snapshot_times(self) -> Host:
        snapshots = self.case.snapshots
        return snapshots.schedule(self.case.time.duration) if snapshots else np.zeros(0)

    @property
    def times(self) -> Host:
        """Of the traces' samples."""
        return sample_times(self.case.time.duration, self.sample_interval)


def make_plan(case: Case, dtype: type, planner: Planner | None = None) -> Plan:
    """Plans a case whose files have been read."""
    rock, planner = Rock.of(case), planner or Planner()
    wavelets, initial = planner.spectra(case), initial_spectra(case, rock)
    units, band, waves = Units.of(rock), choose_band(case, rock, wavelets), signals(case, wavelets, initial)
    rock = rock.at(band.centre)
    edges = planner.edges(case, rock, waves or band, signals(case, wavelets, initial, heard=False) or band)
    mesh, memory = _mesh(case, rock, edges, planner), case.solver.memory
    mesh = replace(mesh, layout=replace(mesh.layout, tilted=rock.elasticity.is_tilted))
    material, phases = build_material(rock, mesh, band, planner.tolerance(case), units, dtype)
    if not isinstance(memory, Fitted):
        # P and S have rates of their own, so bulk terms have either sign.
        material = replace(material, bulk_floor=-np.inf)
    splitting, mapping = SPLITTINGS[case.solver.splitting], build_mapping(mesh, dtype)
    coupling = build_coupling(mesh, material, mapping) if mesh.layout.tilted else None

    def scheme_with(absorbers: tuple[Absorber, ...], rule: MemoryRule, step: float) -> Scheme:
        spans = mesh.layout.spans
        scales = tuple(units.speed * step / mesh.widths(axis)[:, span] for axis, span in enumerate(spans))
        return Scheme(
            mesh.layout.part,
            mesh.taps,
            mesh.closure,
            scales,
            tuple(each.within(span) for each, span in zip(absorbers, spans, strict=True)),
            material,
            rule,
            splitting,
            step,
            mapping,
            coupling,
        )

    bound: Bound
    if mapping or material.stiffness:
        guess = SAFETY * rough_stable_step(case, rock, mesh)
        bound = LanczosBound(mesh, scheme_with, guess, units.speed, splitting.limit)
    else:
        bound = StabilityBound(mesh, material, units.speed)
    longest = longest_step(case, rock, waves)
    if (faster := rock.elasticity.allowance.speed) > 1:
        longest = min(
            longest, choose_timing(case, rock, mesh, band, bound, longest).stable_step * SAFETY / faster
        )
    timing = planner.timing or choose_timing(case, rock, mesh, band, bound, longest)
    drag_budget = DragBudget.of(mesh, bound, timing, units.speed, splitting.limit) if edges.sponge else None
    if drag_budget and not (planner.timing or case.time.step) and drag_budget.sufficiency(timing.step) < 1:
        timing = choose_timing(case, rock, mesh, band, bound, drag_budget.longest_step(timing.step))
        drag_budget = DragBudget.of(mesh, bound, timing, units.speed, splitting.limit)
    step, strongest = timing.step, splitting.strongest_damping / timing.step
    absorbers = sponges(mesh, drag_budget, step) if drag_budget else planner.pmls(rock, mesh, band, strongest)
    correction = _correction(case, waves, step) if planner.corrects_time(case) else None
    steps = math.ceil(case.time.duration / step - 1e-6)
    return Plan(
        case=case,
        mesh=mesh,
        scheme=scheme_with(absorbers, timing.rule, step),
        units=units,
        phases=phases,
        band=band,
        signals=waves,
        drag_budget=drag_budget,
        timing=timing,
        correction=correction,
        sample_interval=planner.sample_interval
        or case.time.sample_interval
        or automatic_interval(case, band, wavelets),
        steps=steps + (overrun(steps) if correction else SPARE_STEPS),
        displacement=any(quantity_of(name, case.grid.ndim).is_summed for name in case.pictured),
        planner=planner,
    )


def with_medium(plan: Plan, case: Case) -> Plan:
    """For a case that differs only in the values of its medium, with every choice left as it is."""
    old, rock = plan.scheme.material, Rock.of(case).at(plan.band.centre)
    tolerance = plan.tolerance if old.stiffness else None
    material, phases = build_material(rock, plan.mesh, plan.band, tolerance, plan.units, old.dtype)
    material = replace(material, bulk_floor=old.bulk_floor)
    coupling = plan.scheme.coupling and build_coupling(plan.mesh, material, plan.scheme.mapping)
    return replace(
        plan, case=case, phases=phases, scheme=replace(plan.scheme, material=material, coupling=coupling)
    )


def _mesh(case: Case, rock: Rock, edges: Edges, planner: Planner) -> Mesh:
    closable = case.solver.derivative != "spectral" and not case.periodic[-1]
    if not case.ground.is_flat or (rock.elasticity.is_tilted and closable):
        return uneven_mesh(case, edges, choose_horizons(case, rock))
    return planner.flat_mesh(case, edges)


def _correction(case: Case, waves: Band | None, step: float) -> Correction:
    velocity, stress = case.initial.kinds if case.initial else (False, False)
    top = 2 * np.pi * step * float(waves.frequencies[-1]) if waves else 0.0
    return Correction(top, stress / (1 + velocity), abrupt=bool(case.initial))
