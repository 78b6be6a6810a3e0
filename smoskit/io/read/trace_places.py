"""Says where the traces of a SEG-Y or SU model lie, by their headers."""

import numpy as np

from smoskit.tables.labels import Label
from smoskit.tables.lattice import Axis
from smoskit.typing import Host

ANGULAR = (2, 3, 4)
"""These are the codes for coordinates in seconds of arc, in degrees, and in degrees, minutes and seconds."""


def scale_of(scalars: Host) -> Host:
    """Returns the factor that a header's scalar means. A negative one divides, and zero stands for 1."""
    size = np.maximum(np.abs(scalars.astype(float)), 1)
    return np.where(scalars < 0, 1 / size, size)


def arrange_traces(traces: Host, metres: float) -> tuple[Host, list[Axis]]:
    """Returns the number of the trace at each lateral node, and the lateral axes."""
    order, factors = _by_lines(traces), metres * scale_of(traces["scalar"])
    if traces["units"][0] in ANGULAR:
        return order, [Axis(Label(angle=True))] * order.ndim
    for kind in ("cdp", "group", "source"):
        places = factors * (traces[f"{kind}_x"] + 1j * traces[f"{kind}_y"])
        for trial in (order, _by_places(places)):
            if trial is not None and (steps := _steps(places[trial], float(factors.max()))):
                return trial, _axes(places[trial], steps)
    return order, [Axis(Label())] * order.ndim


def _by_lines(traces: Host) -> Host:
    """Arranges traces in the file's order, as a plane if the inline and crossline numbers make one."""
    order = np.arange(len(traces))
    for slow, fast in (("crossline", "inline"), ("inline", "crossline")):
        length = int(np.argmax(traces[slow] != traces[slow][0]))
        if length > 1 and not len(traces) % length:
            lines, stations = (traces[key].reshape(-1, length) for key in (slow, fast))
            if (lines == lines[:, :1]).all() and (stations == stations[0]).all() and np.ptp(stations[0, :2]):
                return order.reshape(-1, length)
    return order


def _by_places(places: Host) -> Host | None:
    """Sorts traces by x and y, if each pair of those occurs once."""
    shape = [len(np.unique(part)) for part in (places.real, places.imag)]
    if len(np.unique(places)) != len(places):
        return None
    order = np.lexsort((places.imag, places.real))
    return order.reshape(shape).squeeze() if np.prod(shape) == len(places) else order


def _steps(places: Host, rounding: float) -> list[complex]:
    """Returns the steps from one trace to the next along each axis, if all are even."""
    steps = []
    for axis in range(places.ndim) if places.size > 1 else ():
        changes = np.diff(places, axis=axis)
        step = complex(changes.mean())
        if not step or np.abs(changes - step).max() > max(
            0.02 * abs(step), min(1.5 * rounding, 0.5 * abs(step))
        ):
            return []
        steps.append(step)
    return steps


def _axes(places: Host, steps: list[complex]) -> list[Axis]:
    """Returns the lateral axes.

    A survey that is turned on the map keeps the order of its traces, and has no origin.
    """
    names = [
        "x" if abs(step.imag) < 1e-6 * abs(step) else "y" if abs(step.real) < 1e-6 * abs(step) else None
        for step in steps
    ]
    aligned = sorted(map(str, names)) == list("xy"[: len(steps)])
    axes = []
    for step, name in zip(steps, names, strict=True):
        spacing, part = float(f"{abs(step):.9g}"), np.real if name == "x" else np.imag
        turned = Axis(Label(axis=name), spacing, float(part(places).min()), bool(part(step) < 0))
        axes.append(turned if aligned else Axis(Label(), spacing))
    return axes
