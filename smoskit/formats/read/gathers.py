"""Recorded traces in SEG-Y and SU, with the geometry in their headers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from smoskit.errors import InputError
from smoskit.formats.read.segy import Records, segy_records, su_records
from smoskit.formats.read.trace_places import ANGULAR, scale_of
from smoskit.typing import Host

DEAD = 2
"""The code that marks a trace so."""


class Gathers(NamedTuple):
    """One field, by shot. What is not known is None, or NaN."""

    values: list[Host]
    times: Host | None = None
    receivers: list[Host] | None = None
    sources: list[Host] | None = None
    rounding: float = 0.0
    """Of the positions, in metres."""

    def regrouped(self, counts: list[int]) -> "Gathers":
        """One gather as several shots."""
        values, receivers = (
            each and np.split(each[0], np.cumsum(counts)[:-1]) for each in (self.values, self.receivers)
        )
        return Gathers(values, self.times, receivers, None, self.rounding)  # type: ignore[arg-type]


def read_gathers(path: Path, axes: str) -> Gathers:
    """A new shot begins where the field record or the source's position changes."""
    suffix = path.suffix.lower()
    if suffix not in (".sgy", ".segy", ".su"):
        raise InputError("has a suffix that does not tell its format. Traces may be .nc, .sgy, .segy or .su.")
    records = su_records(path) if suffix == ".su" else segy_records(path)
    traces, values = records.traces, records.samples().astype(float)
    values[traces["kind"] == DEAD] = np.nan
    if not records.interval:
        raise InputError("states no sample interval.")
    delays = traces["delay"] * (1 if suffix == ".su" else scale_of(traces["delay_scalar"])) / 1e3
    if np.ptp(delays):
        raise InputError("has traces that start at different times.")
    sources, receivers, rounding = _positions(records, axes)
    changes = np.diff(np.column_stack([traces["record"], np.nan_to_num(sources)]), axis=0).any(axis=1)
    starts = 1 + np.flatnonzero(changes)
    times = delays[0] + records.interval / 1e6 * np.arange(values.shape[1])
    return Gathers(
        np.split(values, starts), times, np.split(receivers, starts), list(sources[[0, *starts]]), rounding
    )


def _positions(records: Records, axes: str) -> tuple[Host, Host, float]:
    """Of each trace's source and receiver. Headers that are all zero were never filled."""
    traces = records.traces
    across, down = (records.metres * scale_of(traces[key]) for key in ("scalar", "elevation_scalar"))
    words = {
        "x": across * [traces["source_x"], traces["group_x"]],
        "y": across * [traces["source_y"], traces["group_y"]],
        "z": down
        * [traces["source_depth"] - traces["source_elevation"].astype(float), -traces["group_elevation"]],
    }
    lateral = (words["x"].any() or words["y"].any()) and traces["units"][0] not in ANGULAR
    known = {"x": lateral, "y": lateral, "z": words["z"].any(axis=1, keepdims=True)}
    sources, receivers = np.stack([np.where(known[axis], words[axis], np.nan) for axis in axes], axis=-1)
    return sources, receivers, 0.5001 * float(max(across.max(), down.max()))
