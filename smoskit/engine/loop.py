"""Runs the time loop."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from smoskit.acquisition.initial import initial_state
from smoskit.acquisition.shot import plan_shot
from smoskit.backends.machine import Machine
from smoskit.engine.records import Records
from smoskit.engine.snapshots import FrameSink, SnapshotRecorder
from smoskit.engine.traces import traces_of
from smoskit.errors import RunError
from smoskit.io.legacy import upgraded
from smoskit.io.parts import Redivided
from smoskit.io.write.checkpoint import Progress, open_checkpoint
from smoskit.io.write.folder import OutputFolder
from smoskit.plan.plan import Plan
from smoskit.typing import Host

HEALTH_INTERVAL = 256
"""The state is checked for a blow-up after so many steps. On a GPU each check waits for the device."""
BLOWN_UP = 1e9
"""No stable run makes the state larger than this times all that the sources have put in."""


class TimeLoop:
    """Steps one shot of a plan. `completed` counts the steps taken. It needs to `start` or `restore`."""

    def __init__(
        self, plan: Plan, number: int, machine: Machine, sink: FrameSink, scale: float | None = None
    ) -> None:
        self.plan, self._number, self._machine = plan, number, machine
        self.shot = plan_shot(plan, number, scale)
        self.stepper = machine.stepper(plan.scheme, self.shot.acquisition)
        self.initial = initial_state(plan)
        self.snapshots = SnapshotRecorder(plan, self.shot, self.initial, sink)
        self._records = Records(plan, self.shot)
        self.completed = self.healthy = 0

    def start(self) -> None:
        """Sets the state at t = 0."""
        stepper, layout = self.stepper, self.stepper.layout
        if initial := self.initial:
            for name, values in initial.fields.items():
                stepper.put_field(name, values / self.shot.scale)
            stored = np.zeros(stepper.state.memory.shape[1:])
            for mode, strain in initial.modes.items():
                for slot, share in zip(self.plan.scheme.slots[mode], initial.remaining, strict=False):
                    stored[..., : layout.cells[-1]] = strain * (share / self.shot.scale)
                    stepper.put(stepper.state.memory, slot, stored)
        stepper.advance(stepper.programs.opening, 0, len(stepper.programs.opening))
        self.snapshots.observe(stepper, -1)
        self._records.take(stepper, 0, 1)

    def step(self, count: int = 1) -> None:
        """Takes steps, and leaves the stepper to itself for as long as nothing needs looking at."""
        end = self.completed + count
        self.extend_to(end)
        while self.completed < end:
            stride = self.shot.acquisition.rows or HEALTH_INTERVAL
            stop = min(end, stride * (self.completed // stride + 1))
            program = self.stepper.programs.step
            done = self.completed * len(program)
            for step in self.snapshots.steps_between(self.completed, stop):
                self.stepper.advance(program, done, step * len(program) + 1 - done)
                done = step * len(program) + 1
                self.snapshots.observe(self.stepper, step)
            self.stepper.advance(program, done, stop * len(program) - done)
            self._records.take(self.stepper, self.completed + 1, stop + 1)
            self.completed = stop
            if stop % HEALTH_INTERVAL == 0 or stop == self.plan.steps:
                self.check_health()

    def finish(self) -> None:
        self.step(max(self.plan.steps - self.completed, 0))

    def extend_to(self, steps: int) -> None:
        """Makes the sources' series and the records longer, to go on past the planned end."""
        old, scale = self.stepper, self.shot.scale
        if steps > old.acquisition.steps:
            self.shot = plan_shot(replace(self.plan, steps=2 * steps), self._number, scale)
            self.stepper = self._machine.stepper(self.plan.scheme, self.shot.acquisition)
            self.stepper.load(dict(old.saved()))
            self.stepper.put_records(old.device.download(old.records))

    def check_health(self) -> None:
        xp, velocity = self.stepper.xp, self.stepper.fields[: len(self.plan.scheme.physics.velocities), ...]
        ceiling = BLOWN_UP * (1 + self.shot.effort)
        is_sound = float(xp.max(velocity)) < ceiling and float(xp.min(velocity)) > -ceiling
        if self.plan.case.tiles.group.any(not is_sound):
            step = self.plan.scheme.step
            raise RunError(
                f"The run blew up between t = {self.healthy * step:.4g} and {self.completed * step:.4g} s. "
                "If a warning said that the medium gains energy, change Q as it advises. "
                "Otherwise try thicker absorbing layers or a shorter step."
            )
        self.healthy = self.completed

    def traces(self, steps: int | None = None) -> dict[str, Host]:
        """Returns each recorded field as `(receiver, time)`; or only the samples that so many `steps`
        settle."""
        rows = self._records.of_receivers(self.stepper)
        return traces_of(self.plan, self.shot, rows, self.initial, steps, self._machine.cores)

    def results(self) -> dict[str, Host]:
        """Returns the traces and the maps, by their names."""
        if self._number == 0:
            self._records.review_maps()
        return self.traces() | self._records.maps()

    def save(self, folder: OutputFolder, progress: Progress) -> None:
        stepper = self.stepper
        progress.shot, progress.steps, progress.scale = self._number, self.completed, self.shot.scale
        shared = self._records.saved(stepper) | {"earliest": np.array(self.snapshots.earliest)}
        folder.save(
            progress,
            shared.items(),
            chain(stepper.saved(), self.snapshots.saved(stepper.device)),
            stepper.layout.spans,
        )

    def restore(self, checkpoint: Path) -> None:
        stepper = self.stepper
        with open_checkpoint(checkpoint) as (progress, saved):
            if progress.parts or stepper.layout.parent:
                saved = Redivided(checkpoint, progress, saved, stepper.scheme)
            saved = upgraded(progress, saved, self.plan, self.shot)
            stepper.load(saved)
            self._records.load(stepper, saved)
            self.snapshots.load(stepper.device, saved)
        self.completed = self.healthy = progress.steps
