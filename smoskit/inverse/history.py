"""The frames of the incident wave, last first, within a budget of memory.

A lossy wave cannot be run backwards. So if its frames do not all fit, they are made again in stretches, from
copies of the state that are placed by Griewank's binomial rule.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from smoskit.engine.loop import TimeLoop
from smoskit.errors import InputError
from smoskit.plan.advice.resources import size_text
from smoskit.plan.plan import Plan
from smoskit.scheme.scattering import Varied, Watch
from smoskit.typing import Array, Host

FAINT = 1e-4
"""In single precision, frequencies at which every source is weaker than this are left out of a gradient."""
FADE, SHARPNESS = 24.0, 5.0
"""The adjoint sources are filtered to the same band. Their edge fades over FADE radians a step, divided by
the steps that a run has to spare, which lets the filter's response die out within those."""
MOST_RUNS = 30


class Rate(NamedTuple):
    """A product of two waves is summed exactly from every `stride`-th step, if their bands are narrow
    enough."""

    stride: int = 1
    top: float = np.pi
    width: float = 0.0

    @classmethod
    def of(cls, plan: Plan, series: Host) -> "Rate":
        """`series` has the sources of the incident wave. Double precision keeps every step."""
        if plan.scheme.dtype is not np.float32 or not plan.correction or not series.any():
            return cls()
        size = fft.next_fast_len(2 * len(series), real=True)
        rates = np.diff(series[1:], axis=0) * np.minimum(np.linspace(8, 0, len(series) - 2), 1)[:, None] ** 4
        spectra = np.abs(fft.rfft(rates, size, axis=0))
        top = 2 * np.pi / size * np.flatnonzero((spectra > FAINT * spectra.max(axis=0)).any(axis=1))[-1]
        width = FADE / (plan.steps - plan.case.time.duration / plan.scheme.step)
        stride = int(2 * np.pi / (2 * top + width))
        return cls(stride, top, width) if stride > 1 else cls()

    def filtered(self, series: Host) -> Host:
        if self.stride == 1:
            return series
        size = fft.next_fast_len(len(series) + round(4 * FADE / self.width), real=True)
        gain = special.erfc(SHARPNESS * ((2 * np.pi * fft.rfftfreq(size) - self.top) / self.width - 0.5)) / 2
        return np.asarray(
            fft.irfft(fft.rfft(series, size, axis=0) * gain[:, None], size, axis=0)[: len(series)]
        )


@cache
def _split(stretches: int, copies: int) -> int:
    """How many stretches to run through before the next copy is made."""
    repeats = next(r for r in range(1, stretches + 1) if math.comb(copies + 1 + r, r) >= stretches)
    most, rest = math.comb(copies + repeats, repeats - 1), math.comb(copies + repeats - 1, repeats - 1)
    return max(min(most, stretches - rest), 1)


def _runs(stretches: int, copies: int) -> int:
    """How many stretches are run in all. The state at rest needs no copy."""
    repeats = next(r for r in range(stretches) if math.comb(copies + 1 + r, r) >= stretches)
    return stretches * (1 + repeats) - (math.comb(copies + 1 + repeats, repeats - 1) if repeats else 0)


class Storage(NamedTuple):
    """So many `frames` and `copies` of the state are held, and the incident wave is `run` so many times."""

    frames: int
    copies: int
    runs: float
    size: int
    """In bytes, as is that of the `whole` field."""
    whole: int

    @classmethod
    def within(cls, budget: float, count: int, frame: int, state: int) -> "Storage":
        """The cheapest for `count` frames."""
        options = []
        for copies in range(min(int(budget // state), count) + 1):
            if (most := min(int((budget - copies * state) // frame), count)) > 0:
                stretches = math.ceil(count / most)
                frames = math.ceil(count / stretches)
                runs = _runs(stretches, copies) / stretches
                options.append(cls(frames, copies, runs, frames * frame + copies * state, count * frame))
        best = min(options, key=lambda each: (each.runs, each.size), default=None)
        if best is None or best.runs > MOST_RUNS:
            enough = min(count * frame, 3 * state + 3 * frame * math.ceil(count / 1000))
            reason = (
                f"{size_text(budget)} is too little to make the forward field again in a reasonable time."
            )
            raise InputError(f"{reason} Give {size_text(enough)} or more.", "memory_budget")
        return best


class Watched:
    """An incident wave that leaves its frame at the steps that are asked for."""

    def __init__(self, loop: TimeLoop, varied: Varied) -> None:
        self.loop, self.stepper, self._varied = loop, loop.stepper, varied
        self._watching = loop.stepper.tapped(Watch(varied, loop.stepper.state))
        self.frame = loop.stepper.array(varied.frame)
        loop.start()

    def take(self, step: int) -> Array:
        """The array is used again for the next frame."""
        loop, stepper, axes = self.loop, self.stepper, len(self._varied.axes)
        loop.step(step - loop.completed)
        # The opening's half kick counts as a part of the first.
        opening = stepper.xp.asarray(stepper.fields[:axes, ...], copy=True) if axes and not step else None
        stepper.advance(self._watching, step * len(self._watching), len(self._watching))
        loop.completed += 1
        if opening is not None:
            self.frame[-axes:, ...] += opening
        return self.frame


class History:
    """It runs the wave to its end at once, so that the loop has its traces."""

    def __init__(self, wave: Watched, stride: int, storage: Storage) -> None:
        self._wave, stepper, steps = wave, wave.stepper, range(0, wave.loop.plan.steps, stride)
        self._tables = [stepper.array(table) for table in stepper.state.tables().values()]
        self._frames = stepper.device.zeros((storage.frames, *wave.frame.shape))
        self._stretches = [
            steps[first : first + storage.frames] for first in range(0, len(steps), storage.frames)
        ]
        self._filled = self._fill(0, len(self._stretches), storage.copies, None)
        self._first = next(self._filled)
        wave.loop.finish()
        wave.loop.check_health()

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        """Each step and its frame, from the last."""
        steps: range | None = self._first
        while steps:
            for number in reversed(range(len(steps))):
                yield steps[number], self._frames[number, ...]
            steps = next(self._filled, None)

    def _fill(self, first: int, stop: int, copies: int, state: list[Array] | None) -> Iterator[range]:
        """The stretches from the last to the `first`, at whose start the wave has this state."""
        loop, xp = self._wave.loop, self._wave.stepper.xp
        while stop > first:
            if loop.completed > self._stretches[first].start:
                self._restore(state, self._stretches[first].start)
            middle = first + _split(stop - first, copies) if copies and stop - first > 1 else stop - 1
            loop.step(self._stretches[middle].start - loop.completed)
            if middle < stop - 1:
                yield from self._fill(
                    middle, stop, copies - 1, [xp.asarray(each, copy=True) for each in self._tables]
                )
            else:
                for number, step in enumerate(self._stretches[middle]):
                    self._frames[number, ...] = self._wave.take(step)
                yield self._stretches[middle]
            stop = middle

    def _restore(self, state: list[Array] | None, step: int) -> None:
        for number, array in enumerate(self._tables):
            array[...] = state[number] if state else 0
        self._wave.loop.completed = step
        if state is None:
            self._wave.loop.start()
