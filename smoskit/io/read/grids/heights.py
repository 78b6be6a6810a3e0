"""Reads the heights of a surface, from any file that holds them."""

import math
from typing import Any

from smoskit.case.grid import Grid
from smoskit.case.ground.surface import Surface, described
from smoskit.case.properties import ModelFile
from smoskit.errors import warn
from smoskit.io.read.grids.arrays import netcdf_variable
from smoskit.io.read.grids.esri import is_esri_grid, read_esri_grid
from smoskit.io.read.grids.models import format_of, open_model, read_values
from smoskit.io.read.grids.rasters import open_geotiff, surface_keys
from smoskit.tables.dialects import read_table
from smoskit.tables.text import reading
from smoskit.typing import Host

SUFFIXES = {
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".grd": "netcdf",
    ".xyz": "text",
    ".xz": "text",
    ".dat": "text",
}


def read_heights(surface: Surface, key: str, grid: Grid) -> Host:
    """Returns the z of each lateral node, before any smoothing."""
    if surface.file is None:
        _review_keys(surface, key, ("format", "dtype", "variable"), "without a `file`")
        return surface.on(grid)
    form = surface.format or (None if surface.dtype else SUFFIXES.get(surface.file.suffix.lower()))
    spec = ModelFile(
        surface.file, None if form == "geotiff" else form, surface.dtype, variable=surface.variable
    )
    given = {name: value for name, value in surface.items() if name in ("positive", "scale", "axes")}
    lines = {name: value for name, value in surface.items() if name in ("x", "y")}
    if (form := form or format_of(spec)) in ("geotiff", "netcdf", "text", "npy", "npz"):
        idle = ("dtype", *["variable"] * (form not in ("netcdf", "npz")))
        _review_keys(surface, key, idle, f"on the format {form}")
        with reading(surface.file):
            keys = _keys(spec, form, key, grid, given)
        if "x" in keys or form == "geotiff":
            _review_keys(surface, key, ("x", "y"), "beside a file that places its own heights")
            lines = {}
        with reading(surface.file):
            return Surface(**keys | lines).on(grid)
    # The other formats hold a value for each node, as for a model with one axis fewer.
    lateral = Grid(grid.shape[:-1], grid.spacing[:-1], grid.origin[:-1])
    heights = read_values(spec.replace(axes="zx" if given.pop("axes", None) == "yx" else None), key, lateral)
    with reading(surface.file):
        return Surface(heights, **given | lines).on(grid)


def _review_keys(surface: Surface, key: str, idle: tuple[str, ...], reason: str) -> None:
    for name in (name for name, _ in surface.items() if name in idle):
        warn(f"{key}.{name}: has no effect {reason}. Leave it out.")


def _keys(spec: ModelFile, form: str | None, key: str, grid: Grid, given: dict[str, Any]) -> dict[str, Any]:
    if form == "geotiff":
        with open_geotiff(spec.file) as raster:
            return surface_keys(raster, grid, given)
    if form in ("text", "netcdf") and is_esri_grid(spec.file):
        return surface_keys(read_esri_grid(spec.file), grid, given)
    return _described(spec, form, key, grid) | given


def _described(spec: ModelFile, form: str | None, key: str, grid: Grid) -> dict[str, Any]:
    if form == "netcdf":
        with netcdf_variable(spec.file, spec.variable, key) as array:
            return described(array.load())
    if form != "text":
        return {
            "z": open_model(spec.replace(variable=spec.variable if form == "npz" else None), key, None).read()
        }
    count = math.prod(grid.shape[:-1])
    table = read_table(
        spec.file, lambda table: table.values.size == count or table.values.shape[1] >= grid.ndim
    )
    values, headed = table.values, any(label.axis for label in table.labels)
    if table.gap or (headed and values.shape[1] > 1) or (values.size != count and values.shape[1] > 1):
        return described(table, grid.axes)
    if values.shape[1] == 1:
        keys = described(table)
        return keys | {"z": keys["z"].reshape(grid.shape[:-1]) if values.size == count else keys["z"]}
    return {"z": values.squeeze()}
