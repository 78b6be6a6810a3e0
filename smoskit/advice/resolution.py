"""Whether the grid is fine enough for the waves, judged before the run."""

import numpy as np

from smoskit.advice.ground import steepest
from smoskit.case.acquisition.sources import Force
from smoskit.case.case import Case
from smoskit.errors import warn
from smoskit.grid.gas import gas_in, slowest_that_counts
from smoskit.grid.interfaces import Candidates
from smoskit.grid.mesh import is_isotropic
from smoskit.grid.rock import Rock
from smoskit.operators.stencils import difference_taps, speed_error
from smoskit.plan.plan import Plan
from smoskit.plan.spectrum import highest_frequency, initial_spectra

FEWEST_NODES = 2.2
"""A wavelength: the two of Nyquist's limit, and a tenth more for the weights of points."""
SPEED_ERROR = 0.01
"""A grid is too coarse if its stencil changes the speed of the shortest wave by more."""
MOST_NODES = 2000
"""A wavelength. So many suggest a spacing in kilometres."""
SHALLOW_ROWS, STIFFER, BETWEEN_CLOSURES = 10, 0.5, 7.5
"""A contrast of this size within so many rows of the surface leaves only rows of lower order above it, which
need so many nodes a wavelength. `python -m tests.trials.contrasts` measures this."""


def shortest_wave(case: Case, rock: Rock) -> tuple[float, float] | None:
    """Its speed and its frequency. Explosions and pressure start no S waves in a uniform medium."""
    high = max([highest_frequency(case) or 0, *(each.high for each in initial_spectra(case, rock))])
    if not high:
        return None
    shearing = any(
        isinstance(each, Force) or not is_isotropic(each.tensor) for _, each in case.keyed_sources()
    )
    if rock.is_plain and not (case.boundary.free_surface or shearing):
        return float(rock.speeds("P", high).min()), high
    return slowest_that_counts(case, rock, high), high


def _longest_side(case: Case) -> float:
    """Of a cell. On a slope, the rows are longer than the spacing."""
    slope = relief.slopes.max() if (relief := steepest(case)) else 0
    return float(max([case.grid.spacing[-1], *np.hypot(1, slope) * np.array(case.grid.spacing[:-1])]))


def nodes_per_wavelength(case: Case, rock: Rock) -> float | None:
    wave = shortest_wave(case, rock)
    return wave and wave[0] / wave[1] / _longest_side(case)


def nodes_needed(case: Case) -> float:
    """The nodes per wavelength at which the stencil changes a wave's speed by 1%."""
    if case.solver.derivative == "spectral":
        return FEWEST_NODES
    candidates, taps = np.arange(FEWEST_NODES, 100, 0.1), difference_taps(case.solver.order)
    return float(candidates[np.argmax(speed_error(taps, candidates, case.elasticity.coupling) < SPEED_ERROR)])


def review_resolution(case: Case, rock: Rock) -> None:
    if not (wave := shortest_wave(case, rock)):
        return
    (speed, high), needed, spacing = wave, nodes_needed(case), max(case.grid.spacing)
    nodes = speed / high / _longest_side(case)
    if nodes < needed:
        warn(
            f"grid.spacing: {spacing:g} m gives only {nodes:.2g} nodes per wavelength for "
            f"{speed:.4g} m/s at {high:.4g} Hz, and these derivatives need {needed:.3g}. "
            f"Use a spacing of {spacing * nodes / needed:.3g} m or less, or "
            f"{'smoother initial values' if case.initial else 'a wavelet of lower frequency'}."
        )
    elif nodes > MOST_NODES and not case.initial:
        warn(
            f"grid.spacing: {spacing:g} m gives {nodes:,.0f} nodes per wavelength. "
            "If it is in km, multiply it by 1000."
        )


def spacing_for_second_order(case: Case, rock: Rock) -> float:
    """Gives the largest spacing at which differences of second order resolve the waves."""
    nodes = nodes_per_wavelength(case, rock) or np.inf
    return max(case.grid.spacing) * nodes / nodes_needed(_of_second_order(case))


def _of_second_order(case: Case) -> Case:
    return case.replace(solver=case.solver.replace(derivative="finite-difference", order=2))


def with_order_for_gas(case: Case) -> Case:
    """Chooses second order for a model that holds gas, if no order is given and the grid is fine enough."""
    if case.solver.is_given("order") or case.solver.derivative == "spectral":
        return case
    if gas_in(case, rock := Rock.of(case)) is None:
        return case
    heard = case.replace(snapshots=None) if case.snapshots and case.recorded else case  # they change no trace
    if gas_in(heard, rock) is None or spacing_for_second_order(case, rock) < max(case.grid.spacing):
        return case
    return _of_second_order(case)


def review_shallow_contrast(plan: Plan, rock: Rock) -> None:
    case, mesh, spacing = plan.case, plan.mesh, plan.case.grid.spacing[-1]
    if not case.boundary.free_surface or not (wave := shortest_wave(case, rock)):
        return
    if mesh.terrain or case.surfaces:
        found = [
            (float(np.median(each.relief.heights - case.ground.surface.heights)) / spacing, each.contrast)
            for each in mesh.horizons.followed
            if each.number
        ]
    else:
        found = list(zip(*(each.tolist() for each in Candidates.of(case)), strict=True))
    depths = [rows for rows, contrast in found if contrast > STIFFER and 0 < rows < SHALLOW_ROWS]
    if not depths:
        return
    top, depth = case.grid.origin[-1], max(depths) * spacing
    speeds = rock.slowest_speeds(wave[1])
    if rock.tops is None:
        speed = float(speeds.take(range(min(int(max(depths)) + 1, speeds.shape[-1])), speeds.ndim - 1).min())
    else:
        speed = float(speeds[rock.tops - np.mean(case.ground.surface.heights) < depth - 1e-6 * spacing].min())
    rows = (
        max(depths)
        if mesh.terrain
        else float(np.diff(mesh.index(case.grid.ndim - 1, top + np.array([0, depth])))[0])
    )
    nodes = speed / wave[1] / (depth / rows)
    if nodes < BETWEEN_CLOSURES and (nodes_per_wavelength(case, rock) or 0) >= nodes_needed(case):
        cure = max(depth / SHALLOW_ROWS, speed / wave[1] / BETWEEN_CLOSURES) * 0.9
        warn(
            f"grid.spacing: a strong contrast lies {depth:.3g} m under the surface, with only {rows:.2g} "
            "rows "
            f"above it. Those need {BETWEEN_CLOSURES:g} nodes per wavelength and have {nodes:.2g}, so the "
            "traces "
            f"may be several per cent off. Use a spacing of {cure:.3g} m or less."
        )
