"""Reads the traces of SEG-Y and SU; and models in them, a trace for each column of depth samples.

These are decoded here because segyio must be told the byte order, and misreads three things that real
files have: an unknown count of text headers, extra trace headers, and unnormalised IBM numbers.
"""

import re
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smoskit.errors import InputError
from smoskit.io.read.grids.model_array import Box, ModelArray, Sliced
from smoskit.io.read.trace_places import arrange_traces, scale_of
from smoskit.tables.labels import Label
from smoskit.tables.lattice import Axis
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
    "record": ("i4", 9),
    "kind": ("i2", 29),
    "group_elevation": ("i4", 41),
    "source_elevation": ("i4", 45),
    "source_depth": ("i4", 49),
    "elevation_scalar": ("i2", 69),
    "scalar": ("i2", 71),
    "source_x": ("i4", 73),
    "source_y": ("i4", 77),
    "group_x": ("i4", 81),
    "group_y": ("i4", 85),
    "units": ("i2", 89),
    "delay": ("i2", 109),
    "samples": ("u2", 115),
    "interval": ("u2", 117),
    "weight": ("i2", 169),
    "cdp_x": ("i4", 181),
    "cdp_y": ("i4", 185),
    "inline": ("i4", 189),
    "crossline": ("i4", 193),
    "delay_scalar": ("i2", 215),
    "d1": ("f4", 181),
    "f1": ("f4", 185),
    "d2": ("f4", 189),
    "f2": ("f4", 193),
}


def ibm_to_float(words: Host) -> Host:
    """Returns ± 0.fraction × 16^(exponent − 64), whether or not the fraction is normalised."""
    words = words.astype(np.int64)
    sign, exponent, fraction = 1 - 2 * (words >> 31), (words >> 24 & 0x7F) - 64, (words & 0xFFFFFF) / 2**24
    with np.errstate(over="ignore"):
        return np.asarray(np.ldexp(sign * fraction, 4 * exponent), np.float32)


class Records(NamedTuple):
    traces: Host
    """These hold the `_WORDS` of their headers, and their "data"."""
    interval: float
    """This is as the file states it."""
    ibm: bool = False
    second_revision: bool = False
    metres: float = 1.0

    def samples(self, index: Any = ...) -> Host:
        values = self.traces["data"][index]
        return ibm_to_float(values) if self.ibm else values


def _traces(
    path: Path, order: str, start: int, header: int, kind: str, samples: int, trailer: int = 0
) -> Host | None:
    """Returns the traces as records, if they fill the file exactly, but for a `trailer` of so many bytes."""
    length, size = header + samples * int(kind[1]), path.stat().st_size - start - trailer
    if samples < 1 or size < length or size % length:
        return None
    fields: Any = {name: (order + code, byte - 1) for name, (code, byte) in _WORDS.items()} | {
        "data": ((order + kind, (samples,)), header)
    }
    return np.memmap(path, np.dtype(fields), mode="r", offset=start, shape=size // length)


def _text_headers(path: Path, count: int) -> int:
    """Returns the number of extended text headers. A stated −1 means that they run up to an end stanza."""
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
    return _model(partial(segy_records, path))


def segy_records(path: Path) -> Records:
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
    extras, trailers, interval = [0], [0], float(word(order, "u2", 3217))
    if second := 2 in head[3500:3502]:  # revision 2, whose writers disagree on the width of a count
        samples = word(order, "u4", 3269) or samples
        counts = (word(order, "i2", 3507), word(order, "i4", 3507), 0)
        extras = [extra for extra in counts if 0 <= extra < 100]
        start = word(order, "u8", 3521) or start
        trailers = [stated, 0] if (stated := word(order, "i4", 3529)) >= 0 else list(range(1000))
        extended = float(np.frombuffer(head, order + "f8", 1, 3272)[0])
        interval = extended if 1e-9 < extended < 1e9 else interval
    if not samples and path.stat().st_size >= start + TRACE:
        samples = int(np.fromfile(path, order + "u2", 1, offset=start + 114)[0])
    stated = word(order, "u8", 3513) * second
    found = (
        _traces(path, order, start, TRACE * (1 + extra), _SAMPLES[code], samples, TEXT * trailer)
        for extra, trailer in product(extras, trailers)
    )
    for traces in sorted(
        (layout for layout in found if layout is not None), key=lambda layout: len(layout) != stated
    ):
        metres = 0.3048 if word(order, "i2", 3255) == 2 else 1.0
        return Records(traces, interval or int(traces["interval"][0]), code == IBM, second, metres)
    raise InputError(
        "is cut short, or its traces differ in length: "
        f"its size does not fit whole traces of {samples} samples."
    )


def _depth_step(interval: float, second_revision: bool) -> float | None:
    """Returns the step in depth, which custom has in thousandths of the unit, and revision 2 in whole units.

    A small number is in doubt.
    """
    if second_revision and interval < 1000:
        return interval or None
    return interval / 1000 if interval >= 100 else None


def _model(opened: Callable[[], Records]) -> ModelArray:
    records = opened()
    traces, metres = records.traces, records.metres
    depth_step = _depth_step(records.interval, records.second_revision)
    order, axes = arrange_traces(traces, metres)
    top = float(traces["delay"][0] * scale_of(traces["delay_scalar"][:1])[0])
    axes.append(Axis(Label(axis="z"), depth_step and depth_step * metres, top * metres))

    def traces_of(shape: tuple[int, ...]) -> Any:
        """Returns the traces of a model.

        Any other split than that of the headers takes the traces in the file's own order.
        """
        if shape[-1] != model.shape[-1]:
            return opened().samples().reshape(shape)
        numbers = (order if shape == model.squeezed else np.arange(order.size)).reshape(shape[:-1])

        def read(box: Box) -> Host:
            return opened().samples((numbers[box[:-1]], box[-1]))

        return Sliced(read)

    model = ModelArray.along(axes, (*order.shape, traces["data"].shape[1]), traces_of, flat=True)
    return model


def implausible_share(values: Host) -> float:
    """Returns the share of numbers that no survey holds, as swapped bytes give."""
    with np.errstate(invalid="ignore"):
        size = np.abs(values.ravel()[:: max(1, values.size // 100_000)].astype(float))
    return float(np.mean(~((size == 0) | np.isinf(size) | ((size > 1e-20) & (size < 1e20)))))


def su_records(path: Path) -> Records:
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
    return Records(traces, int(traces["interval"][0]))


def open_su(path: Path) -> ModelArray:
    records = su_records(path)
    traces, first = records.traces, records.traces[0]
    if 1e-9 < first["d1"] < 1e9 and 1e-9 < first["d2"] < 1e9:  # SU's own words for a model's geometry
        d2, d1, f2, f1 = (float(f"{first[key]:.7g}") for key in ("d2", "d1", "f2", "f1"))
        return ModelArray(
            traces["data"].shape,
            lambda shape: su_records(path).samples().reshape(shape),
            (d2, d1),
            (f2, f1),
            flat=True,
        )
    return _model(partial(su_records, path))
