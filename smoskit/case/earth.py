"""Converts between map and grid, by the azimuthal equidistant projection about x = y = 0 on WGS 84.

It keeps distances from that point. Within 200 km of it, all other distances are right to 0.02%.
"""

from typing import Any

import numpy as np

from smoskit.case.grid import Grid
from smoskit.errors import InputError, extra_module
from smoskit.typing import Host

NOT_ON_MAP = "Give grid.latitude and grid.longitude, which place x = y = 0 on the map"


def _ellipsoid() -> Any:
    return extra_module("pyproj", "seismic", "A grid on the map").Geod(ellps="WGS84")


def are_degrees(places: Host) -> bool:
    """Says whether some rows could begin with a latitude and a longitude."""
    return bool((np.abs(places[:, :2]) <= (90, 360)).all())


def are_metres(grid: Grid, places: Host) -> bool:
    """Says whether one of SPECFEM's files holds metres in place of degrees.

    It does on a grid that is not tied to the map, if the numbers cannot be degrees. Numbers that could be
    either are metres if they lie in the grid and span more than a cell, which degrees would not; or if the
    grid is so small that much of it has such coordinates.
    """
    across = places[:, :2]
    if grid.centre is not None or not (are_degrees(places) and across.any()):
        return grid.centre is None
    is_inside = ((across >= grid.origin[:2]) & (across <= grid.end[:2])).all()
    is_small = grid.end[0] - grid.origin[0] <= 360
    return bool(is_inside and (is_small or (np.ptp(across, axis=0) > grid.spacing[:2]).any()))


def is_turned(is_tied: bool, east_first: bool) -> bool:
    """Says whether two map coordinates must change places to be x and y, as x is north on a tied grid."""
    return is_tied and east_first


def metres_between(latitudes: Host, longitudes: Host) -> Host:
    """Gives the distance from the first of some points to each of the others, which lie close to it."""
    radius, flattening, latitude = 6378137.0, 1 / 298.257223563, np.radians(latitudes[0])
    squared = flattening * (2 - flattening)
    shrinking = 1 - squared * np.sin(latitude) ** 2
    north = np.radians(latitudes[1:] - latitudes[0]) * (1 - squared) / shrinking
    east = np.radians((longitudes[1:] - longitudes[0] + 180) % 360 - 180) * np.cos(latitude)
    return np.asarray(radius / np.sqrt(shrinking) * np.hypot(north, east))


def projected(centre: tuple[float, float] | None, places: Host) -> Host:
    """Returns rows that begin with a latitude and a longitude, with x and y in their place."""
    if centre is None:
        raise InputError(f"gives latitude and longitude as angles. {NOT_ON_MAP}.")
    if not are_degrees(places):
        worst = places[np.argmax(np.abs(places[:, :2] / (90, 360)).max(axis=1)), :2].tolist()
        raise InputError(f"has {worst}, which is not a latitude and a longitude. Are they swapped?")
    latitudes, longitudes = np.broadcast_to(centre, (len(places), 2)).T.tolist()
    azimuths, _, distances = _ellipsoid().inv(longitudes, latitudes, *places[:, 1::-1].T.tolist())
    offsets = distances * np.exp(1j * np.radians(azimuths))
    return np.column_stack([offsets.real, offsets.imag, places[:, 2:]])


def on_map(centre: tuple[float, float], x: Host, y: Host) -> tuple[Host, Host, Host]:
    """Returns the latitude and the longitude of points; and the angle from x towards y, in radians, of true
    north."""
    azimuths = np.degrees(np.arctan2(y, x))
    latitudes, longitudes = np.broadcast_to(centre, (azimuths.size, 2)).T.tolist()
    ends = _ellipsoid().fwd(longitudes, latitudes, azimuths.ravel().tolist(), np.hypot(x, y).ravel().tolist())
    longitude, latitude, back = np.reshape(ends, (3, *azimuths.shape))
    return latitude, longitude, np.radians((azimuths - back) % 360 - 180)


def line_through(points: Host) -> Host | None:
    """Gives the direction of the line that best fits the x and y of some points, if they have both.

    It points towards rising x, or towards rising y if it is square to x.
    """
    known = points[np.isfinite(points[:, :2]).all(axis=1), :2]
    if len(known) < 2 or not np.ptp(known[:, 1]):
        return None
    way = np.linalg.eigh(np.cov(known.T))[1][:, -1].round(15)
    return np.asarray(way * np.sign(way[0] or way[1]))
