"""Timing on a machine whose speed drifts."""

import time
from collections.abc import Callable
from statistics import median


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def ratio(slow: Callable[[], object], fast: Callable[[], object], rounds: int = 9) -> float:
    """The median ratio of two times, taken in turn."""
    return median(seconds(slow) / seconds(fast) for _ in range(rounds))
