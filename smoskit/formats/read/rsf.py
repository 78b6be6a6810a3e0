"""Models in Madagascar's RSF."""

import math
import re
from pathlib import Path

import numpy as np

from smoskit.errors import InputError
from smoskit.formats.read.model_array import ModelArray
from smoskit.formats.read.tables import read_table
from smoskit.formats.read.text import decode
from smoskit.formats.read.units import metres_per
from smoskit.typing import Host

LARGEST_HEADER = 2**20
_END_OF_HEADER = b"\x0c\x0c\x04"
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "uchar": "u1", "char": "i1"}


def parse_header(text: str) -> dict[str, str]:
    """A header is a history, in which the last value of each key holds."""
    pairs = re.findall(r"""(?<!\S)(\w{1,40})[ \t]*=[ \t]*("[^"\n]*"|'[^'\n]*'|\S*)""", text)
    return {key.lower(): value.strip("\"'") for key, value in pairs}


def _number(header: dict[str, str], key: str) -> float | None:
    if key not in header:
        return None
    try:
        value = float(header[key])
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or (key[0] == "n" and not (value >= 1 and value.is_integer())):
        raise InputError(f"has {key}={header[key][:20]}, which is not a valid number. Use a decimal point.")
    return value


def open_rsf(path: Path) -> ModelArray:
    with path.open("rb") as file:
        text, packed, _ = file.read(LARGEST_HEADER).partition(_END_OF_HEADER)
    header = parse_header(decode(text))
    if "n1" not in header:
        raise InputError("has no n1, so it is not an RSF header. Name the header, not its binary.")
    axes = [axis for axis in range(9, 0, -1) if f"n{axis}" in header]
    shape = tuple(int(_number(header, f"n{axis}") or 1) for axis in axes)

    def lengths(letter: str) -> tuple[float | None, ...]:
        values = [_number(header, f"{letter}{axis}") for axis in axes]
        return tuple(
            value and value * metres_per(header.get(f"unit{axis}"))
            for value, axis in zip(values, axes, strict=True)
        )

    encoding, _, kind = header.get("data_format", "native_float").lower().partition("_")
    if encoding not in ("native", "xdr", "ascii") or kind not in _TYPES:
        raise InputError(f"has data_format={header['data_format'][:20]}, but only real numbers can be read.")
    dtype = np.dtype((">" if encoding == "xdr" else "<") + _TYPES[kind])
    binary, offset = (
        (path, len(text) + len(packed)) if packed else (_binary_of(path, header.get("in", "")), 0)
    )

    def read() -> Host:
        values = read_table(binary).values if encoding == "ascii" else None
        found = (binary.stat().st_size - offset) / dtype.itemsize if values is None else values.size
        if found != math.prod(shape):
            raise InputError(f"describes {math.prod(shape):,} values, but {binary.name} holds {found:,.0f}.")
        return (np.fromfile(binary, dtype, offset=offset) if values is None else values).reshape(shape)

    return ModelArray(shape, read, lengths("d"), lengths("o"))


def _binary_of(header: Path, name: str) -> Path:
    """Headers outlive the folders that they name, so also look beside the header."""
    for candidate in (
        header.parent / name,
        header.parent / Path(name).name,
        header.with_name(header.name + "@"),
    ):
        if candidate.is_file():
            return candidate
    raise InputError(f"names the binary '{name[:200]}', which is neither there nor beside the header.")
