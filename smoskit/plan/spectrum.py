"""Which frequencies a case calls for."""

from collections.abc import Callable

import numpy as np

from smoskit.attenuation.band import Band
from smoskit.errors import InputError
from smoskit.model.case import Case
from smoskit.model.fields import quantities
from smoskit.model.settings import Fitted
from smoskit.model.sources import Force
from smoskit.model.wavelets import Wavelet
from smoskit.plan.medium.rock import Rock
from smoskit.typing import Host

MOST_PERIODS = 1e12
MOST_SPECTRA = 6
"""With more distinct wavelets than this, an even selection by frequency stands for them."""


def wavelets_of(case: Case) -> dict[Wavelet, str]:
    """The distinct wavelets, each with the key of its first use."""
    wavelets: dict[Wavelet, str] = {}
    for key, source in case.keyed_sources():
        wavelets.setdefault(source.wavelet, f"{key}.wavelet")
    return wavelets


def highest_frequency(case: Case) -> float | None:
    """Of the wavelets, if there are any."""
    return max((wavelet.highest_frequency for wavelet in wavelets_of(case)), default=None)


def _powers(case: Case) -> set[float]:
    """The extreme powers of frequency by which recorded fields differ from the wavelet, near and far."""
    kinds = {quantities(case.grid.ndim)[name].kind for name in case.recorded + case.pictured}
    field_powers = {float(kind != "displacement") for kind in kinds}
    far_field = (case.grid.ndim - 3) / 2
    source_powers = {
        power
        for _, source in case.keyed_sources()
        for power in (0, far_field + (not isinstance(source, Force)))
    }
    return {max(min(field_powers) + min(source_powers), -0.5), max(field_powers) + max(source_powers)}


def choose_band(case: Case, rock: Rock) -> Band:
    duration, memory = case.time.duration, case.solver.memory
    high = highest_frequency(case)
    if high and high * duration > MOST_PERIODS:
        reason = f"{duration:g} s is over {MOST_PERIODS:.0e} periods of wavelets that reach {high:.3g} Hz."
        raise InputError(f"{reason} Check the units of both.", "time.duration")
    if isinstance(memory, Fitted) and memory.band:
        return Band.between(*memory.band, duration)
    if case.initial or high is None:
        age = (case.initial and case.initial.age) or duration
        high = max(high or 0, float(rock.vp.max()) / (4 * min(case.grid.spacing)))
        return Band.between(min(0.1 / max(duration, age), high / 10), high, duration)
    wavelets = sorted(wavelets_of(case), key=lambda wavelet: wavelet.highest_frequency)
    chosen = [
        wavelets[index] for index in np.unique(np.linspace(0, len(wavelets) - 1, MOST_SPECTRA).astype(int))
    ]

    def spectrum(wavelet: Wavelet, power: float) -> Callable[[Host], Host]:
        return lambda frequencies: wavelet.spectrum(frequencies) * (frequencies / high) ** power

    return Band.of_spectra(
        [spectrum(wavelet, power) for wavelet in chosen for power in _powers(case)], high, duration
    )
