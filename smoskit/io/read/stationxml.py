"""Reads the sensors that FDSN's StationXML lists: where each stood at a time, and which way it pointed."""

from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from smoskit.errors import InputError, warn
from smoskit.io.read.seismic import by_obspy, plain_xml

INSTRUMENTS = "HLNPGXJSYD"
"""These are the second letters of SEED's channels that sense waves. The others report such things as a
battery's state."""


class Sensor(NamedTuple):
    network: str
    name: str
    """This is the station's code. A further place at one station adds its location, as in ABC.10."""
    place: tuple[float, float, float]
    """These are the latitude, the longitude and the depth below the local ground."""
    elevation: float
    channels: tuple[Any, ...]

    @property
    def station(self) -> str:
        return self.name.partition(".")[0]

    @property
    def is_hydrophone(self) -> bool:
        return bool(self.channels) and all(channel.code[1:2] == "D" for channel in self.channels)


@lru_cache(maxsize=1)
def read_inventory(text: str) -> Any:
    """Parses a text. The last is kept, as recorded traces ask for directions and then for places."""
    return by_obspy("read_inventory", plain_xml(text), "STATIONXML", "StationXML")


def _at(epochs: Iterable[Any], time: datetime | None) -> list[Any]:
    """Gives the epochs that hold a time, with the latest last; or the latest ones, if no time is given."""

    def start(epoch: Any) -> datetime:
        return epoch.start_date.datetime if epoch.start_date else datetime.min

    def end(epoch: Any) -> datetime:
        return epoch.end_date.datetime if epoch.end_date else datetime.max

    ordered = sorted(epochs, key=start)
    if time is None and ordered:
        return [epoch for epoch in ordered if epoch is ordered[-1] or start(ordered[-1]) < end(epoch)]
    return [epoch for epoch in ordered if time and start(epoch) <= time < end(epoch)]


def sensors_in(inventory: Any, epoch: str | None) -> list[Sensor]:
    """Gives one for each place at which a station had channels at the `epoch`, or else in its latest one."""
    stations: dict[tuple[str, str], list[Any]] = {}
    for network in inventory:
        for station in network:
            stations.setdefault((network.code, station.code), []).append(station)
    if not stations:
        raise InputError("holds no station. Ask for the level of stations or of channels.")
    time, sensors, closed = datetime.fromisoformat(epoch) if epoch else None, [], []
    for (network, code), epochs in stations.items():
        current = _at(epochs, time) or _at(epochs, None)
        listed = [channel for station in current for channel in station]
        listed = [channel for channel in listed if channel.code[1:2] in INSTRUMENTS] or listed
        channels = _at(listed, time) or _at(listed, None)
        if not _at(epochs, time) and len({_place(epoch) for epoch in epochs}) > 1:
            closed.append(code)
        places: dict[tuple[float, float, float], list[Any]] = {}
        for channel in sorted(
            channels, key=lambda channel: (channel.code[1:2] == "D", channel.location_code)
        ):
            places.setdefault(_place(channel), []).append(channel)
        names: list[str] = []
        for place, channels_there in places.items() or [(_place(current[-1]), [])]:
            tags = (
                (
                    channels_there[0].location_code,
                    f"{channels_there[0].location_code}{channels_there[0].code[:2]}",
                    len(names),
                )
                if channels_there
                else ()
            )
            names.append(
                next(name for name in (code, *(f"{code}.{tag}" for tag in tags if tag)) if name not in names)
            )
            sensors.append(
                Sensor(
                    network,
                    names[-1],
                    place,
                    float((channels_there or current)[-1].elevation),
                    tuple(channels_there),
                )
            )
    if closed:
        warn(
            f"has no epoch at {epoch} for {', '.join(closed[:5])}, which stood at several places. The "
            "latest is used. Keep only the epoch that you mean."
        )
    return sensors


def _place(item: Any) -> tuple[float, float, float]:
    return float(item.latitude), float(item.longitude), float(getattr(item, "depth", None) or 0.0)
