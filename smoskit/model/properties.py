"""Values that may vary from node to node: a number, an array or a file."""

from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from smoskit.errors import InputError
from smoskit.model.base import Description, File, Number, frozen_array, one_of
from smoskit.typing import Host

FORMATS = ("npy", "npz", "raw", "text", "segy", "su", "rsf", "netcdf")
NULL_MARKERS = (-999.25, -999.0, -9999.0, -99999.0)


class ModelFile(Description):
    """A property stored in a file.

    `format` follows from the suffix if left out. `dtype` is the number type of a raw file. `axes` lists
    the file's axes, slowest first. Values are multiplied by `scale`. `variable` picks one of several arrays.
    """

    file: File
    format: Annotated[str, one_of(*FORMATS)] | None = None
    dtype: str | None = None
    axes: (
        Annotated[
            str,
            BeforeValidator(
                lambda axes: "".join(map(str, axes)).lower() if isinstance(axes, str | list | tuple) else axes
            ),
        ]
        | None
    ) = None
    scale: Number = 1.0
    variable: str | None = None


def _as_property(value: Any) -> float | Host | ModelFile:
    if isinstance(value, ModelFile):
        return value
    if isinstance(value, str):
        with suppress(ValueError):  # a number in quotes
            return float(value)
    if isinstance(value, str | PathLike):
        return ModelFile(value)
    if isinstance(value, Mapping):
        return ModelFile(**value)
    labels = getattr(value, "dims", ())
    if labels and set(labels) <= set("xyz"):
        value = value.transpose(*sorted(labels))
    array = frozen_array(value)
    return array if array.ndim else float(array)


Property = Annotated[Any, PlainValidator(_as_property)]


def first_cell(where: Any) -> tuple[int, ...]:
    """The index of the first true element."""
    return tuple(int(index) for index in np.unravel_index(np.argmax(where), np.shape(where)))


def value_at(values: Any, cell: tuple[int, ...]) -> float:
    return float(values[cell] if np.ndim(values) else values)


def refuse_cells(key: str, values: Any, wrong: Any, rule: str) -> None:
    """Refuse the first cell that is `wrong`, if there is one."""
    if not np.any(wrong):
        return
    cell = first_cell(wrong)
    value = value_at(values, cell)
    count = np.count_nonzero(wrong)
    place = f" at cell {list(cell)}" if cell else ""
    others = f" (the first of {count:,})" if count > 1 else ""
    gap = " This marks missing data: fill the gaps." if value in NULL_MARKERS or np.isnan(value) else ""
    raise InputError(f"is {'NaN' if np.isnan(value) else f'{value:g}'}{place}{others}, but {rule}.{gap}", key)
