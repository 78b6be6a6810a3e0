"""Resamples observed traces at the times of a case."""

import numpy as np

from smoskit.errors import InputError
from smoskit.typing import Host

SAME_TIME = 1e-3
"""Two times within this share of a sample are the same, as headers round them."""
SINC_RADIUS, SINC_WINDOW = 12, 8
"""These are the samples to each side and the Kaiser β of the sinc that resamples. Its side lobes are down 80
dB."""


def on_times(values: Host, given: Host | None, times: Host, resample: bool) -> Host:
    if values.shape[1] == len(times) and (
        given is None or np.abs(given - times).max() < SAME_TIME * times[1]
    ):
        return values
    wanted = f"the case has {len(times)}, every {times[1]:g} s from 0"
    if given is None or len(given) < 2:
        raise InputError(f"has {values.shape[1]} samples a trace and no times, but {wanted}.")
    interval = float(given[-1] - given[0]) / (len(given) - 1)
    if interval <= 0 or np.abs(np.diff(given) - interval).max() > 0.01 * interval:
        raise InputError("has times that do not rise in even steps.")
    first = round(-given[0] / interval)  # of a record that begins before the source, or goes on after the run
    part = given[max(first, 0) : first + len(times)]
    if len(part) == len(times) and np.abs(part - times).max() < SAME_TIME * times[1]:
        return values[:, first : first + len(times)]
    if not resample:
        raise InputError(
            f"has {len(given)} samples a trace, every {interval:g} s from {given[0]:g} s, but {wanted}. "
            "Change the case's time, or ask to resample."
        )
    return _resampled(values, (times - given[0]) / interval, max(times[1] / interval, 1.0))


def _resampled(values: Host, places: Host, coarser: float) -> Host:
    """Resamples by a windowed sinc, which is stretched so that nothing aliases.

    A gap spoils only the samples it touches.
    """
    from scipy import sparse, special

    radius, last = SINC_RADIUS * coarser, values.shape[1] - 1
    columns = np.floor(places)[:, None] + np.arange(-np.ceil(radius), np.ceil(radius) + 1)
    distance = columns - places[:, None]
    weights = np.sinc(distance / coarser) * special.i0(
        SINC_WINDOW * np.sqrt(np.maximum(1 - (distance / radius) ** 2, 0))
    )
    weights *= np.abs(distance) < radius
    weights /= weights.sum(axis=1, keepdims=True)
    rows = np.arange(len(places)).repeat(columns.shape[1])
    # Beyond its ends a trace is mirrored about its last value, which keeps its slope.
    mirrored = np.clip(last - np.abs(last - np.abs(columns)), 0, last).astype(int)
    ends, outside = np.clip(columns, 0, last).astype(int), (columns < 0) | (columns > last)
    matrix = sum(
        sparse.csr_array((part.ravel(), (rows, index.ravel())), shape=(len(places), last + 1))
        for part, index in ((weights * (1 - 2 * outside), mirrored), (2 * weights * outside, ends))
    )
    known = np.isfinite(values)
    spoilt = (abs(matrix) @ ~known.T).T > 1e-3
    return np.where(
        spoilt | (places < -1e-6) | (places > last + 1e-6), np.nan, (matrix @ np.where(known, values, 0).T).T
    )
