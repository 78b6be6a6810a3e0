"""The absorbing layers that suit the medium at the grid's edges."""

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.plan.mesh import Mesh
from smoskit.plan.rock import Rock
from smoskit.scheme.absorbing import Absorber
from smoskit.typing import Host

LATE_STEP, LATE_STEP_WITHOUT_LOSS = 25_000, 5_000
"""When the layers' friction is strengthened. Loss in the rock holds growth back for longer."""
LOSSY_Q = 200


def _faces(rock: Rock, values: Host, axis: int, ndim: int) -> list[Host]:
    """A property on the two faces of the grid that are normal to an axis."""
    values = np.array(np.broadcast_to(values, rock.shape), ndmin=ndim, copy=None)
    return [values[(slice(None),) * axis + (end,)] for end in (0, -1)]


def plan_edges(rock: Rock, mesh: Mesh, band: Band) -> tuple[tuple[Absorber, ...], int | None]:
    """The layers of each axis, and the step from which a run counts as late, if it ever does."""
    layout, speed = mesh.layout, float(rock.speeds("P", band.centre).max())
    absorbers, late_step = [], LATE_STEP
    for axis, margins in enumerate(mesh.margins):
        guides = False
        faces = (_faces(rock, values, axis, layout.ndim) for values in (rock.vp, rock.vs, rock.rho, rock.qs))
        for cells, vp, vs, rho, qs in zip(margins, *faces, strict=True):
            if cells and vs.any() and any(np.ptp(values) > 0.01 * values.max() for values in (vp, vs, rho)):
                guides = True
                late_step = LATE_STEP_WITHOUT_LOSS if (qs[vs > 0] > LOSSY_Q).any() else late_step
        absorbers.append(
            Absorber.build(
                layout.cells[axis], margins, speed / mesh.grid.spacing[axis], 2 * np.pi * band.low, guides
            )
        )
    return tuple(absorbers), late_step if layout.solid else None
