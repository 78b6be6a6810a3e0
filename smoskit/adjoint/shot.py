"""Provides the derivative of one shot's traces, and its transpose."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from smoskit.acquisition.shot import ShotPlan
from smoskit.adjoint.acquisition import AdjointAcquisition, Traces
from smoskit.adjoint.chain import Chain, varied_of
from smoskit.adjoint.history import History, IncidentWave, copy_into
from smoskit.adjoint.parameters import OF_SOURCES, Values
from smoskit.adjoint.rate import Rate
from smoskit.adjoint.scattering import Correlate, Name, Scatter, Varied
from smoskit.adjoint.storage import Storage
from smoskit.backends.machine import Machine
from smoskit.engine.loop import TimeLoop
from smoskit.engine.traces import traces_of
from smoskit.errors import RunError
from smoskit.plan.packing import packs_frames
from smoskit.plan.plan import Plan
from smoskit.stepping.program import unrolled
from smoskit.stepping.stack import Stack
from smoskit.stepping.state import State
from smoskit.stepping.stepper import Stepper
from smoskit.typing import Host

Residual = Callable[[Traces], tuple[float, Traces]]
"""Turns the traces of a shot into a number, and its derivative by each sample."""


@dataclass(frozen=True)
class Shots:
    """Holds all that a worker needs.

    Parameters are as the plan has them, and those of the sources are of one shot.
    """

    plan: Plan
    machine: Machine
    names: tuple[str, ...]
    budget: float
    """So many bytes may hold the incident wave."""
    own_plan: Plan | None = None
    """This is the plan that `run` makes, if that has no room for these parameters. The traces then come from
    it."""

    @property
    def _of_medium(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in OF_SOURCES)

    def _loop(self, plan: Plan, number: int) -> TimeLoop:
        return TimeLoop(plan, number, self.machine, lambda *frame: None, for_results=True)

    def traces(self, number: int) -> Traces:
        loop = self._loop(self.own_plan or self.plan, number)
        loop.start()
        loop.finish()
        return loop.traces()

    def varied(self, packs: bool = False) -> list[Varied]:
        """Returns what changes in each tier."""
        return [varied_of(tier, self._of_medium, packs) for tier in self.plan.by_tier]

    def storage(self, shot: ShotPlan) -> tuple[Rate, Storage, list[Varied]]:
        """Returns how often the frames of a shot are kept, in what room, and what they hold in each tier."""
        plan, group, size_of = self.plan, self.plan.case.tiles.group, self.machine.size_of
        # All ranks must make the same stretches again, so each allows for the largest of them.
        rate = group.combine(Rate.of(plan, np.transpose(shot.series)), min)
        frames, width = math.ceil(plan.steps / rate.stride), np.dtype(plan.scheme.dtype).itemsize
        numbers = sum(len(own.parts) * math.prod(own.scheme.layout.whole.cells) for own in self.varied())
        varied = self.varied(packs_frames(plan.case, plan.scheme.dtype, frames * numbers))
        tables = (table for tier in plan.tiers for table in State.of(tier.scheme, False).tables().values())
        frame, state = group.max([sum(size_of(own.frame) for own in varied), sum(map(size_of, tables))])
        return rate, Storage.within(group.min(self.budget), frames, int(frame), int(state), width), varied

    def scattered(self, number: int, changes: Values) -> Traces:
        plan, names, loop, varied = self.plan, self._of_medium, self._loop(self.plan, number), self.varied()
        coefficients = [
            Chain(tier, names, own).forward({name: changes[name] for name in names}) if names else {}
            for tier, own in zip(plan.by_tier, varied, strict=True)
        ]
        sources = [
            AdjointAcquisition(tier, loop.shot, self.names).scattering(changes) for tier in plan.by_tier
        ]
        injected = (
            np.abs(own.matrix.data).max(initial=0) * np.abs(own.series).max(initial=0)
            for acquisition, _ in sources
            for own in (acquisition.forces, acquisition.moments)
        )
        largest = max(
            np.abs(values).max(initial=0) for values in chain(*map(dict.values, coefficients), injected)
        )
        size = float(plan.case.tiles.group.max(largest)) or 1.0  # so that single precision has its full range
        scaled = [
            replace(own, forces=own.forces.over(size), moments=own.moments.over(size)) for own, _ in sources
        ]
        stack = self.machine.stack([tier.scheme for tier in plan.tiers], scaled, plan.ties)
        wave, programs, frame = IncidentWave(loop, varied), [], []
        for stepper, own, changed in zip(stack.steppers, varied, coefficients, strict=True):
            hook, program = stepper.programs.hooked(Scatter, own)
            stored = np.zeros(hook.changes.shape[1:])
            for name in list(changed):
                stored[..., : stepper.layout.cells[-1]] = changed.pop(name) / size
                stepper.put(hook.changes, own.numbers[name], stored)
            programs.append(program)
            frame.append(stepper.array(own.frame))
        for step in range(plan.steps):
            copy_into(frame, wave.take(step))
            stack.advance(programs, step * len(programs[0]))
        loop.check_health()
        traces = traces_of(
            plan, replace(loop.shot, sources=()), stack.records(), (), None, self.machine.cores
        )
        return {name: size * trace + sources[0][1][name] for name, trace in traces.items()}

    def gradient(self, number: int, residual: Residual) -> tuple[float, Values]:
        (value, sums, of_sources), names, values = self._sums(number, residual), self._of_medium, Values()
        for tier in self.plan.by_tier if names else ():
            own = Chain(tier, names, sums[0].varied).back(sums.pop(0))
            values = {name: values[name] + own[name] for name in values} or own
        values |= of_sources
        if not all(np.isfinite(array).all() for array in values.values()):
            raise RunError("The gradient overflowed. Check the units of the observed traces.")
        return value, values

    def _adjoint(
        self, sources: list[AdjointAcquisition], residuals: Traces, rate: Rate
    ) -> tuple[Stack, float]:
        """Returns the steppers of the adjoint wave, and what 1 in their state stands for."""
        series, size = sources[0].series(residuals, rate, self.machine.cores)
        schemes, acquisitions = zip(*(tier.adjoint(series) for tier in sources), strict=True)
        largest = max(np.abs(acquisition.forces.matrix.data).max(initial=0) for acquisition in acquisitions)
        weight = float(self.plan.case.tiles.group.max(largest)) or 1.0
        scaled = [
            replace(acquisition, forces=acquisition.forces.over(weight)) for acquisition in acquisitions
        ]
        return self.machine.stack(schemes, scaled, self.plan.ties), size * weight

    def _sums(self, number: int, residual: Residual) -> tuple[float, list["Sums"], Values]:
        """Correlates the incident and the adjoint wave.

        The frames and both waves are freed when this returns.
        """
        plan, run_traces = self.plan, self.traces(number) if self.own_plan else None
        loop = self._loop(plan, number)
        rate, storage, varied = self.storage(loop.shot)
        history = History(IncidentWave(loop, varied, rate.stride), storage)
        value, residuals = residual(run_traces or loop.traces())
        sources = [AdjointAcquisition(tier, loop.shot, self.names) for tier in plan.by_tier]
        stack, size = self._adjoint(sources, residuals, rate)
        tiers = [
            (stepper, own, *stepper.programs.hooked(Correlate, own))
            for stepper, own in zip(stack.steppers, varied, strict=True)
        ]
        # The frame of step n meets the adjoint's drift N − 2 − n, and the kick that follows it.
        passes, done = len(stack.top.programs.step), 0
        programs = [
            unrolled(stepper.programs.step, hooked, rate.stride, (plan.steps - 2) * passes + 1)
            for stepper, *_, hooked in tiers
        ]
        for step, values in history:
            copy_into((stepper.array(own.frame) for stepper, own, *_ in tiers), values)
            stack.advance(programs, done, (stop := (plan.steps - 1 - step) * passes + 1) - done)
            done = stop
        history.close()
        del history, values
        of_sources = sources[0].heard(size * stack.records().astype(float), residuals)
        return value, [Sums.of(*tier[:3], size * rate.stride) for tier in tiers], of_sources


@dataclass(frozen=True)
class Sums:
    """Holds the derivative by each coefficient, on the computed cells."""

    varied: Varied
    tables: dict[Name, Host]
    unit: float

    @classmethod
    def of(cls, stepper: Stepper, varied: Varied, hook: Correlate, unit: float) -> "Sums":
        rows = slice(stepper.layout.cells[-1])
        return cls(
            varied,
            {name: stepper.get(hook.sums, slot)[..., rows] for name, slot in varied.numbers.items()},
            unit,
        )

    def __call__(self, name: Name) -> Host:
        scheme = self.varied.scheme
        sizes = scheme.masses(name[1]) if name[0] == "density" else scheme.volumes(self.varied.staggers[name])
        return np.asarray(-self.unit * sizes * self.tables[name])
