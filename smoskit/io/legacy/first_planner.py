"""The first release's choices, so that its checkpoints resume on the grid that they were saved on.

Nothing else uses them. It had matched layers everywhere, held in layered solids by a larger shift and by
friction.
"""

from typing import Any

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.boundaries.pml import Pml
from smoskit.case.case import Case
from smoskit.grid.edges import Edges
from smoskit.grid.interfaces import GAP, STRONG, Candidates, contrasts
from smoskit.grid.mesh import Mesh, build_mesh
from smoskit.grid.rock import Rock
from smoskit.plan.planner import StoredPlanner
from smoskit.plan.spectrum import Spectrum, wavelets_of
from smoskit.plan.timing import Timing
from smoskit.stepping.absorbing import Absorber, depths_in
from smoskit.typing import Host


class FirstPlanner(StoredPlanner):
    """Its table has only the step and the memory rule. The run has taken so many `steps`."""

    records_lag = False

    def __init__(self, table: dict[str, Any], steps: int) -> None:
        super().__init__(table)
        self._steps = steps

    def spectra(self, case: Case) -> list[Spectrum]:
        """Gives those of the whole wavelets, whatever the duration."""
        return [
            Spectrum(wavelet.highest_frequency, wavelet.spectrum)
            for wavelet in wavelets_of(case, silent=True)
        ]

    def edges(self, case: Case, rock: Rock, band: Band, spectra: Band) -> Edges:
        return Edges.even(case)

    def flat_mesh(self, case: Case, edges: Edges) -> Mesh:
        return build_mesh(case, edges, _interfaces(case), refine=False)

    def tolerance(self, case: Case) -> float | None:
        return None

    def pmls(self, rock: Rock, mesh: Mesh, band: Band, strongest: float) -> tuple[Absorber, ...]:
        return _absorbers(rock, mesh, band, strongest, self._steps)

    def corrects_time(self, case: Case) -> bool:
        return case.time_correction and not case.initial

    def table(self, mesh: Mesh, timing: Timing, sample_interval: float) -> dict[str, Any]:
        return timing.as_table()


def _interfaces(case: Case) -> list[float]:
    """Gives only those that are flat throughout, and none near a free surface."""
    candidates, shallowest = Candidates.of(case), (GAP - 0.5) * case.boundary.free_surface
    if case.medium.layers or not len(candidates.depths):
        return candidates.strongest(shallowest)
    values = (np.broadcast_to(case.medium.values()[key], case.grid.shape) for key in ("vp", "vs", "rho"))
    sizes = contrasts(case, *values).reshape(-1, len(candidates.depths))
    return candidates._replace(contrasts=sizes[0]).strongest(shallowest, allowed=sizes.min(axis=0) > STRONG)


def _is_rough(shear: Host) -> bool:
    contrasts = np.zeros(0)
    for values in (np.moveaxis(shear, axis, 0) for axis in range(shear.ndim)):
        solid = (values[1:] > 0) & (values[:-1] > 0)
        contrasts = np.append(
            contrasts, np.abs(np.diff(values, axis=0))[solid] / (values[1:] + values[:-1])[solid]
        )
    return len(contrasts) > 16 and bool(contrasts.mean() > 0.1)


def _absorbers(rock: Rock, mesh: Mesh, band: Band, strongest: float, step: int) -> tuple[Absorber, ...]:
    """Gives its layers, with the friction that they had at this step."""
    layout, speed = mesh.layout, float(rock.speeds("P", band.centre).max())
    guiding, softness = set(), float(layout.solid and max(rock.shape) > 1)
    whole = [
        np.array(np.broadcast_to(each, rock.shape), ndmin=layout.ndim, copy=None)
        for each in (rock.vp, rock.vs, rock.rho)
    ]
    for axis in range(layout.ndim):
        for ends in [[0, -1]] if mesh.taps is None else [0, -1]:
            vp, vs, rho = (np.asarray(np.moveaxis(each, axis, 0)[ends], float) for each in whole)
            if vs.any() and any(np.ptp(each) > 0.01 * each.max() for each in (vp, vs, rho)):
                softness = max(softness, speed / vs[vs > 0].min(), 7 * _is_rough(rho * vs**2))
                guiding |= {axis} if mesh.margins[axis][1] else set()
    late = step >= int(np.clip(2e5 / max(softness, 1), 6000, 25_000))
    inner, outer = np.clip(0.013 * (softness - 1.5), 0.03, 0.25), np.clip(0.05 * (softness - 2.5), 0, 0.25)

    def build(axis: int) -> Absorber:
        damping, shift, friction = np.zeros((3, 2, layout.cells[axis]))
        for count, depth in depths_in(layout.cells[axis], mesh.margins[axis]):
            rate = 1.5 * speed / (count * mesh.grid.spacing[axis])
            gentle, strong = (min(rate * min(4 + slope * count, 40), strongest) for slope in (0.3, 0.8))
            damping += (gentle if axis in guiding else strong) * depth**2
            shift += (depth > 0) * min(2 * np.pi * band.low, strongest) * (1.05 - depth)
            shift += (
                bool(softness)
                * gentle
                * (1 if axis in guiding else 0.2)
                * (inner * depth**2 + outer * depth**6)
            )
            friction += gentle * (
                0.45 * depth**8 if late else (0.45 if mesh.taps is None else 0.12) * depth**16
            )
        return Pml(mesh.margins[axis], damping, shift, friction if axis in guiding else None)

    return tuple(map(build, range(layout.ndim)))
