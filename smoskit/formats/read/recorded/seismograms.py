"""Seismograms in miniSEED and SAC, by station and on one clock."""

from typing import TYPE_CHECKING, Any

import numpy as np

from smoskit.errors import InputError
from smoskit.formats.channels import field_of
from smoskit.formats.read.stations import distinct
from smoskit.model.acquisition.fields import NAMES

if TYPE_CHECKING:
    import xarray as xr

MOST_SAMPLES = 2**28
"""Two gigabytes. Files from different days would be padded to far more."""
LANCZOS = 20
"""The half width of the kernel that moves a trace by a fraction of a sample."""


def as_dataset(traces: list[Any]) -> "xr.Dataset":
    """From ObsPy's traces. z points down, x and y are true north and east, and gaps are NaN."""
    import xarray as xr

    traces = [each for each in traces if each.stats.npts > 1 and each.data.dtype.kind in "fiu"]
    rates = sorted({float(f"{each.stats.sampling_rate:.6g}") for each in traces})
    if len(rates) != 1:
        raise InputError(
            f"should have traces of one sample rate, not of {rates}. Select or resample them first."
        )
    start, rate = min(each.stats.starttime for each in traces), traces[0].stats.sampling_rate
    count = int((max(each.stats.endtime for each in traces) - start) * rate + 1.01)
    stations = {key: row for row, key in enumerate(dict.fromkeys(map(_station, traces)))}
    channels = {each.stats.channel: field_of(each.stats.channel) for each in traces}
    if count * len(stations) * len(channels) > MOST_SAMPLES:
        raise InputError(f"spans {count / rate:.6g} s, which is too many samples. Cut it to one event first.")
    fields = {name: np.full((len(stations), count), np.nan) for name in channels.values()}
    owners: dict[tuple[int, str], str] = {}
    for trace in traces:
        row, name = stations[_station(trace)], channels[trace.stats.channel]
        if owners.setdefault((row, name), trace.id) != trace.id:
            raise InputError(f"has both {owners[row, name]} and {trace.id}. Select one of them first.")
        place = (trace.stats.starttime - start) * rate
        if abs(place - round(place)) > 0.01:
            trace.data, place = trace.data.astype(float), np.ceil(place)
            trace.interpolate(rate, "lanczos", start + place / rate, a=LANCZOS)
        is_up = name in NAMES and trace.stats.channel.endswith("Z")
        values = trace.data[: count - round(place)].astype(float)
        fields[name][row, round(place) : round(place) + len(values)] = 0.0 - values if is_up else values
    labels = distinct(*zip(*stations, strict=True))
    coordinates = {
        "receiver": np.arange(len(stations)),
        "time": ("time", np.arange(count) / rate, {"units": "s"}),
        "name": ("receiver", list(labels["names"])),
        "network": ("receiver", list(labels["networks"])),
        "start_time": start.datetime.isoformat(),
    }
    variables = {name: (("receiver", "time"), each) for name, each in fields.items()}
    return xr.Dataset(variables, coordinates, {"north": "true"})


def _station(trace: Any) -> tuple[str, str]:
    return trace.stats.station, trace.stats.network
