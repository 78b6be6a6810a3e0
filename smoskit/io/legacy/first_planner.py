"""Provides the first release's choices, so that its checkpoints resume on the grid that they were saved on.

Nothing else uses them. It had matched layers everywhere, held in layered solids by a larger shift and by
friction.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.boundaries.pml import Pml, PmlLayers
from smoskit.case.case import Case
from smoskit.grid.edges import Edges
from smoskit.grid.interfaces import GAP, STRONG, Candidates, contrasts
from smoskit.grid.mesh import Mesh
from smoskit.grid.rock import Rock
from smoskit.io.legacy.earlier_planner import EarlierPlanner
from smoskit.operators.vocabulary import Cells, Table, Value
from smoskit.plan.spectrum import Spectrum, wavelets_of
from smoskit.plan.timing import Timing
from smoskit.stepping.absorbing import Absorber, Layers, depths_in
from smoskit.stepping.scheme import Scheme
from smoskit.typing import Host


class FirstPlanner(EarlierPlanner):
    """Starts from a table with only the step and the memory rule. The run has taken so many `steps`."""

    refines = False

    def __init__(self, table: dict[str, Any], steps: int) -> None:
        super().__init__(table)
        self._steps = steps

    def spectra(self, case: Case) -> list[Spectrum]:
        """Returns those of the whole wavelets, whatever the duration."""
        return [
            Spectrum(wavelet.highest_frequency, wavelet.spectrum)
            for wavelet in wavelets_of(case, silent=True)
        ]

    def edges(self, case: Case) -> Edges:
        return Edges.even(case)

    def interfaces(self, case: Case) -> list[float]:
        """Returns only those that are flat throughout, and none near a free surface."""
        candidates = Candidates.of(case)
        deep = candidates.depths >= (GAP - 0.5) * case.free_surface
        if case.medium.layers or not len(candidates.depths):
            return candidates.strongest(deep)
        values = (np.broadcast_to(case.medium.values()[key], case.grid.shape) for key in ("vp", "vs", "rho"))
        sizes = contrasts(case, *values).reshape(-1, len(candidates.depths))
        return candidates._replace(contrasts=sizes[0]).strongest(deep & (sizes.min(axis=0) > STRONG))

    def tolerance(self, case: Case) -> float | None:
        return None

    def absorbers(
        self, rock: Rock, mesh: Mesh, band: Band, scheme: Scheme, timing: Timing
    ) -> dict[int, Absorber]:
        strongest, is_solid = scheme.splitting.strongest_damping / timing.step, len(scheme.physics.modes) > 1
        return _absorbers(rock, mesh, band, strongest, self._steps, is_solid)

    def corrects_time(self, case: Case) -> bool:
        return case.time_correction and not case.initial


@dataclass(frozen=True)
class _RubbingPml(Pml):
    friction: Host
    """This acts on every field, in 1/s."""

    @property
    def layers(self) -> type[Layers]:
        return _RubbingLayers


class _RubbingLayers(PmlLayers):
    def __init__(self, scheme: Scheme, absorbed: dict[int, Table], fraction: float, drags: bool) -> None:
        super().__init__(scheme, absorbed, fraction, drags)
        self._kept = {
            axis: scheme.layout.profile(
                axis, np.exp(-abs(fraction) * scheme.step * pml.friction), scheme.dtype
            )
            for axis, pml in scheme.absorbers.items()
            if isinstance(pml, _RubbingPml) and pml.friction.any() and axis in absorbed
        }

    def damp(self, here: Cells, name: str, value: Value) -> Value:
        def rubbed(axis: int, layer: Cells, value: Value) -> Value:
            return value * layer[self._kept[axis][int(axis in self.physics.staggers[name])]]

        for axis in self._kept:
            value = here.where(self.zones[axis], value, partial(rubbed, axis))
        return value


def _is_rough(shear: Host) -> bool:
    contrasts = np.zeros(0)
    for values in (np.moveaxis(shear, axis, 0) for axis in range(shear.ndim)):
        solid = (values[1:] > 0) & (values[:-1] > 0)
        contrasts = np.append(
            contrasts, np.abs(np.diff(values, axis=0))[solid] / (values[1:] + values[:-1])[solid]
        )
    return len(contrasts) > 16 and bool(contrasts.mean() > 0.1)


def _absorbers(
    rock: Rock, mesh: Mesh, band: Band, strongest: float, step: int, is_solid: bool
) -> dict[int, Absorber]:
    """Returns its layers, with the friction that they had at this step."""
    layout, speed = mesh.layout, float(rock.speeds("P", band.centre).max())
    guiding, softness = set(), float(is_solid and max(rock.shape) > 1)
    whole = [
        np.array(np.broadcast_to(values, rock.shape), ndmin=layout.ndim, copy=None)
        for values in (rock.vp, rock.vs, rock.rho)
    ]
    for axis in range(layout.ndim):
        for ends in [[0, -1]] if mesh.spectral else [0, -1]:
            vp, vs, rho = (np.asarray(np.moveaxis(values, axis, 0)[ends], float) for values in whole)
            if vs.any() and any(np.ptp(values) > 0.01 * values.max() for values in (vp, vs, rho)):
                softness = max(softness, speed / vs[vs > 0].min(), 7 * _is_rough(rho * vs**2))
                guiding |= {axis} if mesh.maps[axis].layers[1] else set()
    late = step >= int(np.clip(2e5 / max(softness, 1), 6000, 25_000))
    inner, outer = np.clip(0.013 * (softness - 1.5), 0.03, 0.25), np.clip(0.05 * (softness - 2.5), 0, 0.25)

    def build(axis: int) -> Absorber:
        damping, shift, friction = np.zeros((3, 2, layout.cells[axis]))
        for count, depth in depths_in(layout.cells[axis], mesh.maps[axis].layers):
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
            friction += gentle * (0.45 * depth**8 if late else (0.45 if mesh.spectral else 0.12) * depth**16)
        return _RubbingPml(mesh.maps[axis].layers, damping, shift, friction * (axis in guiding)).within(
            layout.spans[axis]
        )

    return {axis: build(axis) for axis, line in enumerate(mesh.maps) if any(line.layers)}
