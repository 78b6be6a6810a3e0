"""Receivers with their names, from a table, SPECFEM's STATIONS or StationXML."""

import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smoskit.errors import InputError
from smoskit.formats.read.columns import table_in
from smoskit.formats.read.seismic import by_obspy, is_xml, plain_xml
from smoskit.model.acquisition.receivers import Receivers
from smoskit.model.earth import are_metres
from smoskit.model.grid import Grid
from smoskit.tables.cells import number
from smoskit.tables.labels import assign
from smoskit.tables.rows import COMMENT
from smoskit.tables.table import Table
from smoskit.tables.text import TYPOGRAPHY, read_text, reading
from smoskit.typing import Host

LARGEST = 2**26
"""Bytes."""


class Stations(NamedTuple):
    places: Host
    geographic: bool
    labels: dict[str, Any]
    """The names and the networks."""
    buried: bool = False
    """Whether the last coordinate is a depth below the ground."""
    upward: bool = False
    """Whether the file has it pointing up."""


def read_receivers(spec: Receivers, grid: Grid, free_surface: bool) -> Receivers:
    """Those in its file. They may still be geographic."""
    assert spec.file is not None
    with reading(spec.file):
        found = _stations_in(spec.file, grid)
        places, datum = found.places.copy(), spec.datum
        if spec.positive and (spec.positive == "up") != found.upward:
            places[:, -1] = 0.0 - places[:, -1] if places.shape[1] == grid.ndim else places[:, -1]
        elif found.buried and free_surface:
            datum = datum or "surface"
        labels = distinct(**found.labels) | {
            key: each for key, each in spec.items() if key in ("names", "networks")
        }
        return Receivers(places, spec.record, datum=datum, geographic=found.geographic, **labels)


def distinct(names: tuple[str, ...] = (), networks: tuple[str, ...] = ()) -> dict[str, Any]:
    """A code that occurs in two networks gets its network in front."""
    counts = Counter(names)
    if names and networks:
        names = tuple(
            f"{net}.{name}" if counts[name] > 1 else name for net, name in zip(networks, names, strict=True)
        )
    return {"names": names or None, "networks": networks or None}


def _stations_in(path: Path, grid: Grid) -> Stations:
    if path.suffix.lower() != ".npy":
        text = read_text(path, LARGEST)
        if is_xml(text):
            return _of_stationxml(text)
        if broken := re.search(r'(?:^|[,;\t])("[^"\n]*)\n[^"]*"(?:[,;\t]|$)', text, re.MULTILINE):
            raise InputError(f"has a line break in the cell that begins {broken[1][:40]!r}. Remove it.")
        if found := _of_specfem(text.translate(TYPOGRAPHY), grid, path.name.upper().startswith("STATIONS")):
            return found

    def fits(table: Table) -> bool:
        return assign(table.labels, grid.axes) is not None or table.on_map() is not None

    table = table_in(path, fits)
    vertical, angles = [label.upward for label in table.labels if label.axis == "z"], table.on_map()
    places = table.positions(grid.axes) if angles is None else angles
    return Stations(places, angles is not None, table.stations(), upward=bool(vertical) and all(vertical))


def _of_specfem(text: str, grid: Grid, is_named_so: bool) -> Stations | None:
    """Rows of a name, a network and four numbers, if that is what the text has.

    In 3-D those are the latitude, the longitude, an elevation that is not used, and the depth of burial. In
    2-D they begin with x, and with z pointing up.
    """
    lines = [(place, line.split("#")[0].split()) for place, line in enumerate(text.split("\n"), start=1)]
    rows = [(place, cells) for place, cells in lines if cells and not cells[0].startswith(COMMENT)]

    def numbers(cells: list[str]) -> list[float] | None:
        own = [number(cell, "," if "," in cell and "." not in cell else ".") for cell in cells[2:]]
        is_coded = len(cells) == 6 and (is_named_so or number(cells[1], ".") is None)
        return [each for each in own if each is not None] if is_coded and None not in own else None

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
        return Stations(np.array(values)[:, :2] * (1, -1) + 0.0, False, labels, upward=True)
    places = np.array(values)[:, [0, 1, 3]]
    return Stations(places, not are_metres(grid.centre, places), labels, buried=True)


def _of_stationxml(text: str) -> Stations:
    """A station has the place of its latest epoch, and the depth of its first channel."""
    inventory = by_obspy("read_inventory", plain_xml(text), "STATIONXML", "StationXML")
    places = {}
    for network in inventory:
        for station in sorted(network, key=lambda each: str(each.start_date or "")):
            depth = next((channel.depth for channel in station), 0.0)
            places[station.code, network.code] = (station.latitude, station.longitude, depth or 0.0)
    if not places:
        raise InputError("holds no station. Ask for the level of stations or of channels.")
    names, networks = zip(*places, strict=True)
    return Stations(
        np.array(list(places.values()), float), True, {"names": names, "networks": networks}, True
    )
