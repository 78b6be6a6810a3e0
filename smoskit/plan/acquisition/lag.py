"""The part of the vertical strain on a free surface that lags the horizontal one.

There σ_zz = 0, so ε_zz is −(1 − 2μ/M) times the sum of the other normal strains. If Qp and Qs differ, μ/M is
a power of iω. Its real part at the centre of the band goes into the weights of sources and receivers, and the
rest is a filter on their series in time.
"""

import numpy as np
from scipy import fft

from smoskit.model.voigt import reciprocal
from smoskit.plan.acquisition.points import pick
from smoskit.plan.plan import Plan
from smoskit.typing import Host


def lags(ratios: list[Host]) -> tuple[Host, list[Host]]:
    """The power of iω, which the lateral axes share; and the size of the part that lags along each."""
    powers = np.array([np.arctan2(-each.imag, np.abs(1 - each.real)) * 2 / np.pi for each in ratios])
    power = np.take_along_axis(powers, np.abs(powers).argmax(axis=0)[None], axis=0)[0].round(9)
    return power, [-each.imag * reciprocal(np.sin(np.pi / 2 * power)) for each in ratios]


def powers_at(plan: Plan, positions: Host) -> Host:
    """Of iω in μ/M, on the surface above each point. A run of the first release has no room to record the
    lag."""
    mesh, ratios = plan.mesh, plan.phases.surface_ratios
    if not ratios or plan.is_former or not mesh.layout.solid:
        return np.zeros(len(positions))
    cells = [
        np.rint(mesh.index(axis, column)).astype(int) % mesh.layout.cells[axis]
        for axis, column in enumerate(positions.T)
    ]
    return lags([pick(each, cells) for each in ratios])[0]


def lagged(plan: Plan, series: Host, powers: Host | float) -> Host:
    """Each column, which has a number a step, filtered by (iω/ω₁)^power less its real part at ω₁."""
    size = fft.next_fast_len(3 * len(series), real=True)
    decay = 20 / size  # so that nothing wraps round
    fade = np.exp(-decay * np.arange(len(series)))[:, None]
    rate = 2 * np.tanh(decay / 2 + 1j * np.pi * fft.rfftfreq(size))[:, None]  # iω, by the trapezoid rule
    gain = (rate / (2 * np.pi * plan.band.centre * plan.scheme.step)) ** powers - np.cos(
        np.pi / 2 * np.asarray(powers)
    )
    return np.asarray(
        fft.irfft(gain * fft.rfft(series * fade, size, axis=0), size, axis=0)[: len(series)] / fade
    )
