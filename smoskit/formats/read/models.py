"""Any model file, as an array in the grid's order of axes."""

import math
from typing import Any

import numpy as np

from smoskit.errors import InputError, warn
from smoskit.formats.read.arrays import open_netcdf, open_npy, open_npz
from smoskit.formats.read.model_array import ModelArray
from smoskit.formats.read.raw import open_raw
from smoskit.formats.read.rsf import open_rsf
from smoskit.formats.read.segy import open_segy, open_su
from smoskit.formats.read.tables import read_table
from smoskit.formats.read.text import reading
from smoskit.model.base import frozen_array
from smoskit.model.grid import AXES, Grid
from smoskit.model.properties import FORMATS, ModelFile
from smoskit.typing import Host

SUFFIXES = {
    "npy": "npy",
    "npz": "npz",
    "sgy": "segy",
    "segy": "segy",
    "su": "su",
    "rsf": "rsf",
    "nc": "netcdf",
    "nc4": "netcdf",
    "txt": "text",
    "csv": "text",
    "tsv": "text",
    "asc": "text",
    "bin": "raw",
    "raw": "raw",
    "f32": "raw",
}


def format_of(spec: ModelFile) -> str | None:
    return (
        spec.format
        or SUFFIXES.get(spec.file.suffix.lower().lstrip(".").split("_")[0])
        or ("raw" if spec.dtype else None)
    )


def _order(axes: str | None, ndim: int) -> list[int]:
    """For each axis of the grid, its place in the file."""
    if axes is not None and sorted(axes) != list(AXES[ndim]):
        raise InputError(
            f'axes = "{axes[:20]}" should hold each of the letters {AXES[ndim]} once, slowest first.'
        )
    return [(axes or AXES[ndim]).index(name) for name in AXES[ndim]]


def _as_stored(shape: tuple[int, ...], axes: str | None) -> tuple[int, ...]:
    return tuple(shape[axis] for axis in np.argsort(_order(axes, len(shape))))


def _open(spec: ModelFile, key: str, shape: tuple[int, ...] | None) -> ModelArray:
    path, form = spec.file, format_of(spec)
    if form is None:
        raise InputError(
            f"has a suffix that does not tell its format. Give `format`, one of: {', '.join(FORMATS)}."
        )
    if spec.dtype and form != "raw":
        raise InputError(f"is {form}, which states its own number type. Leave `dtype` out.")
    if form == "raw":
        return open_raw(spec, shape and _as_stored(shape, spec.axes))
    if form == "text":
        values = read_table(path, lambda table: shape is None or table.values.size == math.prod(shape)).values
        return ModelArray(values.shape, lambda: values, flat=True)
    if form in ("npz", "netcdf"):
        return (open_npz if form == "npz" else open_netcdf)(path, spec.variable, key)
    return {"npy": open_npy, "rsf": open_rsf, "segy": open_segy, "su": open_su}[form](path)


def _geometry(stored: ModelArray, axes: str | None) -> dict[str, Any]:
    kept = [axis for axis, size in enumerate(stored.shape) if size != 1] or [0]
    if len(kept) > 3 or not stored.shape:
        raise InputError(f"has the shape {stored.shape}, but a model has 1 to 3 axes.")
    order = [kept[place] for place in _order(axes or stored.axes, len(kept))]
    geometry: dict[str, Any] = {"shape": tuple(stored.shape[axis] for axis in order)}
    if stored.spacing and all((stored.spacing[axis] or 0) > 0 for axis in order):
        geometry["spacing"] = tuple(stored.spacing[axis] for axis in order)
        geometry["origin"] = tuple((stored.origin and stored.origin[axis]) or 0.0 for axis in order)
    return geometry


def geometry_of(spec: ModelFile, key: str = "") -> dict[str, Any]:
    """The keys of a `Grid` that a file gives."""
    with reading(spec.file):
        return {} if format_of(spec) == "raw" else _geometry(_open(spec, key, None), spec.axes)


def read_values(spec: ModelFile, key: str = "", grid: Grid | None = None) -> Host:
    """The file's array. With a `grid`, it must fit that."""
    with reading(spec.file):
        stored = _open(spec, key, grid.shape if grid else None)
        shape = grid.shape if grid else _geometry(stored, spec.axes)["shape"]
        axes = spec.axes or stored.axes
        expected = _as_stored(shape, axes)
        found = tuple(size for size in stored.shape if size != 1)
        regrouped = (
            stored.flat
            and math.prod(found) == math.prod(expected)
            and len(found) != len(expected)
            and (len(found) <= 1 or found[-1] == expected[-1])
        )
        if grid and found != expected and not regrouped:
            reason = f"has the shape {found}, but the grid needs {expected}."
            if sorted(found) == sorted(shape):
                names = list(zip(grid.axes, shape, strict=True))[::-1]
                cure = "".join(names.pop([size for _, size in names].index(length))[0] for length in found)
                reason += f' It is transposed: give it axes = "{cure}".'
            raise InputError(reason)
        if grid and found == expected and not stored.flat:
            _compare_spacing(spec, _geometry(stored, spec.axes).get("spacing"), grid)
        values = frozen_array(stored.read().reshape(expected).transpose(_order(axes, len(shape))))
        with np.errstate(over="ignore", invalid="ignore"):
            return values if spec.scale == 1 else frozen_array(values * spec.scale)


def _compare_spacing(spec: ModelFile, spacing: tuple[float, ...] | None, grid: Grid) -> None:
    if spacing and not any(
        np.allclose(np.multiply(spacing, unit), grid.spacing, rtol=1e-3, atol=0) for unit in (1, 1000)
    ):
        warn(
            f"{spec.file}: has the spacing {list(spacing)}, but the grid's {list(grid.spacing)} is used. "
            "Leave grid.spacing out to use the file's."
        )
