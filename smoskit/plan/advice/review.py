"""Warnings about cases that can run but will mislead. Each names its cure."""

import numpy as np

from smoskit.errors import warn
from smoskit.model.case import Case
from smoskit.model.properties import first_cell
from smoskit.model.settings import Fitted
from smoskit.model.wavelets import Sampled
from smoskit.plan.medium.mesh import Mesh
from smoskit.plan.medium.rock import Rock
from smoskit.plan.spectrum import highest_frequency, wavelets_of
from smoskit.plan.timing import Timing
from smoskit.scheme.stencils import speed_error
from smoskit.scheme.time_correction import PASS

THINNEST_LAYER = 10
CUT_OFF = 0.005
"""A wavelet is cut off if it starts or ends above this share of its peak."""


def nodes_per_wavelength(case: Case, rock: Rock) -> float | None:
    """Of the slowest wave at the wavelets' highest frequency."""
    high = highest_frequency(case)
    return rock.slowest(high) / high / max(case.grid.spacing) if high else None


def nodes_needed(mesh: Mesh) -> float:
    """The nodes per wavelength at which the stencil slows a wave by 1%."""
    if mesh.taps is None:
        return 2.2
    candidates = np.arange(2.2, 20, 0.1)
    return float(candidates[np.argmax(speed_error(mesh.taps, candidates) < 0.01)])


def review_case(case: Case, rock: Rock, mesh: Mesh, sample_interval: float) -> None:
    _review_units(case, rock)
    _review_resolution(case, rock, mesh)
    _review_passivity(case, rock)
    _review_wavelets(case)
    high = highest_frequency(case)
    if high and case.recorded and sample_interval > 0.5 / high:
        warn(
            f"time.sample_interval: {sample_interval:g} s aliases the wavelets, which reach {high:.4g} Hz. "
            f"Use {0.5 / high:.3g} s or less."
        )
    if not all(case.periodic) and case.boundary.absorbing_cells < THINNEST_LAYER:
        warn(
            f"boundary.absorbing_cells: a layer of {case.boundary.absorbing_cells} cells is too thin, "
            f"and will reflect. Use {THINNEST_LAYER} or more."
        )


def review_timing(case: Case, timing: Timing) -> None:
    memory, high = case.solver.memory, highest_frequency(case)
    if isinstance(memory, Fitted) and not memory.variables and timing.misfit > 1.5 * memory.tolerance:
        warn(
            f"solver.memory: the fitted rule reaches a misfit of {timing.misfit:.2g}, not the tolerance of "
            f"{memory.tolerance:g}. Use a shorter time.step, a narrower band or a larger tolerance."
        )
    if high and case.time_correction and 2 * np.pi * high * timing.step > PASS:
        warn(
            f"time.step: {timing.step:g} s is too long for wavelets that reach {high:.4g} Hz, whose highest "
            f"frequencies will be lost. Use {PASS / (2 * np.pi * high):.3g} s or less, or leave the step out."
        )


def _review_units(case: Case, rock: Rock) -> None:
    fastest = float(rock.vp.max())
    densest = float(rock.rho.max())
    spacing = max(case.grid.spacing)
    if fastest < 20 and spacing > 1:
        warn(
            f"medium.vp: at most {fastest:g} m/s beside a spacing of {spacing:g} m looks like km/s. "
            "Units are SI: multiply speeds by 1000, or give a file `scale = 1000`."
        )
    if densest < 25 and (fastest > 1000 or (fastest < 20 and spacing > 1)):
        warn(
            f"medium.rho: at most {densest:g} kg/m³ looks like g/cm³. "
            "Units are SI: multiply it by 1000, or give a file `scale = 1000`."
        )


def _review_resolution(case: Case, rock: Rock, mesh: Mesh) -> None:
    nodes = nodes_per_wavelength(case, rock)
    needed = nodes_needed(mesh)
    spacing = max(case.grid.spacing)
    if nodes is None:
        return
    if nodes < needed:
        high = highest_frequency(case) or 0
        warn(
            f"grid.spacing: {spacing:g} m gives only {nodes:.2g} nodes per wavelength for "
            f"{rock.slowest(high):.4g} m/s at {high:.4g} Hz, and these derivatives need {needed:.3g}. "
            f"Use a spacing of {spacing * nodes / needed:.3g} m or less, or a wavelet of lower frequency."
        )
    elif nodes > 2000:
        warn(
            f"grid.spacing: {spacing:g} m gives {nodes:,.0f} nodes per wavelength. "
            "If it is in km, multiply it by 1000."
        )


def _review_passivity(case: Case, rock: Rock) -> None:
    ndim = case.grid.ndim
    gains = rock.gains_energy(ndim)
    if not gains.any():
        return
    cell = first_cell(gains)
    qp, cure = (
        float(np.broadcast_to(values, gains.shape)[cell])
        for values in (rock.qp, rock.largest_passive_qp(ndim))
    )
    place = f" at cell {list(cell)}" if gains.size > 1 else ""
    if rock.tops is not None:
        place = f" in the layer at {rock.tops[cell]:g} m"
    harm = "so the run may diverge"
    if rock.shape == (1,) * len(rock.shape) and not case.boundary.free_surface:
        harm += " if this rock is given an interface or a free surface"
    digit = 10 ** (np.floor(np.log10(cure)) - 2)
    warn(
        f"medium.qp: with Qp = {qp:g}{place} the bulk modulus gains energy, {harm}. "
        f"A Qp of {np.floor(cure / digit) * digit:.4g} or less there cures it."
    )


def _review_wavelets(case: Case) -> None:
    duration = case.time.duration
    for wavelet, key in wavelets_of(case).items():
        if isinstance(wavelet, Sampled):
            peak, cure = np.abs(wavelet.values).max(), "Start it from zero"
            end = (len(wavelet.values) - 1) * (wavelet.sample_interval or 0)
            if end < duration and abs(wavelet.values[-1]) > CUT_OFF * peak:
                warn(
                    f"{key}: is cut off at its end, {end:g} s, where it drops to zero. "
                    "Taper it, or extend it to the duration."
                )
        else:
            peak = 1.0
            cure = f"Use a delay of {wavelet.replace(delay=None).delay:.3g} s or more, or leave the delay out"
            if wavelet.delay > duration:
                warn(
                    f"{key}: peaks at {wavelet.delay:g} s, after the duration of {duration:g} s. "
                    "Run for longer."
                )
        before = (
            np.zeros(1)
            if isinstance(wavelet, Sampled)
            else np.linspace(min(wavelet.delay, 0) - 1 / wavelet.highest_frequency, 0, 33)
        )
        share = float(np.abs(wavelet(before)).max() / peak)
        if share > CUT_OFF:
            warn(f"{key}: is cut off at t = 0, where it loses up to {share:.1%} of its peak. {cure}.")
