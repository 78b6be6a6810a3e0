"""Reads ESRI's ASCII grids: a header that places the cells, and then their rows from north to south."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from smoskit.errors import InputError, suggest
from smoskit.io.read.grids.model_array import ModelArray
from smoskit.io.read.grids.rasters import Raster
from smoskit.tables.cells import number
from smoskit.tables.labels import Label
from smoskit.tables.lattice import Axis
from smoskit.tables.text import TYPOGRAPHY, read_text
from smoskit.typing import Host

LARGEST = 2**28
"""No larger one is taken, in bytes."""
KEYS = (
    "ncols",
    "nrows",
    "xllcorner",
    "yllcorner",
    "xllcenter",
    "yllcenter",
    "cellsize",
    "dx",
    "dy",
    "nodata_value",
)


def is_esri_grid(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(4096).replace(b"\0", b"").replace(b"\xc2\xa0", b" ").lower()
    return all(re.search(rb"(?<![a-z])%b[ \t\xa0]+\d" % key, head) for key in (b"ncols", b"nrows"))


def read_esri_grid(path: Path) -> Raster:
    text = re.sub(r"#.*", "", read_text(path, LARGEST).translate(TYPOGRAPHY))
    words, header = text.split(), dict[str, float]()
    while len(words) > 2 * len(header) + 1 and not _is_number(key := words[2 * len(header)].lower()):
        value = words[2 * len(header) + 1]
        if key not in KEYS or key in header or not _is_number(value):
            cure = suggest(key, KEYS) if key not in KEYS else "Give each key once, with a number."
            raise InputError(f"has '{key[:40]} {value[:40]}' in its header. {cure}")
        header[key] = float(value.replace(",", "."))
    try:
        values = np.array([word.replace(",", ".") for word in words[2 * len(header) :]], float)
    except ValueError as error:
        raise InputError(f"has a cell that is not a number ({str(error)[-40:]}).") from None
    size = int(_entry(header, "ncols")), int(_entry(header, "nrows"))
    if min(size) < 1 or values.size != size[0] * size[1]:
        raise InputError(f"describes {size[0]:,} by {size[1]:,} cells, but holds {values.size:,} values.")
    # ESRI's own default marks the gaps where the header names no other.
    cells = np.where(values == header.get("nodata_value", -9999), np.nan, values).reshape(size[::-1]).T
    steps = [_entry(header, f"d{axis}", "cellsize") for axis in "xy"]
    if not min(steps) > 0:
        raise InputError("needs a cellsize greater than 0.")
    west, south = (
        _entry(header, f"{axis}llcenter", f"{axis}llcorner") - step / 2 * (f"{axis}llcenter" in header)
        for axis, step in zip("xy", steps, strict=True)
    )

    def read(columns: slice, rows: slice) -> Host:
        part = cells[columns.start : columns.stop, rows.start : rows.stop]
        return part.reshape(-1, columns.step, part.shape[1] // rows.step, rows.step).mean(axis=(1, 3))

    placing = np.array([[steps[0], 0, west], [0, -steps[1], south + size[1] * steps[1]]])
    return Raster(size, placing, read, _system_beside(path))


def _is_number(word: str) -> bool:
    return word.lower() == "nan" or number(word.replace(",", "."), ".") is not None


def _entry(header: dict[str, float], *keys: str) -> float:
    found = [header[key] for key in keys if np.isfinite(header.get(key, np.nan))]
    if len(found) != 1:
        raise InputError(f"should have {' or '.join(keys)} in its header, once.")
    return found[0]


def _system_beside(path: Path) -> Any:
    beside = [file for file in map(path.with_suffix, (".prj", ".PRJ")) if file.is_file()]
    if not beside:
        return None
    from rasterio.crs import CRS

    try:
        return CRS.from_wkt(read_text(beside[0], 2**20).strip())
    except ValueError:
        raise InputError(f"has its map in {beside[0].name}, which is not well-known text (WKT).") from None


def section_of(raster: Raster) -> ModelArray:
    """Takes the cells for a vertical section, whose second coordinate is an elevation."""
    cells = raster.read(*(slice(0, size, 1) for size in raster.size)).T
    (width, _, west), (_, height, top) = raster.placing.tolist()
    axes = [
        Axis(Label(axis="z"), -height, 0.0 - top - height / 2),
        Axis(Label(axis="x"), width, west + width / 2),
    ]
    return ModelArray.along(axes, cells.shape, cells.reshape, is_mapped=False)
