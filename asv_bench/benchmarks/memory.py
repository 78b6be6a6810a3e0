"""Peak memory, set-up included."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import psutil

import smoskit as sk

from .workloads import heterogeneous


def _short_run(cells: tuple[int, ...]) -> None:
    case = heterogeneous(cells)
    sk.run(case.replace(time=sk.Time(0.002), sources=case.sources[0].replace(wavelet=sk.Gaussian(0.02, 0))))


def _growth(side: int) -> float:
    import warnings

    warnings.simplefilter("ignore", sk.InputWarning)
    _short_run((44, 44, 44))  # loads the libraries and the kernels
    before = psutil.Process().memory_info().rss
    _short_run((side,) * 3)
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        - before
    ) / side**3


def bytes_per_cell(side: int) -> float:
    """The growth of a fresh process for a cube with four variables, the model's own arrays included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return float(pool.submit(_growth, side).result())


class Memory:
    param_names = ("side",)
    params = ([100, 160],)

    def peakmem_run(self, side: int) -> None:
        _short_run((side,) * 3)

    def track_bytes_per_cell(self, side: int) -> float:
        return float(_growth(side))

    track_bytes_per_cell.unit = "bytes"  # type: ignore[attr-defined]
