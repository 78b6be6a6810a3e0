"""Fourier derivatives on a unit grid, against the array API. They are library calls between the kernels."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from smoskit.operators.interpolation import fourier_weights
from smoskit.operators.layout import oriented
from smoskit.stepping.scheme import Scheme
from smoskit.typing import Array, Host

FEW_CELLS, SHORT_AXIS = 4096, 256
"""On a grid within both, multiplying by the derivative's matrix takes less time than calling an FFT."""


class Spectral:
    def __init__(self, scheme: Scheme, xp: Any, upload: Callable[[Host], Array], fft: Any = None) -> None:
        layout, contact = scheme.layout, scheme.material.contact
        self._layout, self._xp, self._fft = layout, xp, fft or xp.fft
        self._symbols, self._filters, self._matrices, self._masks = [], [], [], []
        self._shifts = []
        for axis, cells in enumerate(layout.cells):
            wavenumber = oriented(2 * np.pi * np.fft.rfftfreq(cells), axis, layout.ndim)
            self._symbols.append(
                [upload(1j * wavenumber * np.exp(side * 0.5j * wavenumber)) for side in (-1, 1)]
            )
            self._shifts.append([upload(np.exp(side * 0.5j * wavenumber)) for side in (-1, 1)])
            self._filters.append(upload(1 / np.sinc(wavenumber / (2 * np.pi)) + 0j))
        if contact:
            self._masks = [upload(layout.spread(contact.mask[pair])) for pair in range(len(layout.pairs))]
        elif layout.ndim < 3 and max(layout.cells) <= SHORT_AXIS and math.prod(layout.cells) <= FEW_CELLS:
            self._matrices = [
                [upload(fourier_weights(np.arange(cells) + by, cells, derivative=True)) for by in (-0.5, 0.5)]
                for cells in layout.cells
            ]

    def difference(self, fields: Array, component: int, axis: int) -> Array:
        """From a stored field to the computed cells. A mask cuts it as it does a finite difference."""
        values = fields[(component, *self._layout.interior)]
        forward, pair = self._layout.direction(component, axis)
        if self._matrices:
            matrix = self._matrices[axis][forward]
            return values @ matrix.T if axis else matrix @ values
        if pair < 0 or not self._masks:
            return self._multiplied(values, axis, self._symbols[axis][forward])
        mask, roll = self._masks[pair], self._xp.roll
        if forward:
            return mask * self._multiplied(
                mask * (roll(values, -1, axis=axis) - values), axis, self._filters[axis]
            )
        flux = mask * self._multiplied(mask * values, axis, self._filters[axis])
        return flux - roll(flux, 1, axis=axis)

    def moved(self, fields: Array, component: int, axis: int, forward: bool) -> Array:
        """By half a cell."""
        return self._multiplied(
            fields[(component, *self._layout.interior)], axis, self._shifts[axis][forward]
        )

    def _multiplied(self, values: Array, axis: int, symbol: Array) -> Array:
        # With "ortho", NumPy keeps single precision single.
        spectrum = self._fft.rfft(values, axis=axis, norm="ortho")
        spectrum *= symbol
        return self._fft.irfft(spectrum, n=values.shape[axis], axis=axis, norm="ortho")
