"""The time of a gradient over that of a run, and its memory."""

import os
from functools import partial
from statistics import median
from timeit import timeit

import numpy as np

import smoskit as sk

from .workloads import SMOKE, heterogeneous

NAMES = ["vp", "vs", "inverse_qp", "inverse_qs"]


def shot(cells: tuple[int, ...], steps: int) -> tuple[sk.Case, dict[str, np.ndarray]]:
    """A lossy solid, and data of noise."""
    case = heterogeneous(cells).replace(time=sk.Time(1.3e-3 * steps, 0.004, 1.3e-3))
    shape = (10, int(case.time.duration / 0.004 + 1e-6) + 1)
    return case, dict.fromkeys(case.recorded, 1e-15 * np.random.default_rng(0).standard_normal(shape))


class Cost:
    param_names = ("share_of_the_field_held",)
    params = ([1.0, 0.1],)
    timeout = 600

    def track_time_over_a_run(self, share: float) -> float:
        case, data = shot((340, 340), 600 if SMOKE else 3000)
        cost = sk.check(case, parameters=NAMES).gradient
        assert cost is not None
        budget = None if share == 1 else share * cost.whole_bytes
        gradient = partial(sk.gradient, case, data, NAMES, memory_budget=budget)
        return median(
            timeit(gradient, number=1) / timeit(partial(sk.run, case), number=1)
            for _ in range(1 if SMOKE else 3)
        )

    track_time_over_a_run.unit = "ratio"  # type: ignore[attr-defined]


class Memory:
    """It takes ten minutes, so it runs only if SMOSKIT_LONG is set."""

    timeout = 3600

    def setup(self) -> None:
        if not os.environ.get("SMOSKIT_LONG"):
            raise NotImplementedError

    def peakmem_160_cubed_over_1000_steps_under_a_budget_of_5_5_gb(self) -> None:
        sk.gradient(*shot((160, 160, 160), 1000), NAMES, memory_budget=5.5e9)
