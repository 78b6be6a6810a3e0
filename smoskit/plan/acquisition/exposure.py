"""The steps that each snapshot is made from, and their weights."""

import math

import numpy as np

from smoskit.plan.plan import Plan
from smoskit.typing import Host

Exposure = tuple[Host, Host]
"""Steps in rising order, and a weight for each."""
ON_STEP = 1e-6


def exposures(plan: Plan, velocity: bool, earliest: int) -> dict[int, Exposure]:
    """By the snapshot's number. None uses a step before the `earliest`; those due by then are left out."""
    lead = plan.scheme.splitting.velocity_lead * velocity
    return {
        number: _interpolated(place, lead, earliest)
        for number, place in enumerate((plan.snapshot_times / plan.scheme.step).tolist())
        if math.ceil(place - lead - ON_STEP) >= earliest
    }


def _interpolated(place: float, lead: float, earliest: int) -> Exposure:
    """A cubic through the scheme's own values. Between two half kicks, its velocity is the mean of both."""
    first = max(earliest + bool(lead), 0)
    if abs(place - round(place)) < ON_STEP and round(place) >= first:
        steps, weights = np.array([round(place)]), np.ones(1)
    else:
        steps = max(math.floor(place) - 1, first) + np.arange(4)
        weights = np.linalg.solve(np.vander(steps - place, increasing=True).T, np.eye(4)[0])
    return (np.append(steps[0] - 1, steps), np.convolve(weights, [0.5, 0.5])) if lead else (steps, weights)
