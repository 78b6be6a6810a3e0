"""Reads the sources in a file of any kind, placed on a grid."""

import math
from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np

from smoskit.case.acquisition.sources import Moment, SourceFile
from smoskit.case.acquisition.tensors import turned
from smoskit.case.acquisition.wavelets import AT_REST, Slip
from smoskit.case.base import NO_EPOCH
from smoskit.case.earth import are_metres, on_map, projected
from smoskit.case.grid import Grid
from smoskit.errors import InputError
from smoskit.io.read.seismic import is_xml
from smoskit.io.read.sources.events import Event, cmt_events, quakeml_events
from smoskit.io.read.sources.srf import Rupture, is_srf, read_rupture
from smoskit.tables.text import TYPOGRAPHY, read_text, reading
from smoskit.typing import Host

LARGEST_CATALOGUE, LARGEST_RUPTURE = 2**25, 2**28
"""No catalogue or rupture of more bytes is read."""
Properties = Callable[[Host], dict[str, Host]]
"""Gives the vp, vs and rho at some points."""


def sources_in(spec: SourceFile, grid: Grid, medium: Properties | None) -> list[Moment]:
    with reading(spec.file):
        if grid.ndim != 3:
            raise InputError("holds an earthquake, which needs a grid of three axes.")
        text = read_text(
            spec.file, LARGEST_RUPTURE if spec.file.suffix.lower() == ".srf" else LARGEST_CATALOGUE
        )
        if is_xml(text):
            return _of_events(spec, grid, quakeml_events(text))
        text = text.translate(TYPOGRAPHY)
        if spec.file.suffix.lower() == ".srf" or is_srf(text):
            return _of_rupture(spec, grid, read_rupture(text), medium)
        return _of_events(spec, grid, cmt_events(text))


def _on_grid(grid: Grid, places: Host) -> tuple[Host, Host]:
    """Returns places on the grid, with the angle at each from x to true north."""
    if are_metres(grid, places):
        return places, np.zeros(len(places))
    points = projected(grid.centre, places)
    assert grid.centre is not None
    return points, on_map(grid.centre, points[:, 0], points[:, 1])[2]


def _of_events(spec: SourceFile, grid: Grid, events: list[Event]) -> list[Moment]:
    if not events:
        raise InputError("holds no event.")
    points, north = _on_grid(grid, np.array([event.place for event in events]))
    tensors, sources = turned(np.array([event.tensor for event in events]), north), []
    for event, point, tensor in zip(events, points, tensors, strict=True):
        wavelet, epoch = event.history(spec.smoothing)
        source = Moment(
            point, tensor, wavelet, spec.amplitude, datum=spec.datum, delay=spec.delay, epoch=epoch
        )
        sources.append(source.noted(origin_time=event.origin.isoformat()))
    return sources


def _of_rupture(spec: SourceFile, grid: Grid, rupture: Rupture, medium: Properties | None) -> list[Moment]:
    """Returns the sources of a rupture, which keeps its own times unless it must start later to start at
    rest. The epoch then says by how much."""
    points, north = _on_grid(grid, rupture.places)
    shear, lame = rupture.shear_moduli, np.zeros(len(points))
    follows: dict[str, tuple[str, ...]] = {}
    if np.isnan(shear).any() or rupture.opens.any():
        follows["strength"] = ("vp", "vs", "rho") if rupture.opens.any() else ("vs", "rho")
        if medium is None:
            raise InputError("lacks the moduli that turn its slip into moments. Give the `medium`.")
        here = medium(points)
        shear = np.where(np.isnan(shear), here["rho"] * here["vs"] ** 2, shear)
        lame = here["rho"] * (here["vp"] ** 2 - 2 * here["vs"] ** 2)
        if not shear.all():
            raise InputError(
                f"slips at {points[np.argmin(shear)].round(3).tolist()} m, where the medium is fluid."
            )
    lead = round(max(AT_REST * spec.smoothing - rupture.starts.min(), 0.0), 6)
    if lead > 1e9:
        raise InputError("starts decades before t = 0. Its times and `smoothing` are in seconds.")
    epoch = (datetime.fromisoformat(NO_EPOCH) - timedelta(seconds=lead)).isoformat() if lead else None
    shared = {"amplitude": spec.amplitude, "datum": spec.datum, "delay": spec.delay, "epoch": epoch}
    rows = (
        points,
        turned(rupture.tensors(shear, lame), north),
        rupture.rates,
        rupture.intervals,
        rupture.starts,
    )
    sources = [
        Moment(point, tensor, Slip(rates, step, start + lead, math.hypot(step / 2, spec.smoothing)), **shared)
        for point, tensor, rates, step, start in zip(*rows, strict=True)
    ]
    return [source.noted(follows=follows) for source in sources] if follows else sources
