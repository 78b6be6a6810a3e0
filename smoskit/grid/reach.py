"""Says which places the waves of a case can get to in time to matter."""

import numpy as np

from smoskit.case.case import Case
from smoskit.grid.rock import Rock
from smoskit.typing import Host


def nearest(points: Host, others: Host) -> tuple[Host, Host]:
    """Gives for each point the distance to the nearest of the others, and its number."""
    from scipy.spatial import KDTree

    distances, numbers = KDTree(others).query(points)
    return np.asarray(distances), np.asarray(numbers)


def within_reach(case: Case, rock: Rock, places: Host) -> Host:
    """Gives the places by way of which a wave can get from a source to a receiver in time."""
    sources, receivers = case.firings[0]
    starts = np.array([source.position for source in sources if source.amplitude])
    if not (len(places) and len(starts)) or case.initial or case.is_survey or any(case.periodic):
        return places
    path = nearest(places, starts)[0]
    path += nearest(places, receivers.positions)[0] if receivers and not (case.snapshots or case.maps) else 0
    return np.asarray(places[path < case.time.duration * float(rock.vp.max())])
