"""The part of the vertical strain on a free surface that lags the horizontal one.

There σ_zz = 0, so ε_zz is −(1 − 2μ/M) times the sum of the other normal strains. If Qp and Qs differ, μ/M is
a power of iω. Its real part at the centre of the band goes into the weights of sources and receivers, and the
rest is a filter on their series in time.
"""

import numpy as np
from scipy import fft

from smoskit.plan.acquisition.points import pick
from smoskit.plan.plan import Plan
from smoskit.typing import Host


def powers_at(plan: Plan, positions: Host) -> Host:
    """Of iω in μ/M, on the surface above each point. A run of the first release has no room to record the
    lag."""
    mesh, ratio = plan.mesh, plan.phases.surface_ratio
    if ratio is None or plan.is_former or not mesh.layout.solid:
        return np.zeros(len(positions))
    cells = [
        np.rint(mesh.index(axis, column)).astype(int) % mesh.layout.cells[axis]
        for axis, column in enumerate(positions.T)
    ]
    return np.asarray(np.angle(1 - pick(ratio, cells)) * 2 / np.pi).round(9)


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
