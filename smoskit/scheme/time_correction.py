"""Removes the time step's error from seismograms.

At the numerical frequency ω, Strang splitting behaves as the true equation does at Ω = (2/Δt) sin(ωΔt/2).
So the wavelet is warped from Ω to ω before the run, and the traces are warped back after it.
Times and frequencies here are in steps, and in radians a step.
"""

import math

import numpy as np
from scipy import fft, sparse, special

from smoskit.typing import Host

PASS, STOP = 1.3, 1.7
"""Frequencies Ω up to PASS are kept whole, and from STOP on dropped: towards 2 the warp has no inverse."""
WIDTH = 12
"""Of the kernel that interpolates spectra. It is good to about 1e-10."""


def overrun(steps: float) -> int:
    """The steps to run past the end, so that the last samples do not feel it."""
    return 16 + math.ceil(8 * steps ** (1 / 3))


def _fade(position: Host) -> Host:
    """Falls smoothly from 1 at 0 to 0 at 1."""
    return np.where(position <= 0, 1.0, special.erfc(8 * (position - 0.5)) / 2)


class _Transform:
    """Σₙ xₙ exp(−iθn) at any frequencies θ, in n log n, by interpolating an oversampled FFT."""

    def __init__(self, count: int, frequencies: Host) -> None:
        self._size = fft.next_fast_len(2 * count, real=True)
        shape = 2.34 * WIDTH
        position = frequencies * self._size / (2 * np.pi)
        bins = np.ceil(position - WIDTH / 2).astype(int)[:, None] + np.arange(WIDTH)
        distance = position[:, None] - bins
        kernel = special.i0(shape * np.sqrt(np.maximum(1 - (2 * distance / WIDTH) ** 2, 0)))
        centre = (count - 1) / 2
        root = np.sqrt(shape**2 - (np.pi * WIDTH * (np.arange(count) - centre) / self._size) ** 2)
        self._deconvolution = root / (WIDTH * np.sinh(root))
        weights = kernel * np.exp(-2j * np.pi * distance * centre / self._size)
        self._bins = np.arange(bins.min(), bins.max() + 1)
        rows = np.repeat(np.arange(len(frequencies)), WIDTH)
        self._matrix = sparse.csr_array((weights.ravel(), (rows, (bins - self._bins[0]).ravel())))

    def __call__(self, series: Host) -> Host:
        """Transform each column."""
        spectrum = fft.rfft(series * self._deconvolution[:, None], self._size, axis=0)
        bins = self._bins % self._size
        mirrored = bins > self._size // 2
        values = spectrum[np.where(mirrored, self._size - bins, bins)]
        values[mirrored] = values[mirrored].conj()
        return np.asarray(self._matrix @ values)


def warp_length(steps: int) -> int:
    """How many samples of a wavelet `warp` needs, to give `steps + 1`."""
    return 2 * steps + 64


def warp(samples: Host, steps: int) -> Host:
    """What to inject at steps 0 to `steps`, for wavelets sampled at each step: a column each."""
    count = len(samples)
    faded = samples * _fade((np.arange(count) - steps) / (count - steps))[:, None]
    size = fft.next_fast_len(2 * count, real=True)
    true = 2 * np.sin(np.pi * np.fft.rfftfreq(size))
    true = true[true < STOP]
    spectrum = _Transform(count, true)(faded) * _fade((true - PASS) / (STOP - PASS))[:, None]
    return np.asarray(fft.irfft(spectrum, size, axis=0)[: steps + 1])


class Unwarp:
    """Turns `count` records, the first at the time `start`, into samples at 0, `interval`, …"""

    def __init__(self, count: int, start: float, interval: float, samples: int) -> None:
        end = (samples - 1) * interval
        times = start + np.arange(count)
        self._taper = _fade(2 * (times - end) / (times[-1] - end) - 1)
        # Energy at Ω arrives later by up to 1/√(1 − Ω²/4), which must not wrap round.
        self._size = fft.next_fast_len(math.ceil(2 * count / interval), real=True)
        period = self._size * interval
        true = 2 * np.pi / period * np.arange(math.ceil(STOP * period / (2 * np.pi)))
        numerical = 2 * np.arcsin(true / 2)
        self._transform = _Transform(count, numerical)
        self._factor = np.exp(-1j * numerical * start) * _fade((true - PASS) / (STOP - PASS)) * 2 / period
        self._factor[0] /= 2
        self._samples = samples

    def __call__(self, records: Host) -> Host:
        spectrum = self._transform(records * self._taper[:, None]) * self._factor[:, None]
        folded = np.zeros((self._size, records.shape[1]), complex)
        for start in range(0, len(spectrum), self._size):
            part = spectrum[start : start + self._size]
            folded[: len(part)] += part
        return np.asarray(fft.ifft(folded, axis=0, norm="forward", overwrite_x=True)[: self._samples].real)
