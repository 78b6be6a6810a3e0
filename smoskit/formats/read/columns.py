"""Receivers and wavelets, from the columns of a table."""

import re
from pathlib import Path

import numpy as np

from smoskit.errors import InputError
from smoskit.formats.read.arrays import load_npy
from smoskit.formats.read.tables import Table, read_table
from smoskit.formats.read.text import reading
from smoskit.formats.read.units import LENGTHS, TIMES
from smoskit.typing import Host

_SYNONYMS = {"depth": "z", "time": "t"}


def _words(name: str) -> list[str]:
    return [_SYNONYMS.get(word, word) for word in re.findall(r"[^\W\d_]+", name)]


def _in_si(table: Table, column: int, units: dict[str, float]) -> Host:
    """A column, converted from the unit that its heading names."""
    words = _words(table.names[column]) if table.names else []
    return np.asarray(table.values[:, column] * next((units[word] for word in words if word in units), 1.0))


def _as_table(path: Path) -> Table:
    values = np.array(load_npy(path), float)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"should have one or two axes, not the shape {values.shape}.")
    return Table(values.reshape(len(values), -1), ())


def read_positions(path: Path, axes: str) -> Host:
    """Columns headed by the axes' names, among any others; or else one column an axis, in order."""

    def columns(table: Table) -> list[int] | None:
        headed = [[index for index, name in enumerate(table.names) if axis in _words(name)] for axis in axes]
        if all(len(found) == 1 for found in headed):
            return [found[0] for found in headed]
        return list(range(len(axes))) if table.values.shape[1] == len(axes) else None

    with reading(path):
        table = (
            _as_table(path)
            if path.suffix.lower() == ".npy"
            else read_table(path, lambda table: columns(table) is not None)
        )
        chosen = columns(table)
        if chosen is None:
            raise InputError(
                f"has {table.values.shape[1]} columns of numbers, but the grid needs {', '.join(axes)}. "
                "Head the columns with those names."
            )
        if any("elevation" in _words(table.names[column]) for column in chosen if table.names):
            raise InputError("gives elevation, but z points down. Give depths, and head their column z.")
        return np.column_stack([_in_si(table, column, LENGTHS) for column in chosen])


def _interval_of(times: Host) -> float | None:
    """Of times that are evenly spaced, to within the digits that people print."""
    if len(times) < 2 or not np.isfinite(times).all():
        return None
    interval = float(times[-1] - times[0]) / (len(times) - 1)
    return interval if interval > 0 and np.abs(np.diff(times) - interval).max() < 0.05 * interval else None


def read_wavelet(path: Path, sample_interval: float | None) -> tuple[Host, float | None]:
    """One column of samples, or a column of times from 0 and one of samples."""

    def fits(table: Table) -> bool:
        width = table.values.shape[1]
        return width == 1 or (width == 2 and any(_interval_of(column) for column in table.values.T))

    with reading(path):
        table = _as_table(path) if path.suffix.lower() == ".npy" else read_table(path, fits)
        if len(table.names) == 1 and _words(table.names[0])[:1] == ["t"]:
            raise InputError("has a column of times, and none of samples.")
        if 1 in table.values.shape:
            return table.values.ravel(), sample_interval
        clock = int(len(table.names) == 2 and "t" in _words(table.names[1]))
        times = _in_si(table, clock, TIMES)
        interval = _interval_of(times)
        if table.values.shape[1] != 2 or interval is None:
            raise InputError(
                "should have one column of samples, or evenly spaced times and then the samples."
            )
        if abs(times[0]) > 0.01 * interval:
            raise InputError(f"starts at t = {times[0]:g} s, but a wavelet starts at 0. Shift its times.")
        if sample_interval and abs(sample_interval / interval - 1) > 1e-3:
            raise InputError(
                f"has times {interval:g} s apart, but sample_interval is {sample_interval:g}. "
                "Leave that key out."
            )
        return table.values[:, 1 - clock], sample_interval or interval
