"""Which frequencies a case calls for."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from smoskit.attenuation.band import Band
from smoskit.case.acquisition.fields import Quantity, quantity_of
from smoskit.case.acquisition.maps import KINDS
from smoskit.case.acquisition.sources import Force
from smoskit.case.acquisition.wavelets import BAND_EDGE, FIELD_TAIL, RATE_TAIL, Sampled, Wavelet, band_edge
from smoskit.case.case import Case
from smoskit.case.settings import Fitted, sample_count
from smoskit.errors import InputError
from smoskit.grid.rock import Rock
from smoskit.parallel.tiled import Tiled, cut, joined, taken, tile_of
from smoskit.typing import Host

MOST_PERIODS = 1e12
"""More can only come from a mistake of units, and would overflow the fit."""
MOST_SPECTRA = 6
"""With more distinct wavelets than this, an even selection by frequency stands for them."""
STRONG = 0.01
"""An initial field starts waves where it exceeds this share of its peak."""
LOWEST = 0.1
"""Initial values have no lowest frequency, so the rule is fitted down to this many periods in the run or its
age."""


class Spectrum(NamedTuple):
    high: float
    amplitude: Callable[[Host], Host]
    """At any frequencies, to within a constant factor."""


def wavelets_of(case: Case, silent: bool = False) -> dict[Wavelet, str]:
    """The distinct wavelets, each with the key of its first use. Those of `silent` sources count only if
    asked for."""
    wavelets: dict[Wavelet, str] = {}
    for key, source in case.keyed_sources():
        if silent or source.amplitude:
            wavelets.setdefault(source.wavelet, f"{key}.wavelet")
    return wavelets


def _joined(frequencies: Host, amplitudes: Host) -> Callable[[Host], Host]:
    return lambda others: np.asarray(np.interp(others, frequencies, amplitudes, right=0.0))


@lru_cache(maxsize=4096)
def _spectrum_of(wavelet: Wavelet, duration: float) -> Spectrum | None:
    """Of what a wavelet does during the run, if anything.

    Waves come from its changes, so a slow part must not hide a quick one: the spectrum is that of its rate.
    """
    if not isinstance(wavelet, Sampled):
        return Spectrum(wavelet.highest_frequency, wavelet.spectrum)
    assert wavelet.sample_interval is not None
    values = wavelet.values[
        : sample_count(max(duration - wavelet.delay, 0), wavelet.sample_interval) + 1
    ].astype(float)
    left = 1 - (wavelet.delay + np.arange(1, len(values)) * wavelet.sample_interval) / duration
    rate = np.diff(values) * np.sin(np.pi / 2 * np.clip(4 * left, 0.001, 1)) ** 2  # the run's end is no edge
    if not rate.any():
        return Spectrum(0.5 / duration, np.reciprocal) if values.any() else None
    size = fft.next_fast_len(max(4 * len(values), 4096), real=True)
    frequencies, of_rate = fft.rfftfreq(size, wavelet.sample_interval)[1:], np.abs(fft.rfft(rate, size))[1:]
    of_values = of_rate / np.sin(np.pi * frequencies * wavelet.sample_interval)
    high = max(
        band_edge(frequencies, of_rate**2, RATE_TAIL),
        frequencies[of_values >= BAND_EDGE * of_values.max()][-1],
    )
    return Spectrum(float(high), _joined(frequencies, of_values))


def spectra_of(case: Case) -> list[Spectrum]:
    """Of the wavelets. Silent ones count only if all are, and only to give the run a step."""
    for silent in (False, True):
        if found := [
            each
            for wavelet in wavelets_of(case, silent)
            if (each := _spectrum_of(wavelet, case.time.duration))
        ]:
            return found
    return []


def highest_frequency(case: Case) -> float | None:
    """Of the wavelets, if there are any."""
    return max((each.high for each in spectra_of(case)), default=None)


def initial_spectra(case: Case, rock: Rock) -> list[Spectrum]:
    """Of the waves that each initial field starts: its wavenumbers, at the fastest speed where it is
    strong."""
    grid, spectra = case.grid, []
    speeds = rock.at_nodes(rock.vp)
    for given in case.initial.fields.values() if case.initial else ():
        values = cut(np.broadcast_to(given, grid.shape), case.tiles)
        largest = np.abs(values).max()
        if np.ptp(values) <= 1e-6 * largest and (all(case.periodic) or not largest):
            continue
        speed = float(np.where(np.abs(values) > STRONG * largest, speeds, 0).max())
        values = tile_of(((values - values.mean() * all(case.periodic)) / largest).astype(np.float32))
        if case.boundary.free_surface:  # it is mirrored there, and beyond the other edges it is zero
            values = np.concatenate([values[..., :0:-1], values], axis=-1)
        energies, edges = _energies(case, values, speed)
        amplitude = _joined((edges[1:] + edges[:-1]) / 2, np.sqrt(np.abs(energies)))
        spectra.append(Spectrum(band_edge(edges[1:], energies, FIELD_TAIL), amplitude))
    return spectra


def _energies(case: Case, values: Host, speed: float) -> tuple[Host, Host]:
    """Of a field, in bins of frequency; and the bins' edges. `values` has this rank's columns."""
    shape, group = (*case.grid.shape[:-1], values.shape[-1]), case.tiles.group
    sizes = [n if wraps else fft.next_fast_len(n + 8) for n, wraps in zip(shape, case.periodic, strict=True)]
    lines = [
        fft.fftfreq(n, step / speed).astype(np.float32)
        for n, step in zip(sizes, case.grid.spacing, strict=True)
    ]
    highest = float(np.sqrt(sum(float(np.abs(line).max()) ** 2 for line in lines)))
    spectrum = joined(fft.fft(values, sizes[-1]), shape, case.tiles)
    if isinstance(spectrum, Tiled):  # each rank takes whole planes, of some vertical wavenumbers
        everywhere = [[np.arange(n)] * count for n, count in zip(shape, case.tiles.counts, strict=False)]
        spectrum = taken(spectrum, everywhere, lambda rank: slice(rank, None, group.size))
        lines[-1] = lines[-1][group.rank :: group.size]
    spectrum = fft.fftn(spectrum, sizes[:-1], range(len(sizes) - 1))
    frequencies = np.sqrt(sum(line**2 for line in np.ix_(*lines)))
    bins = np.minimum((frequencies * (max(sizes) / highest)).astype(np.int32), max(sizes) - 1)
    energies = np.bincount(bins.ravel(), (np.abs(spectrum) ** 2).ravel(), max(sizes))
    return group.sum(energies), np.linspace(0, highest, max(sizes) + 1)


def _powers(case: Case) -> set[float]:
    """The extreme powers of frequency by which recorded fields differ from the wavelet, near and far."""
    fields = [quantity_of(name, case.grid.ndim) for name in case.recorded + case.pictured]
    fields += [Quantity(KINDS[name], ()) for name in (case.maps.record if case.maps else ())]
    field_powers = {float(each.order) for each in fields}
    far_field = (case.grid.ndim - 3) / 2
    source_powers = {
        power
        for _, source in case.keyed_sources()
        for power in (0, far_field + (not isinstance(source, Force)))
    }
    return {max(min(field_powers) + min(source_powers), -0.5), max(field_powers) + max(source_powers)}


def signals(case: Case, wavelets: list[Spectrum], initial: list[Spectrum], heard: bool = True) -> Band | None:
    """The waves that the receivers are to expect, if any; or, if not `heard`, the spectra as they are."""
    if not wavelets + initial:
        return None
    high, wavelets = (
        max(each.high for each in wavelets + initial),
        sorted(wavelets, key=lambda each: each.high),
    )
    chosen = np.unique(np.linspace(0, len(wavelets) - 1, MOST_SPECTRA).astype(int)) if wavelets else ()

    def tilted(spectrum: Spectrum, power: float) -> Callable[[Host], Host]:
        return lambda frequencies: spectrum.amplitude(frequencies) * (frequencies / high) ** power

    powers = _powers(case) if heard and wavelets else {0.0}
    amplitudes = [tilted(wavelets[index], power) for index in chosen for power in powers]
    return Band.of_spectra(amplitudes + [each.amplitude for each in initial], high, case.time.duration)


def choose_band(case: Case, rock: Rock, wavelets: list[Spectrum]) -> Band:
    """The one in which the memory rule is to be right."""
    duration, memory = case.time.duration, case.solver.memory
    high = max((each.high for each in wavelets), default=0.0)
    if high * duration > MOST_PERIODS:
        reason = f"{duration:g} s is over {MOST_PERIODS:.0e} periods of wavelets that reach {high:.3g} Hz."
        raise InputError(f"{reason} Check the units of both.", "time.duration")
    if isinstance(memory, Fitted) and memory.band:
        return Band.between(*memory.band, duration)
    if not case.initial and (band := signals(case, wavelets, [])):
        return band
    age = (case.initial and case.initial.age) or duration
    high = max(high, float(rock.vp.max()) / (4 * min(case.grid.spacing)))
    return Band.between(min(LOWEST / max(duration, age), high / 10), high, duration)
