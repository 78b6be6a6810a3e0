"""Peak memory, set-up included."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

import smoskit as sk

from .workloads import every_cell, heterogeneous


def _short_run(cells: tuple[int, ...]) -> None:
    with every_cell():
        sk.run(heterogeneous(cells).replace(time=sk.Time(0.03)))


def peak_bytes() -> int:
    """Not `ru_maxrss`, which a process inherits from the one that started it."""
    status = Path("/proc/self/status")
    if not status.exists():
        raise NotImplementedError("the peak is read from Linux's /proc")
    return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])


def _growth(side: int) -> float:
    _short_run((44, 44, 44))  # loads the libraries and the kernels
    before = psutil.Process().memory_info().rss
    _short_run((side,) * 3)
    return (peak_bytes() - before) / side**3


def bytes_per_cell(side: int) -> float:
    """The growth of a fresh process for a cube with four variables, the model's own arrays included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return float(pool.submit(_growth, side).result())


class Memory:
    param_names = ("side",)
    params = ([100, 216],)
    timeout = 600

    def track_bytes_per_cell(self, side: int) -> float:
        return float(_growth(side))

    track_bytes_per_cell.unit = "bytes"  # type: ignore[attr-defined]
