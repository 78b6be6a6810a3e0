"""Reads recorded traces of any format, as a dataset like those of a run."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smoskit.case.acquisition.fields import NAMES
from smoskit.case.acquisition.receivers import Receivers
from smoskit.case.earth import line_through, projected
from smoskit.case.grid import Grid
from smoskit.errors import InputError, suggest
from smoskit.io.read.recorded.gathers import SEG2, Gathers, seg2_gathers, segy_gathers
from smoskit.io.read.recorded.records import is_seed, sac_records, seed_records
from smoskit.io.read.recorded.seismograms import as_dataset, start_of
from smoskit.io.read.stations import read_receivers, sensors_at
from smoskit.tables.text import reading
from smoskit.typing import Host

if TYPE_CHECKING:
    import xarray as xr

UNKNOWN = "amplitude"
"""This is the name of a field that its file does not name."""
UNSTATED = "not stated in the file"
LOCAL = "as the file of stations gives it, which may be from the local ground"
GATHERS = (".sgy", ".segy", ".su")
LARGEST = 2**31
"""A file that is read whole has at most so many bytes."""
Name = str | PathLike[str]


def read_traces(
    file: Name | Sequence[Name],
    field: str | None = None,
    stations: Name | None = None,
    grid: Grid | None = None,
) -> "xr.Dataset":
    """Returns the traces in SEG-Y, SU, SEG-2, miniSEED or SAC files, with their positions and true times.

    In the first three, each file adds its shots, and the variable is called `field`, or else "amplitude".
    The last two have names in place of positions. A file of `stations` gives those, on the `grid`.
    """
    if (stations is None) != (grid is None):
        raise InputError("give both `stations` and `grid`, or neither.")
    dataset = traces_in(file, field, stations)
    return _placed(dataset, stations, grid) if stations and grid else dataset


def traces_in(file: Name | Sequence[Name], field: str | None, stations: Name | None) -> "xr.Dataset":
    """Reads the files. If `stations` is StationXML, it tells which way each channel points."""
    if field is not None and field not in NAMES:
        raise InputError(f"'{field}' is not known. {suggest(field, NAMES)}", "field")
    parts = [_read(Path(path)) for path in ([file] if isinstance(file, str | PathLike) else file)]
    if len({isinstance(part, Gathers) for part in parts}) != 1:
        raise InputError("should be one file or more: all of shots, or all of seismograms.", "file")
    if isinstance(parts[0], Gathers):
        return _of_gathers(parts, field)
    records = [record for part in parts for record in part]
    dataset = as_dataset(records, sensors_at(Path(stations), start_of(records)[:26]) if stations else ())
    return dataset.rename(dict.fromkeys(dataset, field)) if field and len(dataset) == 1 else dataset


def _read(path: Path) -> Any:
    """Gives gathers, or a list of records."""
    with reading(path):
        suffix = path.suffix.lower()
        if suffix in GATHERS:
            return segy_gathers(path)
        with path.open("rb") as file:
            head = file.read(8)
        if head.startswith(b"MS\x03"):
            raise InputError("is miniSEED 3, which ObsPy does not read. Convert it to version 2.")
        if not (head.startswith(SEG2) or is_seed(head) or suffix == ".sac"):
            raise InputError(
                "is not SEG-2 or miniSEED, and has a suffix that does not tell its format. Traces may "
                "also be .sgy, .segy, .su or .sac."
            )
        if (size := path.stat().st_size) > LARGEST:
            raise InputError(f"has {size:,} bytes, and the limit is {LARGEST:,}. Cut it to one event first.")
        if suffix != ".sac" and head.startswith(SEG2):
            return seg2_gathers(path.read_bytes())
        return (sac_records if suffix == ".sac" else seed_records)(path.read_bytes())


def _of_gathers(files: list[Any], field: str | None) -> "xr.Dataset":
    import xarray as xr

    first, count = files[0], max(len(shot) for file in files for shot in file.values)
    if not all(np.array_equal(file.times, first.times) and file.field == first.field for file in files):
        raise InputError("has files that differ in their times or fields. Read them one by one.", "file")

    def stacked(key: str) -> Host:
        shots = (shot for file in files for shot in getattr(file, key))
        return np.array(
            [np.pad(shot, ((0, count - len(shot)), (0, 0)), constant_values=np.nan) for shot in shots]
        )

    values, receivers = stacked("values"), stacked("receivers")
    sources = np.array([source for file in files for source in file.sources])
    moving = not np.array_equal(receivers, np.broadcast_to(receivers[0], receivers.shape), equal_nan=True)
    places = {
        "": (("shot", "receiver"), receivers) if moving else (("receiver",), receivers[0]),
        "source_": (("shot",), sources),
    }
    coordinates: dict[str, Any] = {
        "shot": np.arange(len(values)),
        "receiver": np.arange(count),
        "time": ("time", first.times, {"units": "s"}),
    }
    way = line_through(np.concatenate([sources, *receivers]))
    for prefix, (dims, points) in places.items():
        if way is not None:
            coordinates[prefix + "along"] = (dims, points[..., :2] @ way, {"units": "m"})
        for name, coordinate in zip("xyz", np.moveaxis(points, -1, 0), strict=True):
            notes = {"units": "m", "rounding": max(file.rounding for file in files)}
            is_stated = not np.isnan(coordinate).all()
            coordinates[prefix + name] = (
                (dims, coordinate, notes)
                if is_stated
                else (dims, np.zeros(coordinate.shape), notes | {"comment": UNSTATED})
            )
    variable = (("shot", "receiver", "time"), values, {"units": first.units} if first.units else {})
    dataset = xr.Dataset({field or first.field or UNKNOWN: variable}, coordinates)
    return dataset if len(values) > 1 else dataset.isel(shot=0).drop_vars("shot")


def _placed(dataset: "xr.Dataset", stations: Name, grid: Grid) -> "xr.Dataset":
    epoch = str(dataset.start_time.values)[:26] if "start_time" in dataset.coords else None
    receivers = read_receivers(Receivers(file=stations), grid, False, epoch)
    points = projected(grid.centre, receivers.positions) if receivers.geographic else receivers.positions
    numbers = {
        row: number for number, row in enumerate(rows_of(dataset, receivers.names or (), receivers.networks))
    }
    names = list(map(str, dataset["name"].values)) if "name" in dataset.coords else []
    for row, name in enumerate(names):  # a further location is at its station, if it has no place of its own
        if (stem := name.rpartition(".")[0]) in names and names.index(stem) in numbers:
            numbers.setdefault(row, numbers[names.index(stem)])
    if missing := [row for row in range(dataset.sizes["receiver"]) if row not in numbers]:
        name = names[missing[0]] if names else f"number {missing[0]}"
        raise InputError(f"{stations} has no place for the receiver {name}.", "stations")
    placed = points[[numbers[row] for row in range(dataset.sizes["receiver"])]]
    notes = {"z": {"comment": LOCAL} if receivers.geographic or receivers.datum else {}}
    return dataset.assign_coords(
        {
            axis: ("receiver", coordinate, {"units": "m"} | notes.get(axis, {}))
            for axis, coordinate in zip(grid.axes, placed.T, strict=False)
        }
    )


def rows_of(dataset: "xr.Dataset", names: Sequence[str], networks: Sequence[str] | None) -> list[int]:
    """Returns where each of some stations is in a dataset, or −1.

    Networks count where both sides have them.
    """
    if "name" not in dataset.coords or dataset["name"].ndim != 1:
        return [-1] * len(names)
    stored, is_coded = list(map(str, dataset["name"].values)), networks and "network" in dataset.coords
    if networks and is_coded:
        stored, names = (
            [f"{net}.{name.removeprefix(f'{net}.')}" for net, name in zip(*pair, strict=True)]
            for pair in ((dataset["network"].values, stored), (networks, names))
        )
    rows = {name: row for row, name in enumerate(stored)}
    return [rows.get(name, -1) for name in names]
