"""Describes a fibre-optic cable, as distributed acoustic sensing (DAS) uses it."""

import math
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from smoskit.case.acquisition.siting import Sited, as_points
from smoskit.case.base import Positive, frozen_array, located
from smoskit.case.earth import are_degrees
from smoskit.errors import InputError, within
from smoskit.tables.dialects import read_table
from smoskit.tables.table import Table
from smoskit.tables.text import reading
from smoskit.typing import Host

MOST_POINTS = 1_000_000
"""A line, a fibre or an array has at most so many points. More are taken for a mistake of units, and refused
before they are made."""


def _as_path(value: Any) -> Host:
    points = as_points(value)
    return frozen_array(points[np.append(True, np.diff(points, axis=0).any(axis=1))])


class Fibre(Sited):
    """Describes a cable that runs straight from each point of its `path` to the next. The path may be a table
    or a file, in metres or in degrees.

    Channel k is centred `gauge_length/2 + k · spacing` metres along it, for as long as its gauge fits.
    """

    path: Annotated[Any, PlainValidator(_as_path)]
    spacing: Positive
    gauge_length: Positive

    points_key: ClassVar[str] = "path"

    @classmethod
    def _expand(cls, values: dict[str, Any]) -> dict[str, Any]:
        path = values.get("path")
        path = path["file"] if isinstance(path, Mapping) and path.keys() == {"file"} else path
        with within("path"):
            if isinstance(path, str | PathLike):
                with reading(file := located(Path(path))):
                    return cls._from_table(read_table(file), values)
            return cls._from_table(table, values) if (table := Table.of(path)) else values

    def _check(self) -> None:
        if self.path.shape[1] == 1 or not are_degrees(self.path):  # only its receivers know if they are
            self.check_length()

    def check_length(self) -> None:
        length = self._ends[-1]
        if self.gauge_length > length * (1 + 1e-9):
            raise InputError(
                f"is {self.gauge_length:g} m, but the path is {length:g} m long.", "gauge_length"
            )
        if length / self.spacing > MOST_POINTS:
            raise InputError(f"gives over {MOST_POINTS:,} channels. It is in metres.", "spacing")

    @cached_property
    def _ends(self) -> Host:
        """Returns the distance along the fibre of each point of the path."""
        return np.append(0, np.cumsum(np.linalg.norm(np.diff(self.path, axis=0), axis=1)))

    @cached_property
    def distances(self) -> Host:
        """Returns the distances of the channels' centres along the fibre."""
        count = math.floor((self._ends[-1] * (1 + 1e-9) - self.gauge_length) / self.spacing) + 1
        return self.gauge_length / 2 + self.spacing * np.arange(count)

    def at(self, distances: Host) -> Host:
        return np.column_stack([np.interp(distances, self._ends, coordinate) for coordinate in self.path.T])

    def divided(self, longest: float) -> Host:
        """Returns the path with further points, so that no piece is longer than this."""
        return self.at(np.union1d(self._ends, np.arange(longest / 2, self._ends[-1], longest).round(9)))

    def gauges(self) -> tuple[Host, Host, Host]:
        """Returns each channel as a sum of the displacement at points: the channel, the point and the vector
        of a term.

        Along a straight piece, the integral of the strain is the difference of the displacement at its ends.
        So only the ends of a gauge count, and the bends within it. No derivative is needed.
        """
        tangents = np.diff(self.path, axis=0) / np.maximum(np.diff(self._ends), 1e-300)[:, None]
        starts, stops = self.distances - self.gauge_length / 2, self.distances + self.gauge_length / 2
        firsts, lasts = self._ends[1:-1].searchsorted(starts, "right"), self._ends[1:-1].searchsorted(stops)
        channels, counts = np.arange(len(starts)), lasts - firsts
        bends = np.arange(counts.sum()) + (firsts + 1 + counts - np.cumsum(counts)).repeat(counts)
        vectors = np.vstack([-tangents[firsts], tangents[lasts], tangents[bends - 1] - tangents[bends]])
        return (
            np.concatenate([channels, channels, channels.repeat(counts)]),
            np.vstack([self.at(starts), self.at(stops), self.path[bends]]),
            vectors / self.gauge_length,
        )
