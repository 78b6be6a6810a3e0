"""Says how a budget of memory is shared between frames and copies of the state.

A lossy wave cannot be run backwards. So if its frames do not all fit, they are made again in stretches, from
copies of the state. The copies are placed by Griewank's binomial rule, but for one change: the room of each
copy that is not in use holds frames, so that stretches grow longer as the copies are given up.
"""

import math
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from smoskit.advice.resources import size_text
from smoskit.errors import InputError

MOST_REPEATS = 40
"""No step is repeated more often than this."""
MOST_COPIES = 100
"""This bounds the search for a schedule, to which more copies of the state add next to nothing."""


class Storage(NamedTuple):
    """Holds the counts of numbers in all that is kept, in a frame and in the state."""

    size: int
    frame: int
    state: int
    frames: int
    """The whole run has so many frames."""

    @classmethod
    def within(cls, budget: float, frames: int, frame: int, state: int, width: int) -> "Storage":
        """Returns the storage for a budget, of which a number takes `width` bytes."""
        storage = cls(min(int(budget / width), frames * frame), frame, state, frames)
        if _reach(storage, MOST_REPEATS, 0) < frames:
            enough = min(frames * frame, 2 * state + frame * math.ceil(frames / 1000))
            reason = (
                f"{size_text(budget)} is too little to make the forward field again in a reasonable time."
            )
            raise InputError(f"{reason} Give {size_text(1.01 * width * enough)} or more.", "memory_budget")
        return storage

    def room(self, copies: int) -> int:
        """Returns the room for frames, beside so many copies."""
        return max(self.size - copies * self.state, 0) // self.frame if self.frame else self.frames

    def last_part(self, frames: int, copies: int) -> int:
        """Says how many of these frames to deal with first.

        If there is no room for them, a copy goes before them.
        """
        repeats = next(repeats for repeats in count() if _reach(self, repeats, copies) >= frames)
        if not repeats:
            return frames
        return max(_beyond(self, repeats - 1, copies), frames - _reach(self, repeats - 1, copies))

    def steps(self, frames: int, copies: int = 0) -> int:
        """Says how many strides are run to give these frames, last first."""
        total = 0
        while frames:
            last = self.last_part(frames, copies)
            frames -= last
            total += frames + (last if last <= self.room(copies) else self.steps(last, copies + 1))
        return total

    @property
    def runs(self) -> float:
        """Returns how many times the incident wave is run."""
        return self.steps(self.frames) / self.frames


@lru_cache(maxsize=4096)
def _reach(storage: Storage, repeats: int, copies: int) -> int:
    """Returns the most frames that can be given from a copy, if no step is repeated more often than this."""
    if not repeats or not storage.room(copies) or storage.room(copies) >= storage.frames:
        return storage.room(copies)
    return _reach(storage, repeats - 1, copies) + _beyond(storage, repeats, copies)


def _beyond(storage: Storage, repeats: int, copies: int) -> int:
    """Is like `_reach`, once the wave has run on from that copy."""
    further = _reach(storage, repeats, copies + 1) if copies < MOST_COPIES else 0
    return max(storage.room(copies), further)
