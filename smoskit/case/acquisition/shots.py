"""Describes the shots of a survey."""

from typing import Annotated

import numpy as np
from pydantic import Field

from smoskit.case.acquisition.receivers import Receivers
from smoskit.case.acquisition.sources import Sources
from smoskit.case.base import Count, Description, Vector
from smoskit.errors import InputError

MOST_SHOTS = 100_000
"""A larger count is taken for a mistake, and refused before the shots are spelt out."""


class Shot(Description):
    """Describes sources that fire together. Without `receivers` of its own, a shot uses those of the case."""

    sources: Annotated[Sources, Field(min_length=1)]
    receivers: Receivers | None = None


class ShotLine(Description):
    """Repeats a case's sources in `count` shots, each moved by `shift` metres from the one before.

    With `move_receivers` the receivers move along, like a towed streamer.
    """

    shift: Vector
    count: Annotated[Count, Field(le=MOST_SHOTS)]
    move_receivers: bool = False

    def shots(self, sources: Sources, receivers: Receivers | None) -> tuple[Shot, ...]:
        if any(len(source.position) != len(self.shift) for source in sources):
            raise InputError(
                f"has {len(self.shift)} components, unlike the sources' positions.", "shot_line.shift"
            )
        shots = []
        for offset in np.outer(np.arange(self.count), self.shift):
            moved = [source.replace(position=source.position + offset) for source in sources]
            towed = (
                receivers.through(receivers.points + offset) if receivers and self.move_receivers else None
            )
            shots.append(Shot(moved, towed))
        return tuple(shots)
