"""Provides the derivative of one shot's traces, and its transpose."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smoskit.acquisition.shot import ShotPlan
from smoskit.adjoint.acquisition import AdjointAcquisition, Traces
from smoskit.adjoint.chain import Chain, varied_of
from smoskit.adjoint.history import History, IncidentWave
from smoskit.adjoint.parameters import WAVELET, Values
from smoskit.adjoint.rate import Rate
from smoskit.adjoint.scattering import Correlate, Name, Scatter, Varied
from smoskit.adjoint.storage import Storage
from smoskit.backends.machine import Machine
from smoskit.engine.loop import TimeLoop
from smoskit.engine.traces import traces_of
from smoskit.errors import RunError
from smoskit.plan.plan import Plan
from smoskit.stepping.program import unrolled
from smoskit.stepping.state import State
from smoskit.typing import Host

Residual = Callable[[Traces], tuple[float, Traces]]
"""Turns the traces of a shot into a number, and its derivative by each sample."""


@dataclass(frozen=True)
class Shots:
    """Holds all that a worker needs.

    Parameters are as the plan has them, and a wavelet is that of one shot.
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
        return tuple(name for name in self.names if name != WAVELET)

    def _loop(self, plan: Plan, number: int) -> TimeLoop:
        return TimeLoop(plan, number, self.machine, lambda *frame: None)

    def traces(self, number: int) -> Traces:
        loop = self._loop(self.own_plan or self.plan, number)
        loop.start()
        loop.finish()
        return loop.traces()

    def storage(self, shot: ShotPlan, varied: Varied | None = None) -> tuple[Rate, Storage]:
        plan, acquisition = self.plan, shot.acquisition
        rate = Rate.of(plan, np.hstack([acquisition.forces.series, acquisition.moments.series]))
        width = np.dtype(plan.scheme.dtype).itemsize
        frame = (varied or varied_of(plan, self._of_medium)).frame
        state = sum(math.prod(table.shape) for table in State.of(plan.scheme, False).tables().values())
        # All ranks must make the same stretches again, so each allows for the largest of them.
        group = plan.case.tiles.group
        rate, (framed, state) = group.combine(rate, min), group.max([math.prod(frame.shape), state])
        frames = math.ceil(plan.steps / rate.stride)
        return rate, Storage.within(group.min(self.budget), frames, int(framed), int(state), width)

    def scattered(self, number: int, changes: Values) -> Traces:
        plan, names = self.plan, self._of_medium
        loop, varied = self._loop(plan, number), varied_of(plan, names)
        coefficients = (
            Chain(plan, names, varied).forward({name: changes[name] for name in names}) if names else {}
        )
        wavelets = changes.get(WAVELET, np.zeros((0, 0)))
        sizes = [np.abs(values).max(initial=0) for values in (*coefficients.values(), wavelets)]
        size = (
            float(plan.case.tiles.group.max(max(sizes))) or 1.0
        )  # so that single precision has its full range
        acquisition, direct = AdjointAcquisition(plan, loop.shot, WAVELET in changes).scattering(
            wavelets / size
        )
        stepper, wave = self.machine.stepper(plan.scheme, acquisition), IncidentWave(loop, varied)
        hook, cells = Scatter(varied, stepper.state), stepper.layout.cells
        stored = np.zeros(hook.changes.shape[1:])
        for name in list(coefficients):
            stored[..., : cells[-1]] = coefficients.pop(name) / size
            stepper.put(hook.changes, varied.numbers[name], stored)
        program, frame = stepper.hooked(hook), stepper.array(varied.frame)
        for step in range(plan.steps):
            frame[...] = wave.take(step)
            stepper.advance(program, step * len(program), len(program))
        loop.check_health()
        rows = stepper.device.download(stepper.records)
        traces = traces_of(plan, replace(loop.shot, sources=()), rows, None, None, self.machine.cores)
        return {name: size * (trace + direct[name]) for name, trace in traces.items()}

    def gradient(self, number: int, residual: Residual) -> tuple[float, Values]:
        value, sums, wavelets = self._sums(number, residual)
        names = self._of_medium
        values = Chain(self.plan, names, sums.varied).back(sums) if names else {}
        values |= {WAVELET: wavelets} if WAVELET in self.names else {}
        if not all(np.isfinite(array).all() for array in values.values()):
            raise RunError("The gradient overflowed. Check the units of the observed traces.")
        return value, values

    def _sums(self, number: int, residual: Residual) -> tuple[float, "_Sums", Host]:
        """Correlates the incident and the adjoint wave.

        The frames and both waves are freed when this returns.
        """
        plan, run_traces = self.plan, self.traces(number) if self.own_plan else None
        loop, varied = self._loop(plan, number), varied_of(plan, self._of_medium)
        rate, storage = self.storage(loop.shot, varied)
        history = History(IncidentWave(loop, varied, rate.stride), storage)
        value, residuals = residual(run_traces or loop.traces())
        linearised = AdjointAcquisition(plan, loop.shot, WAVELET in self.names)
        scheme, acquisition, size = linearised.adjoint(residuals, rate, self.machine.cores)
        stepper = self.machine.stepper(scheme, acquisition)
        hook = Correlate(varied, stepper.state)
        # The frame of step n meets the adjoint's drift N − 2 − n, and the kick that follows it.
        passes, frame, done = len(stepper.programs.step), stepper.array(varied.frame), 0
        program = unrolled(
            stepper.programs.step, stepper.hooked(hook), rate.stride, (plan.steps - 2) * passes + 1
        )
        for step, values in history:
            frame[...], stop = values, (plan.steps - 1 - step) * passes + 1
            stepper.advance(program, done, stop - done)
            done = stop
        history.close()
        del history, values
        wavelets = linearised.heard(size * stepper.device.download(stepper.records).astype(float), residuals)
        tables = {
            name: stepper.get(hook.sums, slot)[..., : scheme.layout.cells[-1]]
            for name, slot in varied.numbers.items()
        }
        return value, _Sums(varied, tables, size * rate.stride), wavelets


@dataclass(frozen=True)
class _Sums:
    """Holds the derivative by each coefficient, on the computed cells."""

    varied: Varied
    tables: dict[Name, Host]
    unit: float

    def __call__(self, name: Name) -> Host:
        scheme = self.varied.scheme
        sizes = scheme.masses(name[1]) if name[0] == "density" else scheme.volumes(self.varied.staggers[name])
        return np.asarray(-self.unit * sizes * self.tables[name])
