"""The part of the vertical strain on a free surface that lags the horizontal one.

There σ_zz = 0, so ε_zz is −r times the other stretches, where r = 1 − 2μ/M. If Qp and Qs differ, r is complex
and depends on frequency. Causality gives r(ω) ≈ Re r + Im r (2/π) ln(iω/ω₁), where r is taken at the centre
ω₁ of the band. Both parts go into the weights of sources and receivers, and the logarithm is a filter on
their series in time.
"""

import numpy as np
from scipy import fft

from smoskit.plan.plan import Plan
from smoskit.typing import Host


def has_lag(plan: Plan) -> bool:
    ratios = plan.phases.surface_ratios or []
    return plan.planner.records_lag and any(np.abs(each.imag).max() > 1e-9 for each in ratios)


def lags(plan: Plan, name: str) -> bool:
    """Whether a recorded field has such a part."""
    return name in ("ezz", "divergence") and has_lag(plan)


def lagged(plan: Plan, series: Host) -> Host:
    """Each column, which has a number a step, filtered by (2/π) ln(iω/ω₁)."""
    size = fft.next_fast_len(3 * len(series), real=True)
    decay = 20 / size  # so that nothing wraps round
    fade = np.exp(-decay * np.arange(len(series)))[:, None]
    rate = 2 * np.tanh(decay / 2 + 1j * np.pi * fft.rfftfreq(size))[:, None]  # iω, by the trapezoid rule
    gain = 2 / np.pi * np.log(rate / (2 * np.pi * plan.band.centre * plan.scheme.step))
    return np.asarray(
        fft.irfft(gain * fft.rfft(series * fade, size, axis=0), size, axis=0)[: len(series)] / fade
    )
