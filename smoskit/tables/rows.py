"""Reads the rows of a table in one dialect: which are titles, headings, units and data.

None is lost in silence.
"""

import re
from collections import Counter
from itertools import compress
from typing import NamedTuple

import numpy as np

from smoskit.errors import InputError
from smoskit.tables.cells import number, split
from smoskit.tables.labels import Label
from smoskit.tables.table import Table
from smoskit.tables.units import ANGLES, LENGTHS, TIMES

COMMENT = ("#", "%", "!", "//")
_SUMMARY = re.compile(r"(grand total|total|sum|mean|average)s?\b", re.IGNORECASE)
_UNITS = LENGTHS | TIMES
_STATED = re.compile(r"(?:\bin\s|\bunits?\W+|[(\[])\s*([^\W\d_]+)", re.IGNORECASE)


class Row(NamedTuple):
    place: int
    line: str
    is_comment: bool
    cells: list[str]
    """A comment has these too, without its mark."""
    numbers: list[float | None]

    @property
    def pattern(self) -> tuple[bool, ...]:
        """Says which cells are numbers, up to the last that is."""
        filled = [value is not None for value in self.numbers]
        return tuple(filled[: len(filled) - filled[::-1].index(True)]) if any(filled) else ()

    def __str__(self) -> str:
        return f"line {self.place}, {self.line.strip()[:60]!r},"


class Reading(NamedTuple):
    table: Table
    doubts: list[str]


def read_rows(lines: list[tuple[int, str]], delimiter: str, mark: str) -> Reading:
    def row_of(place: int, line: str, is_data: bool = False) -> Row:
        is_comment = not is_data and line.lstrip().startswith(COMMENT)
        cells = split(line.lstrip("#%!/ \t") if is_comment else line, delimiter, mark)
        return Row(place, line, is_comment, cells, [number(cell, mark) for cell in cells])

    rows = [row_of(*line) for line in lines]
    # A line that starts like #12 is a numbered station, unless the rows around it have no names.
    plain = next((row for row in reversed(rows) if row.pattern and not row.is_comment), None)
    for index, row in enumerate(rows):
        if re.match(r"\s*#\d", row.line) and (plain is None or not plain.pattern[0]):
            rows[index] = row_of(row.place, row.line, is_data=True)
    counts = Counter(row.pattern for row in reversed(rows) if row.pattern and not row.is_comment)
    if not counts:
        raise InputError("holds no rows of numbers.")
    pattern = counts.most_common(1)[0][0]
    first = next(index for index, row in enumerate(rows) if row.pattern == pattern and not row.is_comment)
    start, names = _headings(rows, first, delimiter)
    labels = list(map(Label.of, names))
    if not any(label.places for label in labels):
        start = first
    _refuse_data_in_titles(rows[:start], pattern, delimiter)
    data = [row for row in rows[start:] if not row.is_comment]
    if delimiter == " ":
        data = [_with_names_joined(row, labels) for row in data]
    _read_cells_with_units(data, names, mark)
    table = _columns(data, names, labels)
    _refuse_summary(data, table)
    return Reading(table, _doubts(rows[:start], rows[start:], data[0], labels))


def _is_units(row: Row) -> bool:
    known = (cell.lower() in _UNITS or cell.lower() in ANGLES for cell in row.cells)
    marked = [bool(re.fullmatch(r"[(\[].*[)\]]|[-=:_ ]*", cell)) for cell in row.cells]
    return all(marked) or (any(known) and not any(Label.of(cell).axis for cell in row.cells))


def _is_prose(row: Row, delimiter: str) -> bool:
    """Says whether a row is a title, or a description of each column."""
    described = all(re.search(r"[^\W\d]{4}", cell) for cell in row.cells)
    return delimiter not in row.line or (described and len(set(row.cells)) == len(row.cells) > 1)


def _headings(rows: list[Row], first: int, delimiter: str) -> tuple[int, list[str]]:
    """Returns the row at which the data start, and the name of each column with the unit that stands under
    it."""
    width, fallback = len(rows[first].pattern), None
    for index in reversed(range(first)):
        row = rows[index]
        if row.pattern or not row.cells or _is_units(row):
            continue
        axes = sum(Label.of(cell).places for cell in row.cells)
        spaced = delimiter == " "
        widest = len(rows[first].cells) if spaced else rows[first].line.count(delimiter) + 1
        fits = width <= len(row.cells) <= widest
        if axes and (fits or (axes > 1 and not spaced) or (axes > 1 and len(row.cells) <= axes + 3)):
            fallback = index
            break
        fallback = index if fallback is None and fits else fallback
    if fallback is None:
        return first, []
    names, start = list(rows[fallback].cells), fallback + 1
    while start < first and not rows[start].pattern:
        under = rows[start]
        units = re.findall(r"[(\[].*?[)\]]|\S+", " ".join(under.cells)) if delimiter == " " else under.cells
        if _is_units(under):
            places = list(range(len(names)))
            if delimiter == " " and len(units) < len(names):
                places = [place for place in places if not Label.of(names[place]).identifies]
            for place, unit in zip(places, units, strict=False):
                names[place] += f" ({unit.strip('()[]')})" * bool(unit.strip("-=:_ "))
        elif not (under.is_comment or _is_prose(under, delimiter)):
            break  # a row of data with no numbers
        start += 1
    return start, names


def _refuse_data_in_titles(titles: list[Row], pattern: tuple[bool, ...], delimiter: str) -> None:
    for row in titles:
        like_data = re.match(r'[\s"]*[-+.,;]?\d', row.line) or (
            delimiter != " " and len(row.cells) > 1 and row.pattern
        )
        is_whole = None not in row.numbers or row.pattern[-2:] == pattern[-2:] == (True, True)
        if not row.is_comment and (
            (like_data and (row is titles[-1] or is_whole))
            or (is_whole and row is titles[-1] and row.pattern)
        ):
            raise InputError(f"{row} should have {sum(pattern)} numbers like the other rows.")


def _with_names_joined(row: Row, labels: list[Label]) -> Row:
    """Makes one cell of a name or a note of several words, where spaces part the columns."""
    axes = [index for index, label in enumerate(labels) if label.places]
    words = next((index for index, value in enumerate(row.numbers) if value is not None), 0)
    trailing = next((index for index, value in enumerate(row.numbers[::-1]) if value is None), 0)
    if words and axes and axes[0] == 1 and trailing >= len(labels) - 1 and not re.search(r"\d", row.cells[0]):
        if not (
            trailing == len(labels) - 1
            or labels[-1].axis
            or len(row.cells) == len(labels)
            or not labels[-1].identifies
        ):
            raise InputError(f"{row} can be read in two ways. Put its name in double quotes.")
        words = len(row.cells) - len(labels) + 1 if len(row.cells) - trailing == words else words
    if words > 1 and (not axes or axes[0] == 1):
        row = row._replace(
            cells=[" ".join(row.cells[:words]), *row.cells[words:]], numbers=[None, *row.numbers[words:]]
        )
    if labels and len(row.cells) > len(labels) and row.numbers[len(labels) - 1] is None:
        row = row._replace(cells=row.cells[: len(labels)], numbers=row.numbers[: len(labels)])
    return row


def _read_cells_with_units(data: list[Row], names: list[str], mark: str) -> None:
    """Reads the cells that repeat the unit of their heading, as "2.5 km" does under "top (km)"."""
    for column, name in enumerate(names):
        if not (unit := re.search(r"[(\[]\s*(.+?)\s*[)\]]", name)):
            continue
        for row in data:
            if column < len(row.cells) and row.numbers[column] is None:
                row.numbers[column] = number(
                    row.cells[column].lower().removesuffix(unit[1].lower()).strip(), mark
                )


def _columns(data: list[Row], names: list[str], labels: list[Label]) -> Table:
    width = max(max(len(row.numbers) for row in data), len(names))
    filled = np.array(
        [[value is not None for value in row.numbers] + [False] * (width - len(row.numbers)) for row in data]
    )
    share, gap = filled.mean(axis=0), ""
    named = any(label.places for label in labels)
    for column in range(width):
        label = labels[column] if column < len(labels) else None
        texts = {row.cells[column].lower() for row in data if column < len(row.cells)}
        if (
            column
            and not share[column]
            and share[column - 1] == 1
            and len(texts) == 1
            and _UNITS.get(min(texts), 1) != 1
        ):
            raise InputError(f"{data[0]} has a unit beside its number. Put the unit in the column's heading.")
        needed = label and label.places and (share[column] or column < max(len(row.cells) for row in data))
        if share[column] == 1 and (label or not named):
            continue
        if (
            not (share[column] or needed)
            or (label and label.identifies)
            or (not column and share[0] < 0.5 and not needed)
        ):
            continue
        odd = data[
            int(
                np.argmax(
                    filled[:, column] == (not needed and (share[column] < 0.5 or (named and not label)))
                )
            )
        ]
        count = len(names) if named and not label else int(np.count_nonzero(share >= 0.5))
        reason = f"{odd} should have {count} numbers like the other rows."
        if label:
            reason = f"{odd} should have a number under '{label.text}'."
        if needed or not label or not named:
            raise InputError(reason)
        gap = gap or reason
    kept = share == 1
    if not kept.any():
        raise InputError("holds no column of numbers.")
    values = np.array([list(compress(row.numbers, kept)) for row in data], float)
    headed = len(names) > np.flatnonzero(kept)[-1]
    return Table(
        values,
        tuple(compress(names, kept)) if headed else (),
        int(np.count_nonzero(~kept & ~filled.any(axis=0))),
        gap,
        tuple(
            (
                names[column] if column < len(names) else "",
                tuple(row.cells[column] if column < len(row.cells) else "" for row in data),
            )
            for column in range(width)
            if not kept[column] or (column < len(labels) and labels[column].identifies)
        ),
    )


def _refuse_summary(data: list[Row], table: Table) -> None:
    """Refuses a row that sums up the others.

    A station may be called Mean Creek, so a summary is known by its arithmetic too.
    """
    for index in range(max(len(data) - 2, 1), len(data)):
        row, above = data[index], table.values[:index]
        if found := _SUMMARY.match(row.cells[0]):
            word, bare = found[1].lower(), not row.cells[0][found.end() :].strip(" :")
            summary = above.mean(axis=0) if word in ("mean", "average") else above.sum(axis=0)
            if (bare and "total" in word) or (
                index > 1 and np.allclose(table.values[index], summary, rtol=1e-3)
            ):
                raise InputError(f"{row} is a summary and not data. Delete it.")


def _doubts(titles: list[Row], body: list[Row], sample: Row, labels: list[Label]) -> list[str]:
    doubts = [
        f"{row} starts like a comment, and is left out. If it is a station, put its name in double quotes."
        for row in body
        if row.is_comment
        and re.match(r"\s*[#%!]\w", row.line)
        and row.pattern[1:] == sample.pattern[1:]
        and not sample.pattern[0]
    ]
    for row in titles if not any(label.unit for label in labels) else ():
        doubts += [
            f"{row} names the unit {word}, but the columns are read as SI. Put it in their headings, like x "
            f"({word})."
            for word in _STATED.findall(row.line)
            if _UNITS.get(word.lower(), 1) != 1 and word.lower() not in ("in", "min", "mi")
        ]
    return doubts[:3]
