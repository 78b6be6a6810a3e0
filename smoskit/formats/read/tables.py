"""Tables of numbers in CSV or plain text, in whatever dialect they were saved."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from smoskit.errors import InputError
from smoskit.formats.read.text import TYPOGRAPHY, read_text
from smoskit.typing import Host

LARGEST_TABLE = 2**28
_COMMENT = ("#", "%", "!", "//")
_SPREADSHEET_ERROR = re.compile(r"#(?=N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!)")
"""These start like comments, but stand where a number should."""
_TOTAL = re.compile(r'[\s"]*(grand total|total|sum|mean|average)s?\b', re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '{other}]\d{{3}})+([{mark}]\d+)?", re.ASCII)
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Table:
    values: Host
    """The columns that hold numbers."""
    names: tuple[str, ...]
    """Their headings in lower case, or nothing."""
    labels: int = 0
    """The number of columns that hold text."""


def _uncommented(line: str) -> str:
    return re.split(r"\s#", line, maxsplit=1)[0]


def _number(cell: str, mark: str) -> float | None:
    """A cell's value when `mark` is the decimal mark. The other mark may only group thousands."""
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[ '{other}]", "", cell)
    if other in cell or cell.endswith(",") or cell.startswith(","):
        return None
    cell = cell.replace(",", ".")
    return float(cell.lower().replace("d", "e")) if _PLAIN.fullmatch(cell) else None


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [cell.strip('"') for cell in re.sub(r"\s+([(\[])", r"\1", line).split()]
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    cells = [cell.strip().lstrip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _parse(lines: list[tuple[int, str]], delimiter: str, mark: str) -> Table:
    """The data are the rows of the commonest pattern. Above them may stand titles and a header."""
    rows = [(number, line, _cells(_uncommented(line), delimiter)) for number, line in lines]
    parsed = [
        [] if line.lstrip().startswith(_COMMENT) else [_number(cell, mark) for cell in cells]
        for _, line, cells in rows
    ]
    patterns = [tuple(value is not None for value in values) for values in parsed]
    counts = Counter(pattern for pattern in reversed(patterns) if any(pattern))
    if not counts:
        raise InputError("holds no rows of numbers.")
    pattern = counts.most_common(1)[0][0]
    first = patterns.index(pattern)
    for index, (number, line, cells) in enumerate(rows):
        if index >= first and _TOTAL.match(line):
            raise InputError(f"line {number}, {line.strip()[:60]!r}, is a summary and not data. Delete it.")
        if patterns[index] in ((), pattern):
            continue
        like_data = re.match(r'[\s"]*[-+.,;]?\d', line) or (
            delimiter != " " and len(cells) > 1 and any(patterns[index])
        )
        if index > first or (like_data and (index == first - 1 or all(patterns[index]))):
            raise InputError(
                f"line {number}, {line.strip()[:60]!r}, should have {sum(pattern)} numbers like "
                "the other rows."
            )
    values = np.array([[value for value in row if value is not None] for row in parsed[first:] if row])
    names = _headings([line for _, line, _ in rows[:first]], rows[first][1], delimiter, len(pattern))
    return Table(values, tuple(compress(names, pattern)), pattern.count(False))


def _headings(above: list[str], row: str, delimiter: str, width: int) -> list[str]:
    """From the last line above the data that names each column, and perhaps empty ones after them."""
    for line in reversed(above):
        header = _cells(line.lstrip("#%!/ "), delimiter)
        padded = delimiter != " " and width < len(header) <= row.count(delimiter) + 1
        units = all(cell.startswith(("(", "[", "-")) or cell in ("m", "s") for cell in header)
        if (len(header) == width or padded) and not units:
            return [name.lower() for name in header]
    return []


def _readings(text: str) -> list[Table]:
    """The table in each dialect that its last row allows, and in which it can be read."""
    plain = _SPREADSHEET_ERROR.sub("error ", text.translate(TYPOGRAPHY))
    lines = [
        (number, line)
        for number, line in enumerate(plain.split("\n"), start=1)
        if line.strip(' \t,;|"') and not line.lower().startswith(("sep=", "```"))
    ]
    last = next((line for _, line in reversed(lines) if not line.lstrip().startswith(_COMMENT)), "")
    last = last.partition("#")[0]
    marked = [delimiter for delimiter in ";|" if delimiter in last][:1]
    # Between semicolons, 1,250 is a decimal number unless decimal points occur too.
    decimal_commas = re.search(r"\d,\d{3}(?![\d.])", text) and "." not in last
    readings, refusals = [], []
    for delimiter in marked or [each for each in ("\t", ",") if each in last.strip()] + [" "]:
        # Decimal commas are tried only where commas occur, or where semicolons suggest them.
        for mark in ".," if delimiter == ";" or (delimiter != "," and "," in text) or '"' in last else ".":
            try:
                table = _parse(lines, delimiter, mark)
            except InputError as error:
                refusals.append(error)
                continue
            if not (decimal_commas and (delimiter, mark) == (";", ".")):
                readings.append(table)
    if not readings:
        refusals.append(InputError("holds no rows of numbers."))
        raise next((error for error in refusals if "line" in error.reason), refusals[0])
    return readings


def parse_table(text: str, fits: Callable[[Table], bool] = lambda table: True) -> Table:
    """Read a table. Of the readings that `fits` accepts, those with the most numbers must agree."""
    readings = _readings(text)
    merits = [(fits(table), -table.labels, *table.values.shape[::-1]) for table in readings]
    first, *others = compress(readings, [merit == max(merits) for merit in merits])
    for other in others:
        differs = (other.values != first.values) & ~np.isnan(first.values)
        if differs.any():
            raise InputError(
                f"is ambiguous: a number could be {first.values[differs][0]:g} or "
                f"{other.values[differs][0]:g}, as its mark is decimal or groups thousands. "
                "Save it with decimal points, commas between columns and no grouping."
            )
    return first


def read_table(path: Path, fits: Callable[[Table], bool] = lambda table: True) -> Table:
    return parse_table(read_text(path, LARGEST_TABLE), fits)
