"""Reads a stack of layers from a table, with a row for each."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from smoskit.errors import InputError, suggest
from smoskit.tables.dialects import read_table
from smoskit.tables.labels import Label
from smoskit.tables.table import Table
from smoskit.tables.text import reading
from smoskit.tables.units import in_si

LARGEST = 2**22
"""No larger one is taken, in bytes."""
ALIASES = {
    "depth": "top",
    "z": "top",
    "density": "rho",
    "dens": "rho",
    "thick": "thickness",
    "h": "thickness",
}


def read_layers(path: Path, keys: Iterable[str]) -> list[dict[str, Any]]:
    with reading(path):
        return layers_in(read_table(path, lambda table: len(table.names) >= 3, LARGEST), keys)


def _key_of(label: Label, known: list[str]) -> tuple[str, str]:
    """Returns a layer's key, and what follows it in a heading such as vp_km_s."""
    whole = re.split(r"[(\[]", label.text)[0].strip().replace(" ", "_")
    stem, _, rest = (whole, "", "") if whole in known else whole.partition("_")
    return ALIASES.get(stem, stem), rest


def layers_in(table: Table, keys: Iterable[str]) -> list[dict[str, Any]]:
    """Reads layers from a table whose headings are `keys` of a layer.

    A `thickness` may stand for the tops, which then start at 0.
    """
    if table.gap:
        raise InputError(table.gap)
    if not table.names:
        raise InputError("needs headings, such as: top (m), vp (m/s), vs (m/s), rho (kg/m3), qp, qs.")
    known, columns = [*keys, "thickness"], {}
    for heading, cells in table.words:
        if any(cells) and _key_of(Label.of(heading), known)[0] in known:
            cure = "Put its unit in the heading, as in vp (km/s), and write inf for no loss."
            raise InputError(f"should have only numbers under '{heading[:40]}'. {cure}")
    for index, (label, values) in enumerate(zip(table.labels, table.values.T.astype(float), strict=True)):
        key, rest = _key_of(label, known)
        if label.identifies or key == "layer":
            continue
        if key not in known or key in columns or label.says("bottom", "base"):
            cure = "Give each property once." if key in columns else suggest(key, known)
            raise InputError(f"has the column '{label.text[:40]}', which is not a new key of a layer. {cure}")
        if key in ("top", "thickness"):
            columns[key] = values * label.factor()
        else:
            columns[key] = values * in_si(table.unit_of(index) or rest, key)
    thickness = columns.pop("thickness", None)
    if "top" not in columns:
        if thickness is None:
            raise InputError(
                "needs a column `top`, with the depth at which each layer begins; or `thickness`."
            )
        columns["top"] = np.append(0.0, np.cumsum(thickness[:-1]))
    return [dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True)]
