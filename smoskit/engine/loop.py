"""The time loop."""

from collections.abc import Mapping

import numpy as np

from smoskit.backend import Engine
from smoskit.engine.snapshots import Camera, FrameSink
from smoskit.errors import RunError
from smoskit.plan.initial import initial_state
from smoskit.plan.plan import Plan
from smoskit.plan.shot import ShotPlan, plan_shot
from smoskit.scheme.stepper import Stepper
from smoskit.typing import Host

HEALTH_INTERVAL = 200
"""Steps between checks for a blow-up. On a GPU each check waits for the device."""
BLOWN_UP = 1e9
"""No stable run makes the state larger than this times all that the sources have put in."""


class TimeLoop:
    """One shot on its way. `completed` counts the steps taken."""

    def __init__(self, plan: Plan, shot: ShotPlan, stepper: Stepper, sink: FrameSink) -> None:
        self.plan, self.shot, self.stepper = plan, shot, stepper
        self.initial = initial_state(plan)
        self.camera = Camera(plan, shot, stepper, self.initial, sink)
        self.completed = self.healthy = 0
        self._late = False
        splitting, acquisition = plan.scheme.splitting, shot.acquisition
        self._stages = list(zip(splitting.kicks, splitting.drifts, strict=True))
        self._ceiling = BLOWN_UP * (
            1 + sum(float(np.abs(each.series).sum()) for each in (acquisition.forces, acquisition.moments))
        )

    @classmethod
    def of(cls, plan: Plan, number: int, engine: Engine, sink: FrameSink) -> "TimeLoop":
        shot = plan_shot(plan, number)
        return cls(plan, shot, engine.stepper(plan.scheme, shot.acquisition), sink)

    def saved_arrays(self) -> dict[str, Host]:
        """All that `restore` needs, besides the number of steps."""
        state = {
            f"state_{index}": self.stepper.device.download(array)
            for index, array in enumerate(self.stepper.state.arrays())
        }
        return state | {f"earlier_{name}": values for name, values in self.camera.earlier.items()}

    def restore(self, steps: int, saved: Mapping[str, Host]) -> None:
        for index, array in enumerate(self.stepper.state.arrays()):
            array[...] = self.stepper.device.upload(saved[f"state_{index}"].reshape(array.shape))
        self.camera.earlier = {
            key.removeprefix("earlier_"): saved[key] for key in saved if key.startswith("earlier_")
        }
        self.completed = self.healthy = steps

    def start(self) -> None:
        """Set the state at t = 0, and take back the kick with which the first step closes an earlier one."""
        stepper, layout, rule = self.stepper, self.plan.mesh.layout, self.plan.scheme.rule
        if initial := self.initial:
            for component, values in initial.fields.items():
                stepper.state.fields[(component, *layout.interior)] = stepper.device.upload(
                    values / self.shot.scale
                )
            for mode, strain in enumerate(initial.modes):
                for term, share in enumerate(initial.remaining[: rule.shear_terms if mode else None]):
                    stepper.set_memory(mode, term, strain * (share / self.shot.scale))
        stepper.drift(0.0, 0)
        stepper.kick(-self.plan.scheme.splitting.closing_kick, 0)
        self._observe(-1)

    def run(self) -> None:
        """All of it, with no checkpoints."""
        self.start()
        while self.completed < self.shot.acquisition.steps:
            self.step()

    def step(self) -> None:
        if not self._late and self.completed >= self.plan.scheme.late_step:
            self._late = True
            self.stepper.set_layers(late=True)
        substep = 1 + self.completed * len(self._stages)
        for stage, (kick, drift) in enumerate(self._stages):
            self.stepper.kick(kick, substep + stage)
            if stage == 0:
                self._observe(self.completed)
            self.stepper.drift(drift, substep + stage)
        self.completed += 1
        if self.completed % HEALTH_INTERVAL == 0 or self.completed == self.shot.acquisition.steps:
            self.check_health()

    def check_health(self) -> None:
        xp, velocity = self.stepper.xp, self.stepper.state.fields[: self.plan.mesh.layout.ndim, ...]
        if not (float(xp.max(velocity)) < self._ceiling and float(xp.min(velocity)) > -self._ceiling):
            step = self.plan.scheme.step
            raise RunError(
                f"The run blew up between t = {self.healthy * step:.4g} and {self.completed * step:.4g} s. "
                "If a warning said that the bulk modulus gains energy, lower Qp as it advises. "
                "Otherwise try thicker absorbing layers or a shorter step."
            )
        self.healthy = self.completed

    def _observe(self, step: int) -> None:
        self.stepper.record(step + 1)
        self.camera.observe(step)
