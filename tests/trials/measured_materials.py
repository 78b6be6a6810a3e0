"""Run each material of Thomsen's (1986) table, upright and tilted, and exit 1 if one grows or a rock echoes.

    python -m tests.trials.measured_materials FILE [--ndim 3] [--every N]

The media are lossless, as loss would hide both faults, and have a free surface and default edges. Growth is
the largest motion in the last third of 20,000 steps over that in the third before. The echo is the misfit
against a grid whose edges are too far away to be heard, in 2-D.
"""

import argparse
import csv
import sys
from pathlib import Path

import numpy as np

import smoskit as sk
from smoskit.diagnostics.verify import misfit
from smoskit.errors import quietly

STEPS, TILTS, ROCKS, SPACING = 20_000, (0, 40), 44, 10.0
NODES = 7
"""To the shortest wave."""
COLUMNS = {"vp": "vp0_m_s", "vs": "vs0_m_s", "rho": "rho_kg_m3"} | {
    key: key for key in ("epsilon", "delta", "gamma")
}


def case_of(medium: sk.Medium, ndim: int) -> sk.Case:
    grid = sk.Grid((61, 41) if ndim == 2 else (12, 12, 12), SPACING)
    end = np.array(grid.end)
    case = sk.Case(
        grid,
        medium,
        sk.Force(0.31 * end, np.arange(1, ndim + 1), sk.Ricker(1)),
        sk.Receivers(
            [0.9 * end * (np.arange(ndim) < ndim - 1), 0.9 * end, 0.05 * end + 0.7 * end * np.eye(ndim)[-1]]
        ),
        sk.Time(1),
        {"free_surface": True} | ({"absorbing_cells": 20} if ndim == 3 else {}),
    )
    slowest = float(case.elasticity.speeds[1].min())
    wavelet = sk.Ricker(slowest / (2.5 * NODES * SPACING))
    time = sk.Time(2 * wavelet.delay + 1.5 * float(np.linalg.norm(end)) / slowest)
    return case.replace(sources=case.sources[0].replace(wavelet=wavelet), time=time)


def growth(case: sk.Case) -> float:
    step = sk.check(case).time_step
    motion = np.abs(sk.run(case.replace(time=sk.Time(STEPS * step, 5 * step))).traces.vx.values).max(axis=0)
    first, middle, last = (part.max() for part in np.array_split(motion, 3))
    return float(last / max(middle, 1e-5 * first))


def echo(case: sk.Case) -> float:
    summary = sk.check(case)
    margin = int(summary.speed_range[1] * case.time.duration / 2 / SPACING)
    wide = sk.Grid(np.add(case.grid.shape, (2 * margin, margin)), SPACING, (-margin * SPACING, 0))
    case = case.replace(time=case.time.replace(step=summary.time_step))
    return misfit(sk.run(case).traces, sk.run(case.replace(grid=wide)).traces, case.recorded)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--ndim", type=int, default=2, choices=(2, 3))
    parser.add_argument("--every", type=int, default=1)
    arguments, passed = parser.parse_args(), []
    rows = list(enumerate(csv.DictReader(arguments.file.read_text(encoding="utf-8").splitlines())))
    for number, row in rows[:: arguments.every]:
        for tilt in TILTS:
            values = {key: float(row[column]) for key, column in COLUMNS.items()}
            medium = sk.Medium(**values, tilt=tilt, azimuth=25 * (arguments.ndim == 3))
            with quietly():
                case = case_of(medium, arguments.ndim)
                grown, echoed = growth(case), echo(case) if arguments.ndim == 2 else 0.0
            passed.append(grown <= 1.05 and (echoed < 0.01 or number >= ROCKS))
            verdict = "ok" if passed[-1] else "FAIL"
            print(
                f"{verdict:<6}{row['name']:<44}{tilt:>3}°  growth {grown:.2f}  echo {echoed:.2%}", flush=True
            )
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
