"""What uneven ground is refused for, and what it is warned of."""

import numpy as np

from smoskit.case.acquisition.sources import Moment
from smoskit.case.case import Case
from smoskit.case.ground.relief import Relief, smoothed
from smoskit.errors import InputError, warn
from smoskit.grid.horizons import MARKED, STEEPEST, too_rugged
from smoskit.grid.mesh import is_isotropic
from smoskit.grid.rock import Rock
from smoskit.operators.blocks import EXTRAPOLATED
from smoskit.plan.plan import Plan

ROUGH = 0.75
"""A surface whose slope changes by more than this in a cell costs over 1%, against a finer grid."""
CLIFF = 6
"""A top with a steeper slope than this is meant to be a wall."""
SMOOTHINGS = (0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 32, 64)
"""The σ, in cells, that are tried as a cure."""
WELL_WITHIN = 0.6
"""A cure brings the roughness to this share of ROUGH, so that its rounded σ still works."""


def steepest(case: Case) -> Relief | None:
    """Of the surfaces that rows could follow, if any slopes."""
    ground = case.ground
    surfaces = (each for each in (ground.surface, ground.floor, *ground.tops) if each and not each.is_flat)
    return max(
        (each for each in surfaces if each.slopes.max() <= STEEPEST),
        key=lambda each: each.slopes.max(),
        default=None,
    )


def _smoothing(relief: Relief, key: str) -> str:
    """The cure for a surface that is too steep or too rough."""
    spacing = max(relief.grid.spacing[:-1])
    for length in spacing * np.array(SMOOTHINGS):
        trial = relief.through(smoothed(relief.heights, length, relief.grid, relief.periodic))
        if trial.bends.max() <= WELL_WITHIN * ROUGH and not too_rugged(trial):
            change = np.abs(trial.heights - relief.heights).max()
            return (
                f"Give it `smoothing` in metres, or so much more, as in {key.rpartition('.')[2]} = "
                f"{{ file = …, smoothing = {length:.3g} }}, which moves it by up to {change:.3g} m"
            )
    return "Check that its heights are in metres, or use a part of it that is gentler"


def refuse_rugged_ground(case: Case) -> None:
    if case.ground.has_topography and (reason := too_rugged(case.ground.surface)):
        key = "boundary.topography"
        joined = " The edges are periodic, so its two ends must meet." * case.periodic[0]
        raise InputError(f"{reason}. {_smoothing(case.ground.surface, key)}.{joined}", key)


def review_ground(plan: Plan, rock: Rock) -> None:
    """Each doubt is voiced for the strongest contact that raises it."""
    followed, strayed = plan.mesh.horizons
    if marked := [each for each in strayed if each[0].contrast > MARKED]:
        contact, reason = marked[0]
        partly = any(each.number == contact.number for each in followed)
        outcome = "a staircase of cells, which can put waves 10% off or more"
        if contact.contrast < 1:
            outcome = "averaged into its cells, which can put waves some per cent off"
        cure = "Measure that with `converge`"
        if too_rugged(contact.relief) and contact.relief.slopes.max() < CLIFF:
            cure = _smoothing(contact.relief, contact.key)
        others = f" The rows leave {len(marked) - 1} other strong contacts too." * (len(marked) > 1)
        warn(f"{contact.key}: {reason}. So {'there ' * partly}it is only {outcome}. {cure}.{others}")
    rough = [each for each in followed if each.contrast > MARKED and each.relief.bends.max(initial=0) > ROUGH]
    for key, relief, *_ in sorted(rough, key=lambda each: -each.contrast)[:1]:
        warn(
            f"{key}: is rough for the grid at {relief.place_of(relief.bends)}, where its slope changes by "
            f"{relief.bends.max():.2g} in a cell, so waves along it may be some per cent off. "
            f"{_smoothing(relief, key)}; or use a finer grid."
        )
    _review_shear_in_water(plan, rock)


def _review_shear_in_water(plan: Plan, rock: Rock) -> None:
    """Only pressure may act on the cells that take up the slip of a fluid."""
    terrain, grid = plan.mesh.terrain, plan.case.grid
    floors = [each.relief for each in plan.mesh.horizons.followed if each.number and each.contrast == 1]
    for key, source in plan.case.keyed_sources() if terrain else ():
        point = np.array([source.position])
        if (
            isinstance(source, Moment)
            and not is_isotropic(source.tensor)
            and rock.is_fluid_at(point, grid)[0]
        ):
            reach = (EXTRAPOLATED + 2) * grid.spacing[-1] + 3 * (source.spread or 0)
            if any(abs(floor.at(point)[0] - point[0, -1]) < reach for floor in floors):
                warn(
                    f"{key}: shears the water within {reach:.3g} m of an uneven floor, where that gives "
                    "wrong waves. Use an explosion, or move it."
                )
                return
