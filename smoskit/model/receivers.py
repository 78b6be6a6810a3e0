"""Where traces are recorded, and of which fields."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator

from smoskit.errors import InputError, within
from smoskit.model.base import Count, Description, File, Vector, frozen_array
from smoskit.model.fields import FieldNames
from smoskit.model.properties import refuse_cells
from smoskit.model.surface import Datum
from smoskit.model.tables import Table
from smoskit.typing import Host

MOST_POINTS = 1_000_000


class Line(Description):
    """`count` evenly spaced points from `start` to `stop`, both included."""

    start: Vector
    stop: Vector
    count: Annotated[Count, Field(le=MOST_POINTS)]

    def _check(self) -> None:
        if len(self.start) != len(self.stop):
            raise InputError(f"has {len(self.stop)} coordinates, but start has {len(self.start)}.", "stop")

    @property
    def positions(self) -> Host:
        return np.linspace(self.start, self.stop, self.count)


def _as_positions(value: Any) -> Host | None:
    if value is None:
        return None
    positions = table.positions() if (table := Table.of(value)) else frozen_array(value).astype(float)
    if positions.ndim == 1:
        positions = positions[:, None]
    if positions.ndim != 2 or not len(positions) or not 1 <= positions.shape[1] <= 3:
        raise InputError(f"should be a list of points such as [[x, z], …], not of shape {np.shape(value)}.")
    refuse_cells("", positions, ~np.isfinite(positions), "must be finite")
    return frozen_array(positions)


class Receivers(Description):
    """Points in metres, from `positions`, a `line` or a text `file`. `record` defaults to the velocity.

    With a `datum`, the last coordinate is a depth below the "surface" or the "sea_floor".
    """

    positions: Annotated[Any, PlainValidator(_as_positions)] = None
    record: FieldNames | None = None
    file: File | None = None
    datum: Datum | None = None

    shorthands: ClassVar[tuple[str, ...]] = ("line",)

    @classmethod
    def line(
        cls, start: ArrayLike, stop: ArrayLike, count: int, record: Any = None, datum: str | None = None
    ) -> Self:
        """`count` evenly spaced receivers from `start` to `stop`, both included."""
        return cls(line={"start": start, "stop": stop, "count": count}, record=record, datum=datum)

    @classmethod
    def _expand(cls, values: dict[str, Any]) -> dict[str, Any]:
        given = [key for key in ("positions", "line", "file") if values.get(key) is not None]
        misspelt = values.keys() - {*cls.model_fields, *cls.shorthands}
        if len(given) != 1 and not misspelt:
            raise InputError(f"give one of positions, line and file, not {' and '.join(given) or 'none'}.")
        line = values.pop("line", None)
        if line is not None:
            with within("line"):
                if not isinstance(line, dict):
                    raise InputError("should be a table with start, stop and count.")
                values["positions"] = Line(**line).positions
        return values
