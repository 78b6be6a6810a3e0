"""Reads recorded traces in SEG-Y, SU and SEG-2, with the geometry in their headers."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smoskit.case.acquisition.fields import NAMES, quantities, quantity_of
from smoskit.errors import InputError, warn
from smoskit.io.read.segy import TEXT, Records, segy_records, su_records
from smoskit.io.read.seismic import by_obspy
from smoskit.io.read.trace_places import ANGULAR, scale_of
from smoskit.io.write import marks
from smoskit.tables.units import LENGTHS
from smoskit.typing import Host

EMPTY = (2, 3)
"""These are the codes in SEG-Y of a dead trace and of a dummy."""
SEG2 = (b"\x55\x3a", b"\x3a\x55")
"""This is how such a file begins, in either byte order."""


class Gathers(NamedTuple):
    """Holds one field, by shot. What is not known is None, or NaN."""

    values: list[Host]
    times: Host | None = None
    receivers: list[Host] | None = None
    sources: list[Host] | None = None
    rounding: float = 0.0
    """The positions are rounded to so many metres."""
    field: str | None = None
    units: str = ""

    def regrouped(self, counts: list[int]) -> "Gathers":
        """Returns one gather as several shots."""
        values, receivers = (
            column and np.split(column[0], np.cumsum(counts)[:-1]) for column in (self.values, self.receivers)
        )
        return self._replace(values=values, receivers=receivers, sources=None)  # type: ignore[arg-type]


def _by_shot(values: Host, times: Host, records: Host, sources: Host, receivers: Host) -> Gathers:
    """Splits traces into shots. A new one begins where the field record or the source's position changes."""
    starts = 1 + np.flatnonzero(
        np.diff(np.column_stack([records, np.nan_to_num(sources)]), axis=0).any(axis=1)
    )
    return Gathers(np.split(values, starts), times, np.split(receivers, starts), list(sources[[0, *starts]]))


def segy_gathers(path: Path) -> Gathers:
    is_su = path.suffix.lower() == ".su"
    records = su_records(path) if is_su else segy_records(path)
    traces, values = records.traces, records.samples().astype(float)
    values[np.isin(traces["kind"], EMPTY)] = np.nan
    if not is_su and records.traces["data"].dtype.kind == "i":  # the weight is that of an integer's last bit
        values *= 2.0 ** -traces["weight"].astype(float)[:, None]
    if not records.interval:
        raise InputError("states no sample interval.")
    delays = traces["delay"] * (1 if is_su else scale_of(traces["delay_scalar"])) / 1e3
    if np.ptp(delays):
        raise InputError("has traces that start at different times.")
    sources, receivers, rounding = _positions(records)
    times = (1e6 * delays[0] + records.interval * np.arange(values.shape[1])) / 1e6
    field = _own_field(path)
    units = quantity_of(field, 2 + (field in quantities(3))).units if field else ""
    return _by_shot(values, times, traces["record"], sources, receivers)._replace(
        rounding=rounding, field=field, units=units
    )


def _own_field(path: Path) -> str | None:
    """Returns the field in a file which smoskit wrote."""
    with path.open("rb") as file:
        found = re.search(r"Field (\w+), in", file.read(TEXT).decode("cp500"))
    name = found[1] if found else path.stem.removeprefix("traces_")
    return name if name in NAMES and marks.is_ours(path) else None


def _positions(records: Records) -> tuple[Host, Host, float]:
    """Returns the positions of each trace's source and receiver.

    Headers that are all zero were never filled.
    """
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
    sources, receivers = np.stack([np.where(known[axis], words[axis], np.nan) for axis in "xyz"], axis=-1)
    return sources, receivers, 0.5001 * float(max(across.max(), down.max()))


def seg2_gathers(data: bytes) -> Gathers:
    """Reads SEG-2, and turns its samples into the millivolts of one shot where the file says how."""
    stream = by_obspy("read", data, "SEG2", "SEG-2")
    headers = [trace.stats.seg2 for trace in stream]

    def numbers(header: Any, key: str) -> list[float]:
        try:
            return list(map(float, header.get(key, "").split()))
        except ValueError:
            raise InputError(f"should have numbers in {key}, not {header[key][:40]!r}.") from None

    def places(key: str) -> Host:
        unit = LENGTHS.get(headers[0].get("UNITS", "").strip().lower(), 1.0)
        return (
            np.array([[*numbers(header, key), *[np.nan] * 3][:3] for header in headers]) * (unit, unit, -unit)
            + 0.0
        )

    timings = {
        (trace.stats.npts, trace.stats.delta, *numbers(trace.stats.seg2, "DELAY")[:1]) for trace in stream
    }
    if len(timings) != 1:
        raise InputError("has no traces, or traces that differ in their times.")
    count, interval, delay = (*timings.pop(), 0.0)[:3]
    factors = [numbers(header, "DESCALING_FACTOR")[:1] for header in headers]
    if any(factors) and not all(factors):
        warn(
            "has a DESCALING_FACTOR for only some of its traces, so none is used and their sizes may not "
            "compare."
        )
    values = np.array([trace.data for trace in stream], float) * (factors if all(factors) else 1)
    for row, header in zip(values, headers, strict=True):
        row /= max([*numbers(header, "STACK")[:1], 1])
        row *= -1 if numbers(header, "POLARITY")[:1] == [-1] else 1
        row *= np.nan if header.get("TRACE_TYPE", "").strip().upper() in ("DEAD", "TEST_DATA") else 1
    skews = np.array([[*numbers(header, "SKEW"), 0.0][0] for header in headers])
    if np.ptp(skews) > interval / 10 or np.abs(skews).max() > interval:
        warn(f"has a SKEW of {skews.min():g} to {skews.max():g} s, which is not removed from its times.")
    times = (delay + interval * np.arange(count)).round(12)
    found = _by_shot(
        values, times, np.zeros(len(values)), places("SOURCE_LOCATION"), places("RECEIVER_LOCATION")
    )
    return found._replace(units="mV" * all(factors))
