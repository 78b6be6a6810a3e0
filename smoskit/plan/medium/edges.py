"""The absorbing layers that suit the medium at the grid's edges."""

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.errors import warn
from smoskit.plan.medium.mesh import Mesh
from smoskit.plan.medium.rock import Rock
from smoskit.scheme.absorbing import Absorber
from smoskit.typing import Host

LATE_STEPS = (6000, 25_000)
"""The steps between which the layers' friction is strengthened: the softer the medium, the sooner."""
FRICTION = (0.12, 0.45)
"""At a layer's far end, as a share of its damping: for finite differences, and for Fourier derivatives."""
LOUD = 0.18
"""From about this echo of a plane wave on, the layers put errors of over 1% into traces."""
ROUGH = 0.1
"""The mean contrast between neighbouring cells from which an edge is as hard to hold as a soft layer."""


def _faces(rock: Rock, values: Host, axis: int, ndim: int) -> Host:
    """A property on the grid's two faces across an axis, along a new first axis."""
    values = np.array(np.broadcast_to(values, rock.shape), ndmin=ndim, copy=None)
    return np.asarray(np.moveaxis(values, axis, 0)[[0, -1]], float)


def _is_rough(shear: Host) -> bool:
    contrasts = np.zeros(0)
    for values in (np.moveaxis(shear, axis, 0) for axis in range(shear.ndim)):
        solid = (values[1:] > 0) & (values[:-1] > 0)
        jumps = np.abs(np.diff(values, axis=0))[solid] / (values[1:] + values[:-1])[solid]
        contrasts = np.append(contrasts, jumps)
    return len(contrasts) > 16 and bool(contrasts.mean() > ROUGH)


def plan_edges(rock: Rock, mesh: Mesh, band: Band, strongest: float) -> tuple[tuple[Absorber, ...], int]:
    """The layers of each axis, and the step from which a run counts as late."""
    layout, speed = mesh.layout, float(rock.speeds("P", band.centre).max())
    guiding, softness = set(), float(layout.solid and max(rock.shape) > 1)
    for axis in range(layout.ndim):
        faces = [_faces(rock, each, axis, layout.ndim) for each in (rock.vp, rock.vs, rock.rho)]
        # Fourier derivatives join an axis's two ends, and waves run along that seam if they differ.
        for ends in [slice(None)] if mesh.taps is None else [0, 1]:
            vp, vs, rho = (each[ends] for each in faces)
            if vs.any() and any(np.ptp(each) > 0.01 * each.max() for each in (vp, vs, rho)):
                # The tails of guided waves reach every layer, so the worst edge sets the softness of all.
                softness = max(softness, speed / vs[vs > 0].min(), 7 * _is_rough(rho * vs**2))
                guiding |= {axis} if mesh.margins[axis][1] else set()

    def build(axis: int, margins: tuple[int, int]) -> Absorber:
        cells = mesh.grid.shape[axis] + sum(margins)
        rate = speed / mesh.grid.spacing[axis]
        friction = FRICTION[mesh.taps is None] if axis in guiding else 0
        return Absorber.build(cells, margins, rate, band.low, strongest, softness, friction)

    def echo(cells: int) -> float:
        """Of the fastest waves, in the worst of the band's signals and of the guiding layers."""
        echoes = np.array([build(axis, (0, cells)).echo(band.frequencies) for axis in guiding])
        return float(np.linalg.norm(band.amplitudes[:, None] * echoes, axis=-1).max())

    cells = min((width for axis in guiding for width in mesh.margins[axis] if width), default=0)
    if cells and not band.even and echo(cells) > LOUD:
        wider = range(cells + 10, cells + 200, 10)
        enough = next((more for more in wider if echo(more) < LOUD / 2), wider[-1])
        warn(
            f"boundary.absorbing_cells: {cells} cells are thin beside the longest waves in this medium, "
            f"and may reflect several per cent of them. Use {enough}, or a coarser grid."
        )
    absorbers = tuple(build(axis, margins) for axis, margins in enumerate(mesh.margins))
    return absorbers, int(np.clip(2e5 / max(softness, 1), *LATE_STEPS))
