"""Elevation models in GeoTIFF files."""

from pathlib import Path
from typing import Any

import numpy as np

from smoskit.errors import InputError
from smoskit.typing import Host

SCALE, TIE_POINT, TRANSFORM, KEYS, NO_DATA = 33550, 33922, 34264, 34735, 42113
MODEL, RASTER, LINEAR_UNIT, VERTICAL_UNIT = 1024, 1025, 3076, 4099
GEOGRAPHIC, PIXEL_IS_POINT = 2, 2
UNITS = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1000.0}
"""In metres, by their EPSG codes."""


def read_geotiff(path: Path) -> dict[str, Any]:
    """The keys of a `Surface`: elevations over the file's own x and y, which are easting and northing."""
    tags, values = _opened(path)
    directory = np.reshape(tags.get(KEYS, ()), (-1, 4))[1:]
    keys = {int(key): int(value) for key, place, _, value in directory if not place}
    if values.ndim != 2 or values.dtype.kind not in "fiu":
        raise InputError(
            f"has the shape {values.shape}, like a picture, but heights are one band of numbers."
        )
    if keys.get(MODEL) == GEOGRAPHIC:
        raise InputError(
            "places its heights by latitude and longitude. Project them to metres, as with gdalwarp."
        )
    if unknown := {keys.get(key, 9001) for key in (LINEAR_UNIT, VERTICAL_UNIT)} - UNITS.keys():
        raise InputError(f"has the unit EPSG:{unknown.pop()}, which is not known. Convert it to metres.")
    across, up = (UNITS[keys.get(key, 9001)] for key in (LINEAR_UNIT, VERTICAL_UNIT))
    corner, steps = _placing(tags)
    inwards = 0.0 if keys.get(RASTER) == PIXEL_IS_POINT else 0.5
    x, y = (
        across * (at + step * (np.arange(size) + inwards))
        for at, step, size in zip(corner, steps, values.T.shape, strict=True)
    )
    with np.errstate(over="ignore"):
        missing = values == np.float64(str(tags.get(NO_DATA, "nan")).strip("\0 ")).astype(
            np.result_type(values, "f4")
        )
    return {"x": x, "y": y, "z": np.where(missing, np.nan, values * up).T, "positive": "up"}


def _opened(path: Path) -> tuple[dict[int, Any], Host]:
    import tifffile
    from PIL import Image

    try:
        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            tags = {tag.code: tag.value for tag in page.tags.values()}
            try:
                return tags, page.asarray()
            except (ValueError, ImportError):  # Pillow has the compressions that tifffile lacks, such as LZW
                with Image.open(path) as image:
                    return tags, np.asarray(image)
    except Exception as error:  # each decoder has errors of its own
        raise InputError(f"is not a readable TIFF file ({error}).") from None


def _placing(tags: dict[int, Any]) -> tuple[tuple[float, float], tuple[float, float]]:
    """The x and y of the raster's corner, and their steps from one column and from one row to the next."""
    if SCALE in tags and TIE_POINT in tags:
        (column, row, _, x, y), (width, height) = tags[TIE_POINT][:5], tags[SCALE][:2]
        return (x - column * width, y + row * height), (width, -height)
    if TRANSFORM not in tags:
        raise InputError(
            "does not say where its pixels lie. Save it as a GeoTIFF, or give the heights as an array."
        )
    matrix = np.reshape(tags[TRANSFORM], (4, 4))
    if matrix[0, 1] or matrix[1, 0]:
        raise InputError("is turned against its map. Resample it with north up, as with gdalwarp.")
    return (matrix[0, 3], matrix[1, 3]), (matrix[0, 0], matrix[1, 1])
