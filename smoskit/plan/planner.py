"""Provides the choices that shape a run's state: made afresh, or taken from the checkpoint of a run that
resumes."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.case.acquisition.sources import Moment, explodes
from smoskit.case.case import Case
from smoskit.case.ground.levels import layers_on_grid
from smoskit.case.settings import Fitted
from smoskit.grid.averaging import Averages, averages_of
from smoskit.grid.blocks import choose_mesh
from smoskit.grid.edges import choose_edges
from smoskit.grid.horizons import Horizons, choose_horizons
from smoskit.grid.mesh import Mesh
from smoskit.grid.rock import Rock
from smoskit.grid.stiffness import is_laminated
from smoskit.grid.window import Window
from smoskit.physics import physics_for
from smoskit.plan.absorbers import DragBudget, pmls, sponges_with
from smoskit.plan.spectrum import Spectrum, spectra_of
from smoskit.plan.stable_step import StableStep
from smoskit.plan.timing import SAFETY, Timing, choose_timing, longest_step, rough_stable_step
from smoskit.stepping.absorbing import Absorber
from smoskit.stepping.acquisition import Injection
from smoskit.stepping.physics import Physics, Traits
from smoskit.stepping.scheme import Scheme

if TYPE_CHECKING:
    from smoskit.plan.plan import Plan


def needs_shear(case: Case) -> bool:
    """Says whether a case has a solid, or a source that shears a fluid. It reads no file."""
    if case.grid.ndim == 1:
        return False
    medium, key = case.medium, "stiffness.c55" if case.medium.stiffness else "vs"
    if medium.layers:
        solid = not all(layer.is_fluid for layer in layers_on_grid(case))
    else:
        solid = key in medium.files or bool(np.any(medium.fields.get(key, 0)))
    return solid or any(
        isinstance(source, Moment) and not explodes(source) for _, source in case.keyed_sources()
    )


class Planner:
    """Makes the choices for a new run. If it is `gentle`, its mesh allows a longer step."""

    sample_interval: float | None = None
    gentle = False
    probes: type | None = None
    """This may be a subclass of `acquisition.probes.Probes`, for receivers that are to be found otherwise."""

    def spectra(self, case: Case) -> list[Spectrum]:
        return spectra_of(case)

    def mesh(self, case: Case, rock: Rock, waves: Band, spectra: Band) -> Mesh:
        """Returns the mesh for some waves.

        It follows the wavelets' `spectra`, which stay if a source and a receiver swap.
        """
        return choose_mesh(case, rock, choose_edges(case, rock, waves, spectra), spectra.high, self.gentle)

    def averages(self, rock: Rock, mesh: Mesh, frequency: float) -> Averages:
        return averages_of(Window.of(rock, mesh), frequency)

    def tolerance(self, case: Case) -> float | None:
        """Returns that to which an anisotropic stiffness is kept.

        Thin layers make one only if the rule is fitted.
        """
        if isinstance(case.solver.memory, Fitted) and case.absorption_power is None:
            return case.solver.memory.tolerance
        return Fitted().tolerance if case.elasticity.is_anisotropic else None

    def traits(self, case: Case, rock: Rock, averages: Averages) -> Traits:
        laminated = case.tiles.group.any(self.tolerance(case) and is_laminated(rock, averages))
        return Traits(
            needs_shear(case), case.elasticity.is_anisotropic or laminated, case.elasticity.is_tilted
        )

    def physics(self, case: Case, traits: Traits) -> Physics:
        return physics_for(case.grid.ndim, traits)

    def moments(self, plan: "Plan", moments: Injection) -> Injection:
        """Returns the moments of a shot as the step is to get them."""
        return moments

    def timing(
        self, case: Case, rock: Rock, mesh: Mesh, scheme: Scheme, band: Band, waves: Band | None
    ) -> Timing:
        """Returns the step, the rule and the drag for a scheme that has none yet."""
        bound = StableStep(mesh, replace(scheme, step=SAFETY * rough_stable_step(case, rock)))
        longest = longest_step(case, rock, waves)
        if (faster := rock.elasticity.allowance.speed) > 1:
            longest = min(
                longest, choose_timing(case, rock, band, bound, np.inf).stable_step * SAFETY / faster
            )
        timing = choose_timing(case, rock, band, bound, longest)
        if not mesh.edges.sponge:
            return timing
        budget = DragBudget.of(mesh, timing.stable_step, bound.freed, scheme.speed)
        if not case.time.step and budget.sufficiency(timing.step) < 1:
            timing = choose_timing(case, rock, band, bound, budget.longest_step(timing.step))
            budget = budget._replace(stable_step=timing.stable_step)
        return replace(timing, freed=budget.freed.tolist(), drags=budget.drags(timing.step).tolist())

    def absorbers(
        self, rock: Rock, mesh: Mesh, band: Band, scheme: Scheme, timing: Timing
    ) -> dict[int, Absorber]:
        if mesh.edges.sponge:
            return sponges_with(mesh, *np.array(timing.drags))
        strongest = scheme.splitting.strongest_damping / timing.step
        return pmls(mesh, float(rock.speeds("P", band.centre).max()), band.low, strongest)

    def corrects_time(self, case: Case) -> bool:
        return case.time_correction

    def table(self, mesh: Mesh, traits: Traits, timing: Timing, sample_interval: float) -> dict[str, Any]:
        """Returns the choices as a checkpoint stores them."""
        return (
            timing.as_table()
            | mesh.as_table()
            | {"traits": traits._asdict(), "sample_interval": sample_interval}
        )


class StoredPlanner(Planner):
    """Repeats the choices in a checkpoint's table, whatever would be chosen now."""

    def __init__(self, table: dict[str, Any]) -> None:
        self._table, self.sample_interval = table, table.get("sample_interval")

    def mesh(self, case: Case, rock: Rock, waves: Band, spectra: Band) -> Mesh:
        stored = self._table["horizons"]
        is_chosen = stored or not case.ground.is_flat
        return Mesh.from_table(
            self._table,
            case,
            choose_horizons(case, rock).as_stored(stored) if is_chosen else Horizons([], []),
        )

    def traits(self, case: Case, rock: Rock, averages: Averages) -> Traits:
        return Traits(**self._table["traits"])

    def timing(
        self, case: Case, rock: Rock, mesh: Mesh, scheme: Scheme, band: Band, waves: Band | None
    ) -> Timing:
        return Timing.from_table(self._table)
