"""Reads case files in TOML."""

import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from smoskit.case.base import BASE_FOLDER
from smoskit.case.case import Case
from smoskit.case.medium.material import Medium
from smoskit.errors import InputError, within
from smoskit.io.read.grids.models import geometry_of
from smoskit.tables.text import TYPOGRAPHY, read_text, reading

LARGEST_CASE = 2**21
DEEPEST_NESTING = 16
_STRING_OR_COMMENT = re.compile(
    r'''"""(?s:.*?)(?:"""|\Z)|'{3}(?s:.*?)(?:'{3}|\Z)|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|#.*'''
)
_HINTS = (
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
    (r'"[^"]*\\', "Write paths with / or in 'single quotes'."),
    (r"\[.*;", "Separate the items of a list with commas."),
    (r"^[^=\[]*$", "Start a title or a note with #."),
    (r"=\s*[A-Za-z]", "Put words and file names in double quotes."),
    (r"=\s*-?[\d.]+\s*[A-Za-z]", "Leave units out: all are SI."),
)


def load_case(path: str | PathLike[str]) -> Case:
    """Reads and validates a case file. The files that it names are read when it runs."""
    path = Path(path)
    with reading(path):
        tables = parse_toml(read_text(path, LARGEST_CASE))
    token = BASE_FOLDER.set(path.absolute().parent)
    try:
        return Case(**_with_grid(tables))
    finally:
        BASE_FOLDER.reset(token)


def parse_toml(text: str) -> dict[str, Any]:
    """Returns TOML with keys in lower case, forgiving what editors do to quotes, spaces and minus signs."""
    try:
        return _lowered(_loads(text))
    except tomllib.TOMLDecodeError:
        plain = re.sub(
            r"(=\s*)(true|false|inf)\b",
            lambda found: found[1] + found[2].lower(),
            text.translate(TYPOGRAPHY),
            flags=re.I,
        )
    try:
        return _lowered(_loads(plain))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = plain.split("\n")[int(place[1]) - 1 if place else -1].strip()[:80]
        hint = next((hint for pattern, hint in _HINTS if line and re.search(pattern, line)), "")
        raise InputError(f"is not valid TOML: {str(error)[:200]}: {line!r}. {hint}".strip()) from None


def _loads(text: str) -> dict[str, Any]:
    bare = _STRING_OR_COMMENT.sub("s", text)
    codes = np.frombuffer(bare.encode(errors="replace"), np.uint8)
    depth = np.cumsum(np.isin(codes, list(b"[{")).astype(int) - np.isin(codes, list(b"]}"))).max(initial=0)
    dots = max((run.count(".") for run in re.split(r"[=,\[\]{}\n]", bare)), default=0)
    if max(depth, dots) > DEEPEST_NESTING:
        raise InputError(f"is nested {max(depth, dots)} deep, and the limit is {DEEPEST_NESTING}.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError("holds a number with too many digits.") from None


def _lowered(value: Any) -> Any:
    if isinstance(value, list):
        return [_lowered(item) for item in value]
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for key, item in value.items():
        if key.strip().lower() in table:
            raise InputError(f"gives '{key[:80]}' twice, in different letter case.")
        table[key.strip().lower()] = _lowered(item)
    return table


def _with_grid(tables: dict[str, Any]) -> dict[str, Any]:
    """Takes the keys that `[grid]` leaves out from the model's files."""
    grid, medium = tables.get("grid", {}), tables.get("medium")
    if not isinstance(grid, dict) or not isinstance(medium, dict) or {"shape", "spacing"} <= grid.keys():
        return tables
    with within("medium"):
        for key, spec in Medium(**medium).files.items():
            with within(key):
                found = geometry_of(spec, key.rpartition(".")[2], "spacing" not in grid, "latitude" in grid)
            # An origin is taken along with the spacing, as only then is it sure to be in the same unit.
            grid = {
                name: value for name, value in found.items() if name == "shape" or "spacing" not in grid
            } | grid
    return tables | {"grid": grid}
