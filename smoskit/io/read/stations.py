"""Reads receivers with their names, from a table, SPECFEM's STATIONS or StationXML."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smoskit.case.acquisition.receivers import Receivers
from smoskit.case.acquisition.siting import SitedPoints
from smoskit.case.earth import are_metres
from smoskit.case.grid import Grid
from smoskit.errors import InputError
from smoskit.io.read.columns import table_in
from smoskit.io.read.seismic import is_xml
from smoskit.io.read.stationxml import Sensor, read_inventory, sensors_in
from smoskit.tables.cells import number
from smoskit.tables.rows import COMMENT
from smoskit.tables.table import Siting, Table
from smoskit.tables.text import TYPOGRAPHY, read_text, reading
from smoskit.typing import Host

LARGEST = 2**26
"""No larger one is taken, in bytes."""


class Stations(NamedTuple):
    places: Host
    siting: Siting
    labels: dict[str, Any]
    """These are the names and the networks."""


def read_receivers(spec: Receivers, grid: Grid, free_surface: bool, epoch: str | None = None) -> Receivers:
    """Gives those in its file, where they stood at the `epoch`. They may still be geographic."""
    assert spec.file is not None
    with reading(spec.file):
        places, siting, labels = _stations_in(spec.file, grid, epoch)
        if spec.positive and (spec.positive == "up") != siting.upward:
            places[:, -1] = 0.0 - places[:, -1] if places.shape[1] == grid.ndim else places[:, -1]
            siting = replace(siting, buried=False)
        siting = replace(siting, elevations=None) if spec.datum else siting
        labels = distinct(**labels) | {
            key: value for key, value in spec.items() if key in ("names", "networks")
        }
        receivers = Receivers(SitedPoints(places, siting), spec.record, datum=spec.datum, **labels)
        return receivers.sited(grid, free_surface).noted(listed_in=spec.file)


def sensors_at(path: Path, epoch: str | None) -> list[Sensor]:
    """Gives the sensors that a file of stations lists. Only StationXML lists any."""
    with reading(path):
        text = "" if path.suffix.lower() == ".npy" else read_text(path, LARGEST)
        return sensors_in(read_inventory(text), epoch) if is_xml(text) else []


def distinct(names: tuple[str, ...] = (), networks: tuple[str, ...] = ()) -> dict[str, Any]:
    """Makes names distinct: a code that occurs in two networks gets its network in front."""
    counts = Counter(names)
    if names and networks:
        names = tuple(
            f"{net}.{name}" if counts[name] > 1 else name for net, name in zip(networks, names, strict=True)
        )
    return {"names": names or None, "networks": networks or None}


def _stations_in(path: Path, grid: Grid, epoch: str | None) -> Stations:
    if path.suffix.lower() != ".npy":
        text = read_text(path, LARGEST)
        if is_xml(text):
            return _of_stationxml(text, epoch)
        if broken := re.search(r'(?:^|[,;\t])("[^"\n]*)\n[^"]*"(?:[,;\t]|$)', text, re.MULTILINE):
            raise InputError(f"has a line break in the cell that begins {broken[1][:40]!r}. Remove it.")
        if found := _of_specfem(text.translate(TYPOGRAPHY), grid, path.name.upper().startswith("STATIONS")):
            return found

    def fits(table: Table) -> bool:
        return bool(table.columns_for(grid.axes) or table.on_map())

    table = table_in(path, fits)
    return Stations(*table.sited(grid.axes), table.stations())


def _of_specfem(text: str, grid: Grid, is_named_so: bool) -> Stations | None:
    """Returns rows of a name, a network and four numbers, if that is what the text has.

    In 3-D those are the latitude, the longitude, the elevation and the depth of burial. In
    2-D they begin with x, and with z pointing up.
    """
    lines = [(place, line.split("#")[0].split()) for place, line in enumerate(text.split("\n"), start=1)]
    rows = [(place, cells) for place, cells in lines if cells and not cells[0].startswith(COMMENT)]

    def numbers(cells: list[str]) -> list[float] | None:
        parsed = [number(cell, "," if "," in cell and "." not in cell else ".") for cell in cells[2:]]
        is_coded = len(cells) == 6 and (is_named_so or number(cells[1], ".") is None)
        return [value for value in parsed if value is not None] if is_coded and None not in parsed else None

    if not rows or grid.ndim == 1 or not numbers(rows[0][1]):
        return None
    values = [numbers(cells) for _, cells in rows]
    if None in values:
        place, cells = rows[values.index(None)]
        raise InputError(
            f"line {place}, {' '.join(cells)[:60]!r}, should have a name, a network and 4 numbers."
        )
    labels = {
        key: tuple(cells[column] for _, cells in rows) for column, key in enumerate(("names", "networks"))
    }
    if grid.ndim == 2:
        return Stations(np.array(values)[:, :2] * (1, -1) + 0.0, Siting(upward=True), labels)
    places, elevations = np.array(values)[:, [0, 1, 3]], np.array(values)[:, 2]
    return Stations(places, Siting(not are_metres(grid, places), buried=True, elevations=elevations), labels)


def _of_stationxml(text: str, epoch: str | None) -> Stations:
    sensors = sensors_in(read_inventory(text), epoch)
    siting = Siting(
        geographic=True,
        buried=True,
        elevations=np.array([sensor.elevation for sensor in sensors]),
        afloat=np.array([sensor.is_hydrophone for sensor in sensors]),
    )
    labels = {
        "names": tuple(sensor.name for sensor in sensors),
        "networks": tuple(sensor.network for sensor in sensors),
    }
    return Stations(np.array([sensor.place for sensor in sensors]), siting, labels)
