"""One shot on several MPI ranks, against one process. As a script, it is one such run.

It has 100³ nodes; or 200³ if SMOSKIT_LONG is set, which takes five minutes and 4 GB.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import smoskit as sk
from smoskit.engine.loop import TimeLoop

from .memory import peak_bytes
from .workloads import SMOKE, every_cell, heterogeneous

SIDE, STEPS = 24 if SMOKE else 200 if os.environ.get("SMOSKIT_LONG") else 100, 24


def _run(folder: Path, threads: int) -> dict[str, Any]:
    """The greatest peak of any rank, the seconds in the steps, and some traces."""
    from mpi4py import MPI

    seconds, step = [0.0], TimeLoop.step

    def timed(loop: TimeLoop, count: int = 1) -> None:
        if not loop.completed:  # motion everywhere, so that no cell is skipped, and a step that compiles
            loop.stack.top.put_field("vx", np.ones(loop.stack.top.layout.cells, np.float32))
            return step(loop, count)
        start = time.perf_counter()
        step(loop, count)
        seconds[0] += time.perf_counter() - start

    TimeLoop.step = timed  # type: ignore[method-assign, assignment]
    medium = sk.Medium(**{path.stem: path for path in folder.glob("*.npy")}, reference_frequency=10)
    across = sk.Receivers.line((0, 0, 0), [10 * (SIDE - 1)] * 3, 9)
    case = heterogeneous((44, 44, 44)).replace(grid=sk.Grid((SIDE,) * 3, 10), medium=medium, receivers=across)
    case = case.replace(time=sk.Time(STEPS * 1e-3, 2e-3, 1e-3))
    with every_cell():
        result = sk.run(case, comm=MPI.COMM_WORLD, threads=threads)
    return {
        "bytes": MPI.COMM_WORLD.allreduce(peak_bytes(), MPI.MAX),
        "seconds": seconds[0],
        "traces": result.traces.vx.values.tolist(),
    }


class Ranks:
    timeout = 1800

    def setup_cache(self) -> dict[str, list[dict[str, float]]]:
        launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
        if not launcher or "comm" not in sk.check.__code__.co_varnames:
            raise NotImplementedError("MPI is missing")
        runs: dict[str, list[dict[str, float]]] = {"1": [], "2": [], "4": []}
        with tempfile.TemporaryDirectory() as folder:
            for name, values in heterogeneous((SIDE + 40,) * 3).medium.fields.items():
                if np.ndim(values):
                    np.save(Path(folder, name), values)
            for ranks in "124" if SMOKE else "12124":
                script = ["-m", "benchmarks.ranks", folder, "2" if ranks == "1" else "1"]
                command = [launcher, "-n", ranks, sys.executable, *script]
                output = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True)
                runs[ranks].append(json.loads(output.splitlines()[0]))
        return runs

    def track_peak_of_2_ranks_over_one_process(self, runs: Any) -> float:
        return runs["2"][0]["bytes"] / runs["1"][0]["bytes"]

    def track_peak_of_4_ranks_over_one_process(self, runs: Any) -> float:
        return runs["4"][0]["bytes"] / runs["1"][0]["bytes"]

    def track_difference_of_4_ranks_from_one_process(self, runs: Any) -> float:
        """Never less than 1e-6, so that the rounding of single precision does not count as a regression."""
        one, four = (np.array(runs[ranks][0]["traces"]) for ranks in "14")
        return max(float(np.abs(four - one).max() / np.abs(one).max()), 1e-6)

    def track_time_of_2_ranks_over_2_threads(self, runs: Any) -> float:
        return median(two["seconds"] / one["seconds"] for one, two in zip(runs["1"], runs["2"], strict=True))


if __name__ == "__main__":
    sys.stdout.write(json.dumps(_run(Path(sys.argv[1]), int(sys.argv[2]))) + "\n")
