"""Models in SEG-Y and SU, a trace for each column of depth samples.

These are decoded here because segyio must be told the byte order, and misreads three things that real
files have: an unknown count of text headers, extra trace headers, and unnormalised IBM numbers.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from smoskit.errors import InputError
from smoskit.formats.read.model_array import ModelArray
from smoskit.typing import Host

TEXT, BINARY, TRACE = 3200, 400, 240
IBM = 1
_SAMPLES = {
    IBM: "u4",
    2: "i4",
    3: "i2",
    5: "f4",
    6: "f8",
    8: "i1",
    9: "i8",
    10: "u4",
    11: "u2",
    12: "u8",
    16: "u1",
}
_WORDS = {  # name: (type, first byte counted from 1)
    "scalar": ("i2", 71),
    "source_x": ("i4", 73),
    "source_y": ("i4", 77),
    "group_x": ("i4", 81),
    "group_y": ("i4", 85),
    "samples": ("u2", 115),
    "interval": ("u2", 117),
    "cdp_x": ("i4", 181),
    "cdp_y": ("i4", 185),
    "inline": ("i4", 189),
    "crossline": ("i4", 193),
    "d1": ("f4", 181),
    "f1": ("f4", 185),
    "d2": ("f4", 189),
    "f2": ("f4", 193),
}


def ibm_to_float(words: Host) -> Host:
    """± 0.fraction × 16^(exponent − 64), whether or not the fraction is normalised."""
    words = words.astype(np.int64)
    sign, exponent, fraction = 1 - 2 * (words >> 31), (words >> 24 & 0x7F) - 64, (words & 0xFFFFFF) / 2**24
    with np.errstate(over="ignore"):
        return np.asarray(np.ldexp(sign * fraction, 4 * exponent), np.float32)


def _traces(path: Path, order: str, start: int, header: int, kind: str, samples: int) -> Host | None:
    """The traces as records, if they fill the file exactly."""
    length, size = header + samples * int(kind[1]), path.stat().st_size - start
    if samples < 1 or size < length or size % length:
        return None
    fields: Any = {name: (order + code, byte - 1) for name, (code, byte) in _WORDS.items()} | {
        "data": ((order + kind, (samples,)), header)
    }
    return np.memmap(path, np.dtype(fields), mode="r", offset=start)


def _text_headers(path: Path, count: int) -> int:
    """A count of −1 means that they run up to an end stanza."""
    if count >= 0:
        return count
    with path.open("rb") as file:
        file.seek(TEXT + BINARY)
        for number, block in enumerate(iter(lambda: file.read(TEXT), b""), start=1):
            if any(
                re.search(r"\(\(\s*seg\s*:\s*endtext", block.decode(code), re.IGNORECASE)
                for code in ("latin-1", "cp500")
            ):
                return number
    raise InputError("has an unknown number of text headers, and no EndText stanza to end them.")


def open_segy(path: Path) -> ModelArray:
    with path.open("rb") as file:
        head = file.read(TEXT + BINARY).ljust(TEXT + BINARY, b"\0")

    def word(order: str, code: str, byte: int) -> int:
        return int(np.frombuffer(head, order + code, 1, byte - 1)[0])

    order = next((order for order in "><" if word(order, "i2", 3225) in _SAMPLES), None)
    if order is None:
        raise InputError(
            f"is not SEG-Y: its sample format code, {word('>', 'i2', 3225)}, is unknown in either byte order."
        )
    code, samples = word(order, "i2", 3225), word(order, "u2", 3221)
    start = TEXT + BINARY + TEXT * _text_headers(path, word(order, "i2", 3505))
    extras = [0]
    if 2 in head[3500:3502]:  # revision 2, whose writers disagree on the width of this count
        samples = word(order, "u4", 3269) or samples
        extras = [
            extra for extra in (word(order, "i2", 3507), word(order, "i4", 3507), 0) if 0 <= extra < 100
        ]
    if not samples and path.stat().st_size >= start + TRACE:
        samples = int(np.fromfile(path, order + "u2", 1, offset=start + 114)[0])
    for extra in extras:
        traces = _traces(path, order, start, TRACE * (1 + extra), _SAMPLES[code], samples)
        if traces is not None:
            return _model(
                traces,
                code == IBM,
                word(order, "u2", 3217) or int(traces["interval"][0]),
                0.3048 if word(order, "i2", 3255) == 2 else 1.0,
            )
    raise InputError(
        "is cut short, or its traces differ in length: "
        f"its size does not fit whole traces of {samples} samples."
    )


def _model(traces: Host, ibm: bool, interval: int, metres: float) -> ModelArray:
    count, samples = traces["data"].shape
    shape: tuple[int, ...] = (count,)
    for slow, fast in (("inline", "crossline"), ("crossline", "inline")):
        length = int(np.argmax(traces[slow] != traces[slow][0]))
        if length > 1 and not count % length:
            lines, stations = (traces[key].reshape(-1, length) for key in (slow, fast))
            if (
                (lines == lines[:, :1]).all()
                and (stations == stations[0]).all()
                and stations[0, 0] != stations[0, 1]
            ):
                shape = (count // length, length)
    scalar = float(traces["scalar"][0]) or 1.0
    factor = metres * (scalar if scalar > 0 else -1 / scalar)
    spacing: list[float | None] = [None] * len(shape)
    origin: list[float | None] = [None] * len(shape)
    for kind in ("source", "group", "cdp"):
        places = factor * (traces[f"{kind}_x"] + 1j * traces[f"{kind}_y"]).reshape(shape)
        for axis in (axis for axis in range(len(shape)) if shape[axis] > 1):
            steps = np.diff(places, axis=axis)
            step = complex(steps.mean())
            if step and np.abs(steps - step).max() <= max(
                0.02 * abs(step), min(1.5 * factor, 0.5 * abs(step))
            ):
                spacing[axis] = float(f"{abs(step):.9g}")
                aligned = step == (abs(step), 1j * abs(step))[axis]
                origin[axis] = float((places.flat[0].real, places.flat[0].imag)[axis]) if aligned else None
    # In depth the interval is in thousandths of the unit. A small number may be in whole units.
    depth = metres * interval / 1000 if interval >= 100 else None
    return ModelArray(
        (*shape, samples),
        lambda: (ibm_to_float(traces["data"]) if ibm else np.array(traces["data"])).reshape(*shape, samples),
        (*spacing, depth),
        (*origin, None),
        flat=True,
    )


def implausible_share(values: Host) -> float:
    """Of numbers that no survey holds, as swapped bytes give."""
    with np.errstate(invalid="ignore"):
        size = np.abs(values.ravel()[:: max(1, values.size // 100_000)].astype(float))
    return float(np.mean(~((size == 0) | np.isinf(size) | ((size > 1e-20) & (size < 1e20)))))


def open_su(path: Path) -> ModelArray:
    readings = []
    for order in "<>" if path.stat().st_size > TRACE else "":
        samples = int(np.fromfile(path, order + "u2", 1, offset=114)[0])
        traces = _traces(path, order, 0, TRACE, "f4", samples)
        if traces is not None and (traces["samples"] == samples).all():
            readings.append(traces)
    if not readings:
        raise InputError(
            "is not SU, or is cut short: in neither byte order does its size fit traces of equal length."
        )
    traces = min(readings, key=lambda traces: implausible_share(traces["data"][:64]))
    model, first = _model(traces, False, int(traces["interval"][0]), 1.0), traces[0]
    if 1e-9 < first["d1"] < 1e9 and 1e-9 < first["d2"] < 1e9:  # SU's own words for a model's geometry
        d2, d1, f2, f1 = (float(f"{first[key]:.7g}") for key in ("d2", "d1", "f2", "f1"))
        return ModelArray(
            traces["data"].shape, lambda: np.array(traces["data"]), (d2, d1), (f2, f1), flat=True
        )
    return model
