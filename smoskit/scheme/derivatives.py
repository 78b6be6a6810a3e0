"""Staggered derivatives on a unit grid, against the array API.

Each takes a stored field and returns the computed cells. `forward` goes from nodes to half nodes, and its
opposite is minus its transpose. A `mask` cuts the wide stencil at a fluid's edge, where the velocity
along the edge jumps: the derivative A D₂ becomes m A m D₂.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from smoskit.scheme.coefficients import Scheme
from smoskit.scheme.interpolation import fourier_weights
from smoskit.scheme.layout import along, oriented
from smoskit.scheme.stencils import filter_taps
from smoskit.typing import Array, Host


class FiniteDifference:
    def __init__(self, scheme: Scheme, xp: Any, upload: Callable[[Host], Array]) -> None:
        assert scheme.taps is not None
        self._layout, self._xp = scheme.layout, xp
        self._filter = [float(tap) for tap in filter_taps(scheme.taps)]
        self._surface = scheme.surface
        self._changes: list[list[tuple[slice, Array]]] = [[], []]
        if closure := scheme.closure:
            touched = np.unique(np.concatenate(closure.change.nonzero()))
            for run in (
                np.split(touched, np.flatnonzero(np.diff(touched) > closure.reach + 1) + 1)
                if len(touched)
                else ()
            ):
                span = slice(int(run[0]), int(run[-1]) + 1)
                block = closure.change[span, span].toarray()
                for forward, matrix in enumerate((block, block.T)):
                    self._changes[forward].append((span, upload(matrix)))

    def __call__(self, field: Array, axis: int, forward: bool, mask: Array | None) -> Array:
        reach = len(self._filter) - 1

        def part(array: Array, before: int, after: int) -> Array:
            """The computed cells, and some ghosts along the axis."""
            window = list(self._layout.window(array.shape))
            if array.shape[axis] > 1:
                window[axis] = slice(window[axis].start - before, window[axis].stop + after)
            return array[tuple(window)]

        def masked(values: Array, before: int, after: int) -> Array:
            return values if mask is None else values * part(mask, before, after)

        if forward:
            differences = part(field, reach - 1, reach + 1) - part(field, reach, reach)
            return masked(self._filtered(masked(differences, reach, reach), axis, forward), 0, 0)
        flux = masked(
            self._filtered(masked(part(field, reach + 1, reach), reach + 1, reach), axis, forward), 1, 0
        )
        return flux[along(axis, slice(1, None), flux.ndim)] - flux[along(axis, slice(-1), flux.ndim)]

    def _filtered(self, values: Array, axis: int, forward: bool) -> Array:
        """Apply A, which uses up its reach at both ends."""
        reach = len(self._filter) - 1
        count = values.shape[axis] - 2 * reach

        def shifted(by: int) -> Array:
            return values[along(axis, slice(reach + by, reach + by + count), values.ndim)]

        in_depth, above = axis == values.ndim - 1, 0 if forward else 1
        if in_depth and self._surface and forward:
            values[..., :reach] *= 0.0  # no difference crosses the surface
        result = self._filter[0] * shifted(0)
        for by in range(1, reach + 1):
            result += self._filter[by] * (shifted(by) + shifted(-by))
        if in_depth and self._surface:
            result[..., :above] *= 0.0
        for span, change in self._changes[forward] if in_depth else ():
            start, stop = span.start + above, span.stop + above
            result[..., start:stop] += values[..., reach + start : reach + stop] @ change
        return result


class Spectral:
    def __init__(self, scheme: Scheme, xp: Any, upload: Callable[[Host], Array], fft: Any = None) -> None:
        self._layout, self._xp, self._fft = scheme.layout, xp, fft or xp.fft
        self._symbols, self._filters = [], []
        for axis, cells in enumerate(self._layout.cells):
            wavenumber = oriented(2 * np.pi * np.fft.rfftfreq(cells), axis, self._layout.ndim)
            self._symbols.append(
                [upload(1j * wavenumber * np.exp(side * 0.5j * wavenumber)) for side in (-1, 1)]
            )
            self._filters.append(upload(1 / np.sinc(wavenumber / (2 * np.pi)) + 0j))

    def __call__(self, field: Array, axis: int, forward: bool, mask: Array | None) -> Array:
        values = field[self._layout.interior]
        if mask is None:
            return self._multiplied(values, axis, self._symbols[axis][forward])
        mask, roll = mask[self._layout.window(mask.shape)], self._xp.roll
        if forward:
            return mask * self._multiplied(
                mask * (roll(values, -1, axis=axis) - values), axis, self._filters[axis]
            )
        flux = mask * self._multiplied(mask * values, axis, self._filters[axis])
        return flux - roll(flux, 1, axis=axis)

    def _multiplied(self, values: Array, axis: int, symbol: Array) -> Array:
        # With "ortho", NumPy keeps single precision single.
        spectrum = self._fft.rfft(values, axis=axis, norm="ortho")
        spectrum *= symbol
        return self._fft.irfft(spectrum, n=values.shape[axis], axis=axis, norm="ortho")


class SmallSpectral(Spectral):
    """The same derivative as a matrix, which on a tiny grid takes less time than calling an FFT."""

    MOST_CELLS = 4096

    @classmethod
    def suits(cls, scheme: Scheme) -> bool:
        cells = scheme.layout.cells
        return (
            len(cells) < 3
            and max(cells) <= 256
            and math.prod(cells) <= cls.MOST_CELLS
            and scheme.material.mask is None
        )

    def __init__(self, scheme: Scheme, xp: Any, upload: Callable[[Host], Array], fft: Any = None) -> None:
        self._interior = scheme.layout.interior
        self._matrices = [
            [
                upload(fourier_weights(np.arange(cells) + shift, cells, derivative=True))
                for shift in (-0.5, 0.5)
            ]
            for cells in scheme.layout.cells
        ]

    def __call__(self, field: Array, axis: int, forward: bool, mask: Array | None) -> Array:
        matrix, values = self._matrices[axis][forward], field[self._interior]
        return values @ matrix.T if axis else matrix @ values


def derivative_of(scheme: Scheme, xp: Any, upload: Callable[[Host], Array]) -> FiniteDifference | Spectral:
    return (Spectral if scheme.taps is None else FiniteDifference)(scheme, xp, upload)
