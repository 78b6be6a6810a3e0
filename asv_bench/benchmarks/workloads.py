"""The cases that the benchmarks and the scripts time."""

import warnings
from typing import Any

import numpy as np

import smoskit as sk
from smoskit.backend import Engine
from smoskit.engine.loop import TimeLoop
from smoskit.plan.plan import make_plan

LAYER = 20
warnings.simplefilter("ignore", sk.InputWarning)  # the paper's case and the very short runs draw some


def heterogeneous(cells: tuple[int, ...], variables: int = 4, fluid: bool = False, **solver: Any) -> sk.Case:
    """`cells` includes the absorbing layers. Every property is an array, and 0 variables is lossless."""
    shape = tuple(size - 2 * LAYER for size in cells)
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
        solver={"memory": sk.Fitted(variables=variables or None), **solver},
    )


def engine_or_skip(**options: Any) -> Engine:
    """asv skips a benchmark whose set-up raises NotImplementedError."""
    engine = Engine(**options)
    try:
        engine.open()
    except sk.InputError as error:
        raise NotImplementedError(error.reason) from None
    return engine


class Running:
    """A time loop with motion of size `fill` in every cell, whose steps can be taken without end."""

    def __init__(self, case: sk.Case, engine: Engine, fill: float = 1.0) -> None:
        self._device = engine.open()
        self._loop = TimeLoop.of(make_plan(case, engine.dtype), 0, engine, lambda *frame: None)
        layout, fields = self._loop.stepper.layout, self._loop.stepper.state.fields
        self.cells = int(np.prod(layout.cells))
        noise = np.random.default_rng(1).standard_normal(layout.cells, np.float32)
        for axis in range(layout.ndim):
            fields[(axis, *layout.interior)] = self._device.upload(fill * noise)
        self.advance(2)

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            self._loop.completed %= 100
            self._loop.step()
        self._device.synchronize()
