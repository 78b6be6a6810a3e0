"""Gives what the name of a column or a dimension says, in a file or in memory."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from smoskit.errors import warn
from smoskit.tables.units import ANGLES, LENGTHS, TIMES

AXES = {1: "x", 2: "xz", 3: "xyz"}
"""Axis names by number of dimensions. The last axis is depth, and points down."""
_AXIS = re.compile(r"(?:r|g|rec|sta|pos|coord)?([xyz])(?:r|g|rec|pos|coord|loc|(km|m|cm|mm|ft))?")
_DEPTH = {"depth", "depths", "dep", "tvd", "tvdss", "burial"}
_UP = {"elevation", "elevations", "elev", "altitude", "alt", "height", "up", "upward", "upwards"}
LATITUDE, LONGITUDE = ("lat", "latitude"), ("lon", "long", "longitude", "lng")
_ON_MAP = {*LATITUDE, *LONGITUDE, *ANGLES}
_COMPASS = {
    "east": {"east", "easting", "eastings", "utme", "utmx", *LONGITUDE},
    "north": {"north", "northing", "northings", "utmn", "utmy", *LATITUDE},
}
_NAMING = {
    "id",
    "no",
    "nr",
    "n",
    "num",
    "number",
    "index",
    "unnamed",
    "name",
    "label",
    "code",
    "note",
    "notes",
    "comment",
}
_NAMED = {"station", "sta", "receiver", "rec", "channel", "chan", "trace", "sample", "line", "well", "sensor"}
_PLAIN = {"positive", "down", "downward", "downwards", "utm", "east", "north", "local", "si"}


@dataclass(frozen=True)
class Label:
    text: str = ""
    axis: str | None = None
    """This is x, y, z or t."""
    unit: str = ""
    """This is the unit as it is stated, known or not."""
    upward: bool = False
    angle: bool = False
    identifies: bool = False
    """Says whether its numbers only name or count the rows."""
    compass: str = ""
    """It is "east" or "north" if the label says which way the coordinate runs on the map."""

    @classmethod
    def of(cls, name: object, notes: Mapping[Any, Any] | None = None) -> "Label":
        """Reads a name. `notes` are the attributes of a coordinate, as the CF conventions have them."""
        given = {str(key).lower(): str(value).strip().lower() for key, value in (notes or {}).items()}
        text, stated = str(name).strip().lower(), given.get("units", given.get("unit", ""))
        words = _words(f"{text} {stated}")
        letters = [found for word in _words(text) if (found := _AXIS.fullmatch(word))]
        upward = given.get("positive") == "up" or (given.get("positive") != "down" and bool(_UP & {*words}))
        axis = letters[0][1] if letters else given.get("axis")
        if upward or "positive" in given or _DEPTH & {*words}:
            axis = "z" if axis != "y" else axis
        elif axis is None and {"t", "time", "times"} & {*words}:
            axis = "t"
        if {"us", "survey"} <= {*words} or ("us" in words and {"ft", "foot", "feet"} & {*words}):
            words = ["usft", *words]
        units = [word for word in words if word in LENGTHS or word in TIMES]
        units = [word for word in units if word not in ("in", "min") or word == words[-1]]
        units += [found[2] for found in letters if found[2]]
        bracketed = " ".join(re.findall(r"[(\[](.*?)[)\]]", text))
        unknown = [word for word in _words(f"{bracketed} {stated}") if word not in _PLAIN | _UP | _DEPTH]
        identifies = axis is None and not units and (bool(_NAMING & {*words}) or {*words} <= _NAMED)
        unit = units[0] if units else unknown[0] if len(unknown) == 1 else ""
        told = {*words, *_words(f"{given.get('standard_name', '')} {given.get('long_name', '')}")}
        ways = [way for way, names in _COMPASS.items() if names & told]
        if not ways and {"utm", "projection"} & told and axis in ("x", "y"):
            ways = ["east" if axis == "x" else "north"]
        compass = ways[0] if len(ways) == 1 and axis != "z" else ""
        return cls(text, axis, unit, upward, bool(_ON_MAP & {*words}), identifies and bool(words), compass)

    @property
    def places(self) -> bool:
        """Says whether it is a coordinate, on the grid or on the map."""
        return self.axis is not None or self.angle

    def says(self, *words: str) -> bool:
        """Says whether one of these words is in the name."""
        return bool({*words} & {*_words(self.text)})

    def factor(self, units: Mapping[str, float] = LENGTHS) -> float:
        """Returns the factor to metres, with z pointing down; or to seconds."""
        if self.unit and self.unit not in units:
            si = "metres" if units is LENGTHS else "seconds"
            warn(
                f"The unit '{self.unit}' of '{self.text}' is not known, and is taken as {si}. State a known "
                "one."
            )
        return units.get(self.unit, 1.0) * (-1 if self.upward else 1)

    @property
    def degrees(self) -> float:
        """Gives the factor that takes a latitude or a longitude to degrees north or east."""
        unit = next((word for word in _words(self.text) if word in ANGLES), "deg")
        return ANGLES[unit] * (-1 if self.says("west", "south", "w", "s") else 1)


def is_east_first(labels: Sequence[Label]) -> bool:
    """Says whether the labels of x, y and any z make x the easting or y the northing."""
    return len(labels) > 1 and (labels[0].compass == "east" or labels[1].compass == "north")


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|°", text)


def assign(labels: list[Label], axes: str) -> list[int] | None:
    """Says which label is that of each axis.

    Those that do not say take the remaining axes in order, if they fit.
    """
    found = [[index for index, label in enumerate(labels) if label.axis == axis] for axis in axes]
    if "z" in axes and len(found[-1]) > 1:  # a depth goes before an elevation
        found[-1] = [index for index in found[-1] if not labels[index].upward] or found[-1]
    if any(len(matches) > 1 for matches in found):
        return None
    taken = [matches[0] for matches in found if matches]
    spare = [index for index, label in enumerate(labels) if index not in taken and not label.identifies]
    if len(taken) < len(axes) and len(taken) + len(spare) != len(axes):
        return None
    # A line may be called by any axis, and the depth of a plane by y.
    chosen = [matches[0] if matches else spare.pop(0) for matches in found]
    fits = (
        labels[index].axis in (axis, None)
        or len(axes) == 1
        or (labels[index].axis == "y" and "y" not in axes)
        for index, axis in zip(chosen, axes, strict=True)
    )
    return chosen if all(fits) else None
