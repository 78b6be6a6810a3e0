"""Whole `smoskit run` commands and Devito's viscoelastic example, in turn.

Both have the same grid with its absorbing layers, order 8, float32, two threads, and arrays for every
property. smoskit's rate is from a long run less a short one, so that start-up cancels. Its medium is rough
and its sources and receivers are scattered, so that no cell is left out. Rates are medians of the rounds.

    python -m asv_bench.comparisons.versus_devito [--devito-python PATH] [--rounds N] [--tilted]

With --tilted, smoskit's medium is a tilted shale, and Devito's is that of its TTI example. That one is
lossless and pseudo-acoustic, with two fields and no S waves.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import tomli_w

from asv_bench.benchmarks.workloads import LAYER
from asv_bench.comparisons.timing import seconds

THREADS, SOURCES, SHORT, STEP = 2, 150, 100, 1e-3
ROW = "{:<14}{:>8}{:>9}{:>7}{:>12}"
GRIDS = {(512, 512): 3000, (2000, 2000): 300, (160, 160, 160): 90}
"""With the steps that are timed."""


def write_case(folder: Path, cells: tuple[int, ...], steps: int, tilted: bool) -> Path:
    shape, generator = [size - 2 * LAYER for size in cells], np.random.default_rng(0)
    medium: dict[str, float] = {"vp": 3000, "vs": 1700, "rho": 2200, "qp": 60, "qs": 35}
    if tilted:
        medium |= {"epsilon": 0.2, "delta": 0.1, "gamma": 0.1, "tilt": 30, "azimuth": 20 * (len(cells) - 2)}
    for name, value in medium.items():
        np.save(folder / f"{name}.npy", value * generator.uniform(1, 1.1, shape).astype(np.float32))
    places = generator.uniform(0, 10 * (np.array(shape) - 1), (SOURCES, len(shape))).tolist()
    wavelet = {"kind": "ricker", "frequency": 20}
    case = {
        "grid": {"shape": shape, "spacing": 10},
        "medium": {name: f"{name}.npy" for name in medium} | {"reference_frequency": 15},
        "sources": [{"kind": "explosion", "position": place, "wavelet": wavelet} for place in places],
        "receivers": {"positions": places},
        "time": {"duration": steps * STEP, "step": STEP},
        "boundary": {"absorbing_cells": LAYER},
        "solver": {"memory": {"variables": 4}},
    }
    (path := folder / f"{steps}.toml").write_text(tomli_w.dumps(case), encoding="utf-8")
    return path


def run_seconds(case: Path) -> float:
    flags = ["--out", str(case.with_suffix("")), "--overwrite", "--threads", str(THREADS)]
    command = [sys.executable, "-m", "smoskit", "run", str(case), *flags]
    return seconds(partial(subprocess.run, command, check=True, capture_output=True))


def rates(
    cells: tuple[int, ...], steps: int, python: str, rounds: int, tilted: bool
) -> list[tuple[float, float]]:
    """Devito's and smoskit's in each round, in million cell updates a second."""
    worker = Path(__file__).with_name("devito_worker.py")
    command = [python, "-W", "ignore", str(worker), *map(str, (steps // 2, int(tilted), *cells))]
    environment = os.environ | {"DEVITO_LANGUAGE": "openmp", "OMP_NUM_THREADS": str(THREADS)}
    pipe, found = subprocess.PIPE, []
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as devito,
    ):
        assert devito.stdin and devito.stdout
        short, long = (write_case(Path(folder), cells, count, tilted) for count in (SHORT, SHORT + steps))
        for _ in range(rounds):
            print(file=devito.stdin, flush=True)
            theirs = devito.stdout.readline() or sys.exit(
                "Devito failed. Try: pip install devito scipy pytest"
            )
            ours = math.prod(cells) * steps / (run_seconds(long) - run_seconds(short))
            found.append((float(theirs) / 1e6, ours / 1e6))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--devito-python", default=sys.executable)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--tilted", action="store_true")
    arguments = parser.parse_args()
    print(ROW.format("grid", "Devito", "smoskit", "ratio", "range"))
    for cells, steps in GRIDS.items():
        theirs, ours = np.transpose(
            rates(cells, steps, arguments.devito_python, arguments.rounds, arguments.tilted)
        )
        ratios = ours / theirs
        figures = (round(median(theirs)), round(median(ours)), f"{median(ratios):.2f}")
        spread = f"{ratios.min():.2f}–{ratios.max():.2f}"
        print(ROW.format("×".join(map(str, cells)), *figures, spread), flush=True)


if __name__ == "__main__":
    main()
