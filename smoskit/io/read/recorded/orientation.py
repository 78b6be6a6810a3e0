"""Turns the channels of a sensor into motion along true north, east and down."""

import numpy as np

from smoskit.typing import Host

BY_LETTER = {"N": (0.0, 0.0), "E": (90.0, 0.0), "Z": (0.0, -90.0)}
"""These are the azimuth and the dip that the last letter of a channel implies."""
ALIGNED = np.sin(np.radians(2))
"""An axis this close to what the channels span counts as measured. Sensors are not set up any better."""


def resolved(directions: list[tuple[float, float]], values: list[Host]) -> dict[str, Host]:
    """Gives the motion along those of x, y and z that the channels determine.

    A gap spoils only the components to which its channel adds.
    """
    azimuths, dips = np.radians(directions).T
    matrix = np.column_stack([np.cos(dips) * np.cos(azimuths), np.cos(dips) * np.sin(azimuths), np.sin(dips)])
    matrix = matrix.round(15)
    inverse = np.linalg.pinv(matrix, rcond=ALIGNED)
    missed = np.linalg.norm(inverse @ matrix - np.eye(3), axis=1)
    return {
        axis: sum(
            (weight * component for weight, component in zip(weights, values, strict=True) if weight),
            np.zeros(1),
        )
        for axis, weights, miss in zip("xyz", inverse.round(14), missed, strict=True)
        if miss < ALIGNED
    }
