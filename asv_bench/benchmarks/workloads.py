"""The cases that the benchmarks and the scripts time."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from timeit import timeit
from typing import Any
from unittest import mock

import numpy as np

import smoskit as sk
from smoskit.backends.active_region import ActiveRegion
from smoskit.backends.machine import Machine
from smoskit.engine.loop import TimeLoop
from smoskit.plan.plan import make_plan

LAYER = 20
SMOKE = bool(os.environ.get("SMOSKIT_SMOKE"))
warnings.simplefilter("ignore", sk.InputWarning)  # the paper's case and the very short runs draw some


def heterogeneous(cells: tuple[int, ...], variables: int = 4, fluid: bool = False, **solver: Any) -> sk.Case:
    """`cells` includes the absorbing layers. Every property is an array, and 0 variables is lossless."""
    shape = tuple(min(size - 2 * LAYER, 24) if SMOKE else size - 2 * LAYER for size in cells)
    vp = 3000 + 300 * np.random.default_rng(0).random(shape, np.float32)
    losses = {"qp": vp / 60, "qs": vp / 100} if variables else {}
    medium = sk.Medium(vp=vp, vs=None if fluid else vp / 1.8, rho=0.7 * vp, reference_frequency=10, **losses)
    middle = 5.0 * np.array(shape) - 3
    source = sk.Explosion(middle, sk.Ricker(10))
    receivers = sk.Receivers.line(middle / 2, middle, 10)
    return sk.Case(
        sk.Grid(shape, 10),
        medium,
        source,
        receivers,
        sk.Time(1),
        sk.Boundary(absorbing_cells=LAYER),
        solver={"memory": sk.Fitted(variables=variables or None), **solver},
    )


def hilly(case: sk.Case, ground: str) -> sk.Case:
    """With a "flat" free surface, or "hills" of 20°; or with a "flat floor" or such a "ridge" under water."""
    grid = case.grid
    waves = np.sin(2 * np.pi * grid.nodes(0) / 500).reshape(-1, *[1] * (grid.ndim - 2))
    relief = np.broadcast_to(np.tan(np.radians(20)) * 500 / (2 * np.pi) * waves, grid.shape[:-1])
    relief = relief * (ground in ("hills", "ridge"))
    if ground in ("flat", "hills"):
        top = {"topography": relief - relief.min()} if relief.any() else {}
        return case.replace(boundary=case.boundary.replace(free_surface=True, **top))
    floor = relief + 10 * (grid.shape[-1] // 3) + 5
    wet, water = grid.nodes(-1) < floor[..., None], {"vp": 1500, "vs": 0, "rho": 1000}
    values = {key: np.where(wet, value, getattr(case.medium, key)) for key, value in water.items()}
    medium = case.medium.replace(**values, sea_floor=floor if relief.any() else None)
    return case.replace(medium=medium, boundary=case.boundary.replace(free_surface=True))


def anisotropic(case: sk.Case, kind: str) -> sk.Case:
    """With arrays of Thomsen's parameters: "upright", or "tilted" by arrays of angles too."""
    share = case.medium.vp / 3000
    angles = {"tilt": 30 * share} | ({"azimuth": 20 * share} if case.grid.ndim == 3 else {})
    thomsen = {"epsilon": 0.2 * share, "delta": 0.1 * share, "gamma": 0.1 * share}
    return case.replace(medium=case.medium.replace(**thomsen, **(angles if kind == "tilted" else {})))


@contextmanager
def every_cell() -> Iterator[None]:
    """Makes a short run update all cells and touch all pages of its state, as a long one would."""
    with (
        mock.patch.object(ActiveRegion, "everywhere", True),
        mock.patch("smoskit.acquisition.dependence.WORTHWHILE", np.inf),
    ):
        yield


def machine_or_skip(**options: Any) -> Machine:
    """asv skips a benchmark whose set-up raises NotImplementedError."""
    machine = Machine(**options)
    try:
        machine.open()
    except sk.InputError as error:
        raise NotImplementedError(error.reason) from None
    return machine


class Running:
    """A time loop with motion of size `fill` in every cell, whose steps can be taken without end."""

    def __init__(self, case: sk.Case, machine: Machine, fill: float = 1.0) -> None:
        self._device = machine.open()
        self.stepper = TimeLoop(make_plan(case, machine.dtype), 0, machine, lambda *frame: None).stack.top
        layout = self.stepper.layout
        self.cells = int(np.prod(layout.cells))
        noise = np.random.default_rng(1).standard_normal(layout.cells, np.float32)
        for velocity in self.stepper.scheme.physics.velocities:
            self.stepper.put_field(velocity, fill * noise)
        self.advance(2)

    def cost(self) -> float:
        """Seconds for a step of one cell."""
        steps = 1 if SMOKE else max(10**7 // self.cells, 8)
        return timeit(lambda: self.advance(steps), number=1) / self.cells / steps

    def advance(self, steps: int) -> None:
        program, most = self.stepper.programs.step, self.stepper.acquisition.steps
        for done in range(0, steps, most):
            self.stepper.advance(program, 0, min(most, steps - done) * len(program))
        self._device.synchronize()
