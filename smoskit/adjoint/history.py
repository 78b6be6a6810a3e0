"""Gives the frames of the incident wave, last first, within a budget of memory."""

from collections.abc import Generator, Iterator
from itertools import accumulate, product, repeat

from smoskit.adjoint.scattering import RecordIncident, Varied
from smoskit.adjoint.storage import Storage
from smoskit.engine.loop import TimeLoop
from smoskit.stepping.program import unrolled
from smoskit.typing import Array


class IncidentWave:
    """Runs an incident wave that leaves its frame at every `stride`-th step.

    Its receivers listen only once.
    """

    def __init__(self, loop: TimeLoop, varied: Varied, stride: int = 1) -> None:
        stepper = loop.stepper
        self.loop, self.stepper, self.stride, self._axes = loop, stepper, stride, len(varied.velocities)
        plain, hooked = stepper.programs.step, stepper.hooked(RecordIncident(varied, stepper.state))
        self._programs = {
            (watches, listens): unrolled(plain, hooked if watches else plain, stride, listens=listens)
            for watches, listens in product((False, True), repeat=2)
        }
        self.frame, self._heard = stepper.array(varied.frame), 0
        loop.start()

    def run_to(self, step: int, watches: bool = False) -> None:
        loop, passes = self.loop, len(self.stepper.programs.step)
        program = self._programs[watches, step > self._heard]
        self.stepper.advance(program, loop.completed * passes, (step - loop.completed) * passes)
        loop.completed, self._heard = step, max(step, self._heard)

    def take(self, step: int) -> Array:
        """Returns the present frame, in an array that is used again for the next."""
        stepper, axes = self.stepper, self._axes
        # The opening's half kick counts as a part of the first.
        opening = stepper.xp.asarray(stepper.fields[:axes, ...], copy=True) if axes and not step else None
        self.run_to(step + 1, watches=True)
        if opening is not None:
            self.frame[-axes:, ...] += opening
        return self.frame


class History:
    """It runs the wave to its end at once, so that the loop has its traces."""

    def __init__(self, wave: IncidentWave, storage: Storage) -> None:
        self._wave, stepper, steps = wave, wave.stepper, range(0, wave.loop.plan.steps, wave.stride)
        self._tables = [stepper.array(table) for table in stepper.state.tables().values()]
        self._steps, self._storage, self._pool = steps, storage, stepper.device.zeros((storage.size,))
        self._filled = self._fill(0, len(steps), 0)
        self._first = next(self._filled)
        wave.run_to(wave.loop.plan.steps)
        wave.loop.check_health()

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        """Yields each step and its frame, from the last."""
        steps: range | None = self._first
        while steps:
            for number in reversed(range(len(steps))):
                yield steps[number], self._frame(number)
            steps = next(self._filled, None)

    def close(self) -> None:
        """Lets its memory go at once."""
        self._filled.close()

    def _fill(self, first: int, stop: int, copies: int) -> Generator[range, None, None]:
        """These frames, in stretches from the last. The newest copy is of the step of the first."""
        while stop > first:
            if self._wave.loop.completed > self._steps[first]:
                self._restore(copies, self._steps[first])
            middle = stop - self._storage.last_part(stop - first, copies)
            self._wave.run_to(self._steps[middle])
            if stop - middle > self._storage.room(copies):
                for copy, array in zip(self._copy(copies + 1), self._tables, strict=True):
                    copy[...] = array
                yield from self._fill(middle, stop, copies + 1)
            else:
                for number, step in enumerate(self._steps[middle:stop]):
                    self._frame(number)[...] = self._wave.take(step)
                yield self._steps[middle:stop]
            stop = middle

    def _view(self, start: int, like: Array) -> Array:
        return self._wave.stepper.xp.reshape(self._pool[start : start + like.size], like.shape)

    def _frame(self, number: int) -> Array:
        """Frames fill the pool from its start, and copies from its end."""
        return self._view(number * self._storage.frame, self._wave.frame)

    def _copy(self, number: int) -> list[Array]:
        starts = accumulate(
            (table.size for table in self._tables), initial=self._storage.size - number * self._storage.state
        )
        return list(map(self._view, starts, self._tables))

    def _restore(self, copies: int, step: int) -> None:
        """Goes back to a copy of the state. The state at rest needs none."""
        for array, values in zip(self._tables, self._copy(copies) if copies else repeat(0), strict=False):
            array[...] = values
        self._wave.loop.completed = step
        if not copies:
            self._wave.loop.start()
