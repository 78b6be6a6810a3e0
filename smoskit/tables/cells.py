"""Reads a line of a text table as cells, and a cell as a number."""

import csv
import re
from contextlib import suppress

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '{other}]\d{{3}})+([{mark}]\d+)?", re.ASCII)
    for mark, other in (".,", ",.")
}


def number(cell: str, mark: str) -> float | None:
    """Returns a cell's value when `mark` is the decimal mark. The other mark may only group thousands."""
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[ '{other}]", "", cell)
    if other in cell or cell.endswith(",") or cell.startswith(","):
        return None
    cell = cell.replace(",", ".")
    return float(cell.lower().replace("d", "e")) if _PLAIN.fullmatch(cell) else None


def split(line: str, delimiter: str, mark: str) -> list[str]:
    """Splits a line, and drops the empty cells at its end.

    After a number, # starts a note; in a name, it is part of it.
    """
    if delimiter == " ":
        line = re.sub(r"\s+([(\[])", r"\1", " ".join(line.split()))
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().lstrip("'") for cell in cells]
    for place, cell in enumerate(cells if "#" in line else ()):
        before = re.split(r"(?:^|\s)#", cell, maxsplit=1)[0].strip()
        follows = not before and delimiter in " \t" and place and number(cells[place - 1], mark) is not None
        if before != cell and (
            number(before, mark) is not None or (follows and not re.match(r"#\d+$", cell))
        ):
            cells = [*cells[:place], before]
            break
    while cells and not cells[-1]:
        cells.pop()
    return cells
