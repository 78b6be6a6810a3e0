"""The choices that shape a run's state: made afresh, or taken from the checkpoint of a run that resumes."""

from typing import Any

from smoskit.attenuation.band import Band
from smoskit.case.case import Case
from smoskit.case.settings import Fitted
from smoskit.grid.edges import Edges, choose_edges
from smoskit.grid.interfaces import flat_interfaces
from smoskit.grid.mesh import Mesh, build_mesh
from smoskit.grid.rock import Rock
from smoskit.plan.absorbers import pmls
from smoskit.plan.spectrum import Spectrum, spectra_of
from smoskit.plan.timing import Timing
from smoskit.stepping.absorbing import Absorber


class Planner:
    """Makes the choices for a new run."""

    timing: Timing | None = None
    """The step and the memory rule, if they are fixed."""
    sample_interval: float | None = None
    records_lag = True
    """Whether the records have room for the lag of the strain at a lossy free surface."""

    def spectra(self, case: Case) -> list[Spectrum]:
        return spectra_of(case)

    def edges(self, case: Case, rock: Rock, band: Band, spectra: Band) -> Edges:
        return choose_edges(case, rock, band, spectra)

    def flat_mesh(self, case: Case, edges: Edges) -> Mesh:
        return build_mesh(case, edges, flat_interfaces(case))

    def tolerance(self, case: Case) -> float | None:
        """Gives that to which an anisotropic stiffness is kept. Thin layers make one only if the rule is
        fitted."""
        if isinstance(case.solver.memory, Fitted) and case.absorption_power is None:
            return case.solver.memory.tolerance
        return Fitted().tolerance if case.elasticity.is_anisotropic else None

    def pmls(self, rock: Rock, mesh: Mesh, band: Band, strongest: float) -> tuple[Absorber, ...]:
        """Gives the perfectly matched layers, whose damping must not exceed the `strongest`."""
        return pmls(mesh, float(rock.speeds("P", band.centre).max()), band.low, strongest)

    def corrects_time(self, case: Case) -> bool:
        return case.time_correction

    def table(self, mesh: Mesh, timing: Timing, sample_interval: float) -> dict[str, Any]:
        """Gives the choices as a checkpoint stores them."""
        resolved = {"interfaces": mesh.interfaces, "sample_interval": sample_interval}
        return timing.as_table() | mesh.edges.as_table() | resolved


class StoredPlanner(Planner):
    """Repeats the choices in a checkpoint's table, whatever would be chosen now."""

    def __init__(self, table: dict[str, Any]) -> None:
        self._table, self.timing = table, Timing.from_table(table)
        self.sample_interval = table.get("sample_interval")

    def edges(self, case: Case, rock: Rock, band: Band, spectra: Band) -> Edges:
        return Edges.from_table(self._table)

    def flat_mesh(self, case: Case, edges: Edges) -> Mesh:
        stored = self._table.get("interfaces")
        return build_mesh(case, edges, flat_interfaces(case) if stored is None else stored)
