"""Between the map and the grid, by the azimuthal equidistant projection about x = y = 0 on WGS 84.

It keeps distances from that point. Within 200 km of it, all other distances are right to 0.02%.
"""

from typing import Any

import numpy as np

from smoskit.errors import InputError, extra_module
from smoskit.typing import Host

NOT_ON_MAP = "Give grid.latitude and grid.longitude, which place x = y = 0 on the map"


def _ellipsoid() -> Any:
    return extra_module("pyproj", "seismic", "A grid on the map").Geod(ellps="WGS84")


def are_degrees(places: Host) -> bool:
    """Whether some rows could begin with a latitude and a longitude."""
    return bool((np.abs(places[:, :2]) <= (90, 360)).all())


def are_metres(centre: tuple[float, float] | None, places: Host) -> bool:
    """SPECFEM's files may hold metres in place of degrees. They do if they cannot be degrees, or are all
    0."""
    return centre is None and not (are_degrees(places) and places[:, :2].any())


def projected(centre: tuple[float, float] | None, places: Host) -> Host:
    """Rows that begin with a latitude and a longitude, with x and y in their place."""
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
    """The latitude and the longitude of points; and the angle from x towards y, in radians, of true north."""
    azimuths = np.degrees(np.arctan2(y, x))
    latitudes, longitudes = np.broadcast_to(centre, (azimuths.size, 2)).T.tolist()
    ends = _ellipsoid().fwd(longitudes, latitudes, azimuths.ravel().tolist(), np.hypot(x, y).ravel().tolist())
    longitude, latitude, back = np.reshape(ends, (3, *azimuths.shape))
    return latitude, longitude, np.radians((azimuths - back) % 360 - 180)
