"""The absorbing layers that suit the medium at the grid's edges."""

from itertools import product

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.plan.mesh import Mesh
from smoskit.plan.rock import Rock
from smoskit.scheme.absorbing import Absorber
from smoskit.typing import Host

LATEST_STEP = 25_000
"""When the layers' friction is strengthened, unless an edge calls for it sooner."""


def _face(rock: Rock, values: Host, axis: int, end: int, ndim: int) -> Host:
    """A property on one face of the grid."""
    values = np.array(np.broadcast_to(values, rock.shape), ndmin=ndim, copy=None)
    return np.asarray(values[(slice(None),) * axis + (end,)], float)


def _safe_steps(vs: Host, rho: Host, qs: Host) -> int:
    """How long the early friction holds growth back at an edge.

    The figures come from trials with harsh media.

    Growth is fastest where the solid is rough from cell to cell or has one great contrast, and loss slows it.
    """
    contrasts = np.zeros(1)
    for axis in range(vs.ndim):
        for values in (np.moveaxis(each, axis, 0) for each in (rho * vs**2, rho * (vs > 0))):
            solid = (values[1:] > 0) & (values[:-1] > 0)
            contrasts = np.append(
                contrasts, np.abs(np.diff(values, axis=0))[solid] / (values[1:] + values[:-1])[solid]
            )
    harsh = contrasts.max() > 0.7 or (len(contrasts) > 16 and contrasts.mean() > 0.1)
    soonest, lossy = (2000, 1e6) if harsh else (10_000, 8e6)
    return int(max(soonest, min(lossy / qs[vs > 0].max(), LATEST_STEP)))


def plan_edges(rock: Rock, mesh: Mesh, band: Band, strongest: float) -> tuple[tuple[Absorber, ...], int]:
    """The layers of each axis, and the step from which a run counts as late."""
    layout, speed = mesh.layout, float(rock.speeds("P", band.centre).max())
    guiding, late_step = set(), LATEST_STEP
    for axis, end in product(range(layout.ndim), (0, -1)):
        vp, vs, rho, qs = (
            _face(rock, each, axis, end, layout.ndim) for each in (rock.vp, rock.vs, rock.rho, rock.qs)
        )
        if (
            mesh.margins[axis][end]
            and vs.any()
            and any(np.ptp(each) > 0.01 * each.max() for each in (vp, vs, rho))
        ):
            guiding.add(axis)
            late_step = min(late_step, _safe_steps(vs, rho, qs))
    absorbers = []
    for axis, (cells, margins) in enumerate(zip(layout.cells, mesh.margins, strict=True)):
        # The tails of guided waves reach every layer, and grow there unless the shift is large enough.
        lowest = (
            max(band.low, band.high / 10) if layout.solid and (guiding or rock.shape[-1] > 1) else band.low
        )
        shift, rate = 2 * np.pi * lowest * (1 + (axis in guiding)), speed / mesh.grid.spacing[axis]
        absorbers.append(Absorber.build(cells, margins, rate, shift, axis in guiding, strongest))
    return tuple(absorbers), late_step
