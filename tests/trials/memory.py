"""Compares the memory that `check` foresees with the true peak of a run, for cases with much of one thing.

Each case runs in a process of its own. The peak is counted from where a tiny run of the same kind leaves it.
The runs are short, so they are made to touch every cell, as a longer one would.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import smoskit as sk
from asv_bench.benchmarks.workloads import every_cell

LIMIT = 0.25
ROCK = {"vp": 3000.0, "vs": 1700.0, "rho": 2200.0, "qp": 80.0, "qs": 40.0, "reference_frequency": 10}


def block(shape, size, duration=0.1, **changes):
    grid = sk.Grid([max(int(each * size), 24) for each in shape], 10.0)
    middle = tuple(np.array(grid.end) / 2)
    tables = {
        "medium": sk.Medium(**ROCK),
        "sources": sk.Explosion(middle, sk.Ricker(15)),
        "receivers": sk.Receivers([np.array(grid.end) / 3]),
        "time": sk.Time(duration if size == 1 else 0.1),
        "boundary": sk.Boundary(free_surface=True),
    }
    return sk.Case(grid, **tables | {key: make(grid) for key, make in changes.items()})


def scattered(grid, count):
    return np.random.default_rng(0).uniform(0.1, 0.9, (count, grid.ndim)) * grid.end


def rough(grid):
    noise = 1 + 0.05 * np.random.default_rng(0).random(grid.shape, np.float32)
    return sk.Medium(**ROCK | {key: ROCK[key] * noise for key in ("vp", "vs", "rho")})


def hills(grid):
    heights = 30 + 20 * np.sin(np.add.outer(grid.nodes(0), grid.nodes(1)) / 150)
    return sk.Boundary(topography=heights)


def receivers(count, **keys):
    return lambda grid: sk.Receivers(scattered(grid, count), **keys)


def moments(count, distinct=False):
    def make(grid):
        tensor = np.ones((grid.ndim, grid.ndim)) + np.diag(np.arange(grid.ndim))
        places = enumerate(scattered(grid, count))
        return [sk.Moment(place, tensor, sk.Ricker(15, 0.1 + 1e-6 * n * distinct)) for n, place in places]

    return make


def fibre(grid):
    path = np.array([(0.1, 0.1, 0.1), (0.9, 0.8, 0.5), (0.1, 0.9, 0.9)]) * grid.end
    return sk.Receivers(fibre=sk.Fibre(path=path, spacing=0.25, gauge_length=20))


CUBE, SMALL = (150, 150, 120), (50, 50, 40)
CASES = {
    "uniform": lambda s: block(CUBE, s),
    "arrays": lambda s: block(CUBE, s, medium=rough),
    "hills": lambda s: block(CUBE, s, boundary=hills),
    "snapshots": lambda s: block(CUBE, s, snapshots=lambda grid: sk.Snapshots(interval=0.02)),
    "receivers in 3-D": lambda s: block(SMALL, s, receivers=receivers(int(2e4 * s) + 1)),
    "strains in 3-D": lambda s: block(
        SMALL, s, receivers=receivers(int(8e3 * s) + 1, record=["exx", "pressure"])
    ),
    "long records": lambda s: block((100, 100), s, 3.0, receivers=receivers(int(1e4 * s) + 1)),
    "a fibre": lambda s: block(SMALL, s, receivers=fibre),
    "sources in 3-D": lambda s: block(SMALL, s, sources=moments(int(1e4 * s) + 1)),
    "wavelets in 2-D": lambda s: block((100, 100), s, 3.0, sources=moments(int(5e3 * s) + 1, True)),
    "a map of the ground": lambda s: block(
        (250, 250, 24), s, 0.3, maps=lambda grid: sk.Maps(["pga", "pgv_z"])
    ),
    "a map of pressure": lambda s: block((90, 90, 70), s, 0.3, maps=lambda grid: sk.Maps("peak_pressure")),
}


def status(key):
    line = next(each for each in Path("/proc/self/status").read_text().split("\n") if each.startswith(key))
    return 1024 * int(line.split()[1])


@every_cell()
def measure(name):
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        sk.run(CASES[name](0.01), out=Path(folder) / "small", threads=1)
        Path("/proc/self/clear_refs").write_text("5")
        before = status("VmRSS")
        sk.run(case := CASES[name](1), out=Path(folder) / "large", threads=1)
        peak = status("VmHWM") - before
    said = sk.check(case, threads=1).memory_bytes
    print(f"{name:<22}{peak / 1e6:>7.0f} MB, foreseen {said / 1e6:>6.0f} MB: {said / peak - 1:+.0%}")
    return abs(said / peak - 1) <= LIMIT


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(not measure(sys.argv[1]))
    sys.exit(max(subprocess.run([sys.executable, "-m", __spec__.name, name]).returncode for name in CASES))
