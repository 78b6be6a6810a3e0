"""Receivers and wavelets, from the tables in files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from smoskit.errors import InputError
from smoskit.formats.read.arrays import load_npy
from smoskit.formats.read.tables import read_table
from smoskit.formats.read.text import reading
from smoskit.model.labels import assign
from smoskit.model.tables import Table, even_interval
from smoskit.typing import Host


def _table_in(path: Path, fits: Callable[[Table], bool]) -> Table:
    if path.suffix.lower() != ".npy":
        return read_table(path, fits)
    stored = load_npy(path, records=True)
    if table := Table.of(stored):
        return table
    if stored.ndim not in (1, 2) or not stored.size:
        raise InputError(f"should have one or two axes, not the shape {stored.shape}.")
    return Table(np.array(stored, float).reshape(len(stored), -1))


def read_positions(path: Path, axes: str) -> Host:
    """Columns headed by the axes' names, among any others; or else one column an axis, in order."""
    with reading(path):
        return _table_in(path, lambda table: assign(table.labels, axes) is not None).positions(axes)


def read_wavelet(path: Path, sample_interval: float | None) -> tuple[Host, float | None]:
    def fits(table: Table) -> bool:
        width = table.values.shape[1]
        return width == 1 or (width == 2 and any(even_interval(column) for column in table.values.T))

    with reading(path):
        return _table_in(path, fits).samples(sample_interval)
