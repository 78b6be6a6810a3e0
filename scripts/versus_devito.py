"""Devito's viscoelastic example and smoskit in turn: the same grid with its absorbing layers, order 8,
float32, two threads, arrays for every property, and a source. Rates are medians of the rounds.

    python -m scripts.versus_devito [--devito-python PATH] [--rounds N]
"""

import argparse
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import median

import numba
import numpy as np

from asv_bench.benchmarks.workloads import Running, heterogeneous
from scripts.timing import seconds
from smoskit.kernels.machine import Machine
from smoskit.typing import Host

THREADS = 2
ROW = "{:<14}{:>10}{:>8}{:>9}{:>7}{:>12}{:>14}"
GRIDS = {(512, 512): 300, (2000, 2000): 30, (160, 160, 160): 12}


@numba.njit(parallel=True)
def _add(into: Host, values: Host) -> None:
    for index in numba.prange(len(into)):
        into[index] += values[index]


def bandwidth() -> float:
    """Bytes a second, read and written, for `a += b` on arrays far larger than the caches."""
    numba.set_num_threads(THREADS)
    arrays = np.ones((2, 2**26), np.float32)
    return 12 * 2**26 / min(seconds(partial(_add, *arrays)) for _ in range(8))


def bytes_moved(ndim: int, variables: int) -> int:
    """A cell and step, if each array passes once through each phase. The absorbing layers add to it."""
    stresses = ndim * (ndim + 1) // 2
    kick = stresses + 2 * ndim + ndim
    drift = ndim + 2 * stresses * (1 + variables) + 2 * (2 + stresses - ndim)
    return 4 * (kick + drift)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--devito-python", default=sys.executable)
    parser.add_argument("--rounds", type=int, default=7)
    arguments, limit = parser.parse_args(), bandwidth()
    print(f"Memory bandwidth {limit / 1e9:.1f} GB/s. Rates are in million cell updates a second.")
    print(ROW.format("grid", "variables", "Devito", "smoskit", "ratio", "range", "of bandwidth"))
    environment = os.environ | {"DEVITO_LANGUAGE": "openmp", "OMP_NUM_THREADS": str(THREADS)}
    environment.pop("GOMP_SPINCOUNT", None)  # smoskit's own setting
    for cells, steps in GRIDS.items():
        ours = {
            variables: Running(heterogeneous(cells, variables), Machine(threads=THREADS))
            for variables in (4, 1)
        }
        command = [
            arguments.devito_python,
            "-W",
            "ignore",
            str(Path(__file__).with_name("devito_worker.py")),
            *map(str, (steps, *cells)),
        ]
        rates: dict[int, list[float]] = {0: [], 4: [], 1: []}
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
        ) as devito:
            assert devito.stdin and devito.stdout
            for _ in range(1 + arguments.rounds):
                print(file=devito.stdin, flush=True)
                rates[0].append(
                    float(
                        devito.stdout.readline()
                        or sys.exit("Devito failed. Try: pip install devito scipy pytest")
                    )
                )
                time.sleep(0.1)  # until its threads stop spinning
                for variables, running in ours.items():
                    rates[variables].append(running.cells * steps / seconds(partial(running.advance, steps)))
        for variables in ours:
            theirs, mine = rates[0][1:], rates[variables][1:]
            ratios = np.divide(mine, theirs)
            share = median(mine) * bytes_moved(len(cells), variables) / limit
            name = "×".join(map(str, cells))
            spread = f"{ratios.min():.2f}–{ratios.max():.2f}"
            figures = (round(median(theirs) / 1e6), round(median(mine) / 1e6), f"{np.median(ratios):.2f}")
            print(ROW.format(name, variables, *figures, spread, f"{share:.0%}"), flush=True)


if __name__ == "__main__":
    main()
