"""Receivers, wavelets and models from the columns of a table, in a file or in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smoskit.errors import InputError
from smoskit.tables.labels import AXES, Label, assign
from smoskit.tables.lattice import PROJECT, Axis, gridded
from smoskit.tables.units import TIMES, in_si
from smoskit.typing import Host


@dataclass(frozen=True)
class Table:
    values: Host
    """The columns that hold numbers in every row."""
    names: tuple[str, ...] = ()
    """Their headings, or nothing."""
    texts: int = 0
    """The number of columns that hold text."""
    gap: str = ""
    """The refusal that is due if a column is needed which only some rows fill."""
    words: tuple[tuple[str, tuple[str, ...]], ...] = ()
    """The heading and the cells, as they are written, of each column that may name the rows."""

    @classmethod
    def of(cls, value: Any) -> "Table | None":
        """From anything with named columns: a data frame, a dataset, a record array or a dictionary."""
        if hasattr(value, "data_vars"):
            value = {
                _heading(name, each): each.values for name, each in value.variables.items() if each.ndim == 1
            }
        elif getattr(value, "ndim", 0) == 2 and hasattr(value, "dims"):
            named = [dim for dim in value.dims if dim in value.coords and value[dim].dtype.kind in "OU"]
            if not named:
                return None
            lines = value.transpose(named[-1], ...)
            value = {
                _heading(name, value): each
                for name, each in zip(value[named[-1]].values, lines.values, strict=True)
            }
        elif names := getattr(getattr(value, "dtype", None), "names", None):
            value = {name: value[name] for name in names}
        elif hasattr(value, "columns") and all(isinstance(name, str) for name in value.columns):
            value = {name: value[name] for name in value.columns}
        if not isinstance(value, Mapping):
            return None
        columns = {str(name): np.atleast_1d(np.asarray(column)) for name, column in value.items()}
        numbers = {name: column for name, column in columns.items() if column.dtype.kind in "fiu"}
        if len({column.shape for column in numbers.values()}) != 1 or next(iter(numbers.values())).ndim > 1:
            raise InputError("should have columns of numbers that are equally long.")
        words = tuple(
            (name, tuple(each.decode() if isinstance(each, bytes) else str(each) for each in column.tolist()))
            for name, column in columns.items()
            if name not in numbers or Label.of(name).identifies
        )
        return cls(np.column_stack(list(numbers.values())), tuple(numbers), words=words)

    @property
    def labels(self) -> list[Label]:
        return list(map(Label.of, self.names)) or [Label()] * self.values.shape[1]

    def stations(self) -> dict[str, tuple[str, ...]]:
        """The `names` and the `networks` of the rows, where the table has them."""

        def column(*headings: str) -> tuple[str, ...]:
            own = ((Label.of(name), cells) for name, cells in self.words if any(cells))
            return next((cells for label, cells in own if label.says(*headings)), ())

        networks = column("network", "net")
        plain = replace(self, words=tuple(each for each in self.words if each[1] != networks))
        if networks:
            return {"networks": networks} | plain.stations()
        names = (
            column("station", "sta")
            or column("name", "code", "label", "sensor", "well")
            or column("id", "receiver", "rec", "channel", "chan")
            or next((cells for name, cells in self.words[:1] if not self.names and all(cells)), ())
        )
        return {"names": names} if names else {}

    def on_map(self) -> Host | None:
        """If it places its rows by degrees alone: the latitude, the longitude, and any z in metres."""
        labels = self.labels
        found = [
            [index for index, label in enumerate(labels) if label.says(*words)]
            for words in (("lat", "latitude"), ("lon", "long", "longitude", "lng"))
        ]
        if not all(found) or {"x", "y"} <= {label.axis for label in labels if not label.angle}:
            return None
        vertical = sorted((label.upward, index) for index, label in enumerate(labels) if label.axis == "z")
        depths = [self.values[:, index] * labels[index].factor() + 0.0 for _, index in vertical[:1]]
        return np.column_stack([*(self.values[:, each[0]] for each in found), *depths]).astype(float)

    def positions(self, axes: str | None = None) -> Host:
        """In metres. Without `axes`, there are as many as the headings suggest."""
        labels = self.labels
        named = {label.axis for label in labels}
        counts = [sum(not label.identifies for label in labels), len(named & set("xyz"))]
        options = [axes] if axes else [AXES[count] for count in counts if count in AXES]
        options = options[::-1] if {"x", "z"} <= named else options
        chosen = next(filter(None, (assign(labels, each) for each in options)), None)
        if self.gap and not (chosen and all(labels[column].axis for column in chosen)):
            raise InputError(self.gap)
        if angles := [labels[column].text for column in chosen or range(len(labels)) if labels[column].angle]:
            raise InputError(f"gives {' and '.join(angles)} as angles. {PROJECT}.")
        if chosen is None:
            headed = f", headed {', '.join(self.names)[:80]}" * bool(self.names)
            raise InputError(
                f"has {len(labels)} columns of numbers{headed}, but the grid needs "
                f"{', '.join(axes or 'xyz')}. Head one column with each of those names."
            )
        return np.column_stack(
            [self.values[:, each].astype(float) * labels[each].factor() + 0.0 for each in chosen]
        )

    def samples(self, interval: float | None) -> tuple[Host, float | None]:
        """Of a wavelet, with their interval: one column of samples, or one of times from 0 and one of
        samples."""
        labels = self.labels
        timed = [index for index, label in enumerate(labels) if label.axis == "t" or label.unit in TIMES]
        used = [index for index, label in enumerate(labels) if not (timed and label.identifies)]
        if self.gap:
            raise InputError(self.gap)
        if len(labels) == 1 and labels[0].axis == "t":
            raise InputError("has a column of times, and none of samples.")
        if 1 in self.values.shape:
            return self.values.ravel(), interval
        clock = min(timed or used, key=lambda index: labels[index].axis != "t")
        if labels[clock].identifies and len(used) == 2:  # it counts the samples
            return self.values[:, 1], interval
        times = self.values[:, clock].astype(float) * labels[clock].factor(TIMES)
        if len(used) != 2 or (own := even_interval(times)) is None:
            raise InputError(
                "should have one column of samples, or evenly spaced times and then the samples."
            )
        if abs(times[0]) > 0.01 * own:
            raise InputError(f"starts at t = {times[0]:g} s, but a wavelet starts at 0. Shift its times.")
        if interval and abs(interval / own - 1) > 1e-3:
            raise InputError(
                f"has times {own:g} s apart, but sample_interval is {interval:g}. Leave that key out."
            )
        return self.values[:, sum(used) - clock], interval or own

    def model(self, name: str) -> tuple[Host, list[Axis], float] | None:
        """If it lists the nodes of a grid with their values: the property `name`, its axes and its unit."""
        labels, width = self.labels, self.values.shape[1]
        headed = any(label.axis in ("x", "y", "z") for label in labels)
        own = [index for index, label in enumerate(labels) if name.lower() in _stems(label)]
        places = [index for index, label in enumerate(labels) if label.axis in ("x", "y", "z") or label.angle]
        others = [index for index, label in enumerate(labels) if index not in places and not label.identifies]
        if (
            not headed
            or (len(others) == 2 and not own)
            or (own and len(places) == 1 and len(others) == 2 and others[0] == 0)
        ):
            places, others = sorted(places + others[:-1]), others[-1:]
        if not width >= 2 or len(places) not in AXES or len(self.values) < 2:
            return None
        if not own and (self.gap or not others):
            raise InputError(self.gap or "has columns of places, and none of values.")
        if len(own or others) != 1:
            raise InputError(
                f"has no column '{name}' among {', '.join(self.names)[:80]}. Name one with `variable`."
            )
        column = (own or others)[0]
        found = gridded([labels[index] for index in places], self.values[:, places], self.values[:, column])
        if found is None and headed:
            raise InputError(
                "lists points that are not each node of a regular grid once. Resample it to one."
            )
        return found and (*found, in_si(unit_in(labels[column])))


def unit_in(label: Label) -> str:
    """What stands in brackets."""
    return label.text.replace("[", "(").replace("]", ")").partition("(")[2].partition(")")[0]


def _heading(name: object, array: Any) -> str:
    notes = [str(array.attrs[key]) for key in ("units", "positive") if key in array.attrs]
    return f"{name} ({' '.join(notes)})" if notes else str(name)


def _stems(label: Label) -> list[str]:
    return label.text.replace("(", " ").replace("[", " ").split()[:1]


def even_interval(times: Host) -> float | None:
    """Of times that are evenly spaced, to within the digits that people print."""
    if len(times) < 2 or not np.isfinite(times).all():
        return None
    interval = float(times[-1] - times[0]) / (len(times) - 1)
    return interval if interval > 0 and np.abs(np.diff(times) - interval).max() < 0.05 * interval else None
