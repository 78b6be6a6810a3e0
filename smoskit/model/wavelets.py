"""Time histories of sources. Calling a wavelet gives its values at times in seconds."""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator, WrapValidator

from smoskit.errors import InputError, within
from smoskit.model.base import Description, File, Number, Positive, chosen_by, frozen_array
from smoskit.model.labels import Label
from smoskit.model.properties import refuse_cells
from smoskit.model.tables import Table
from smoskit.typing import Host

BAND_EDGE = 0.033
"""A wavelet's band ends at this share of its spectrum's peak: 2.5 times a Ricker's frequency."""

Delay = Annotated[Number, WrapValidator(lambda value, check: None if value is None else check(value))]
"""The time of a wavelet's peak. None stands for its default."""


class Ricker(Description):
    """`(1 − 2a) exp(−a)` with `a = (π frequency (t − delay))²`. `delay` defaults to `1.5 / frequency`."""

    frequency: Positive
    delay: Delay = None  # type: ignore[assignment]
    kind: Literal["ricker"] = "ricker"

    def _check(self) -> None:
        if self.delay is None:
            self._settle(delay=1.5 / self.frequency)

    def __call__(self, time: ArrayLike) -> Host:
        a = (np.pi * self.frequency * (np.asarray(time) - self.delay)) ** 2
        return (1 - 2 * a) * np.exp(-a)

    def spectrum(self, frequencies: Host) -> Host:
        """The amplitude spectrum, to within a constant factor."""
        ratio = (frequencies / self.frequency) ** 2
        return ratio * np.exp(-ratio)

    @property
    def highest_frequency(self) -> float:
        return 2.5 * self.frequency


class _Bell(Description):
    """What a Gaussian and its integral share."""

    sigma: Positive
    delay: Delay = None  # type: ignore[assignment]

    def _check(self) -> None:
        if self.delay is None:
            self._settle(delay=6 * self.sigma)

    def spectrum(self, frequencies: Host) -> Host:
        """The amplitude spectrum, to within a constant factor."""
        return np.exp(-0.5 * (2 * np.pi * frequencies * self.sigma) ** 2)

    @property
    def highest_frequency(self) -> float:
        return float(np.sqrt(-2 * np.log(BAND_EDGE)) / (2 * np.pi * self.sigma))


class Gaussian(_Bell):
    """`exp(−(t − delay)² / 2σ²)`. `delay` defaults to `6 * sigma`."""

    kind: Literal["gaussian"] = "gaussian"

    def __call__(self, time: ArrayLike) -> Host:
        return np.exp(-0.5 * ((np.asarray(time) - self.delay) / self.sigma) ** 2)


class Step(_Bell):
    """A Gaussian's integral, rising from 0 to 1. `delay` defaults to `6 * sigma`."""

    kind: Literal["step"] = "step"

    def __call__(self, time: ArrayLike) -> Host:
        from scipy.special import ndtr

        return np.asarray(ndtr((np.asarray(time) - self.delay) / self.sigma))

    def spectrum(self, frequencies: Host) -> Host:
        return super().spectrum(frequencies) / frequencies


class Sampled(Description):
    """Samples from t = 0, as `values` or in a `file`, joined by a spline and zero after the last.

    A file of two columns, time and value, needs no `sample_interval`.
    """

    values: Annotated[
        Any, PlainValidator(lambda values: None if values is None else frozen_array(values))
    ] = None
    sample_interval: Positive | None = None
    file: File | None = None
    kind: Literal["sampled"] = "sampled"

    @classmethod
    def _expand(cls, values: dict[str, Any]) -> dict[str, Any]:
        """A table or a labelled array has its times with it."""
        given: Any = values.get("values")
        if hasattr(given, "to_xarray") and given.ndim == 1 and given.index.name:
            given = given.to_xarray()
        if hasattr(given, "to_dataset") and given.ndim == 1:
            timed = given.dims[0] in given.coords and Label.of(given.dims[0]).axis == "t"
            given = given.to_dataset(name="amplitude") if timed else given
        with within("values"):
            if table := Table.of(given):
                values["values"], values["sample_interval"] = table.samples(values.get("sample_interval"))
        return values

    def _check(self) -> None:
        if (self.values is None) == (self.file is None):
            raise InputError("a sampled wavelet takes either `file` or `values`.")
        if self.values is None:
            return
        if self.sample_interval is None:
            raise InputError("is required: give the time between samples, in seconds.", "sample_interval")
        if self.values.ndim != 1 or len(self.values) < 2:
            raise InputError(
                f"should be a list of 2 samples or more, not of shape {self.values.shape}.", "values"
            )
        refuse_cells("values", self.values, ~np.isfinite(self.values), "must be finite")

    def __call__(self, time: ArrayLike) -> Host:
        from scipy.interpolate import make_interp_spline

        count = len(self.values)
        index = np.asarray(time) / self._interval
        spline = make_interp_spline(np.arange(count), self.values, k=7 if count > 16 else 1)
        inside = (index > -1e-9) & (index < count - 1 + 1e-9)
        return np.where(inside, spline(np.clip(index, 0, count - 1)), 0.0)

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return (len(self.values) - 1) * self._interval

    @property
    def _interval(self) -> float:
        if self.values is None or self.sample_interval is None:
            raise InputError(f"{self.file} is read when the case runs. Pass `values` to evaluate it sooner.")
        return self.sample_interval

    def _rate_spectrum(self) -> tuple[Host, Host]:
        """The spectrum of the differences, in which a history that ends on a plateau has no false edge."""
        size = max(4 * len(self.values), 4096)
        frequencies = np.fft.rfftfreq(size, self._interval)
        return frequencies[1:], np.abs(np.fft.rfft(np.diff(self.values.astype(float)), size))[1:]

    def spectrum(self, frequencies: Host) -> Host:
        """The amplitude spectrum, to within a constant factor."""
        return np.interp(frequencies, *self._rate_spectrum(), right=0.0) / frequencies

    @property
    def highest_frequency(self) -> float:
        frequencies, amplitude = self._rate_spectrum()
        plateau = abs(self.values[-1]) > 0.5 * np.abs(self.values).max()
        if not plateau:
            amplitude = np.abs(np.fft.rfft(self.values.astype(float), 2 * len(frequencies)))[1:]
        return float(frequencies[amplitude >= BAND_EDGE * amplitude.max()][-1])


Wavelet = Annotated[Ricker | Gaussian | Step | Sampled, chosen_by("kind", Ricker, Gaussian, Step, Sampled)]
