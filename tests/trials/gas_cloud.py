"""Migrate data from the BP gas model with and without compensation, and compare with the lossless image.

    python -m tests.trials.gas_cloud FOLDER [PICTURE]

FOLDER has vp.rsf, vp_smooth.rsf and qmodel.rsf. The middle 6 km are used, at 20 m, as a fluid. It exits 1 if
a reflector under the cloud does not come back to within 15%, and to within a cell of its place.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage, signal

import smoskit as sk
from smoskit.errors import quietly

COLUMNS, FREQUENCY = slice(240, 840, 2), 8.0
UNDER, DEEPER = slice(110, 190), 75
"""The cloud's columns, from 4.6 to 6.2 km; and the row of 1.5 km, below its gas."""


def images(folder: Path) -> tuple[xr.Dataset, np.ndarray]:
    """And the true speeds."""
    true, smooth, quality = (
        sk.read_model(folder / f"{name}.rsf")[COLUMNS, :340:2] for name in ("vp", "vp_smooth", "qmodel")
    )
    grid = sk.Grid(true.shape, 20, (10 * COLUMNS.start, 0))

    def case(vp: np.ndarray, qp: np.ndarray | None) -> sk.Case:
        return sk.Case(
            grid,
            sk.Medium(vp=vp, rho=1000, qp=qp, reference_frequency=FREQUENCY),
            sk.Explosion((3300, 20), sk.Ricker(FREQUENCY)),
            sk.Receivers.line((2400, 20), (8360, 20), 150, "pressure"),
            sk.Time(3.8, 0.008),
            shot_line=sk.ShotLine((470, 0), 10),
        )

    clear, lossy = (sk.run(case(true, qp)) for qp in (None, quality))
    found = {
        "lossless": sk.migrate(case(smooth, None), clear),
        "not compensated": sk.migrate(case(smooth, quality), lossy, compensate=False),
        "compensated": sk.migrate(case(smooth, quality), lossy),
    }
    # Waves that are scattered forwards leave a smooth haze, which is no reflector.
    return xr.Dataset({name: each - ndimage.gaussian_filter(each, 5) for name, each in found.items()}), true


def reflectors(true: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """The speed below each that runs under the whole cloud, and the row of that in each column."""
    for speed in np.unique(true[UNDER, DEEPER:]):
        rows = np.argmax(true[UNDER] >= speed, axis=1)
        if rows.min() > DEEPER:
            yield float(speed), rows


def main(folder: str, picture: str | None = None) -> int:
    with quietly():
        found, true = images(Path(folder))
    if picture:
        sk.plot.fields(found * found.z**2).savefig(picture)
    passed = []
    for speed, rows in reflectors(true):
        window = rows[:, None] + np.arange(-5, 5)
        clear, dim, restored = (np.take_along_axis(each.values[UNDER], window, 1) for each in found.values())
        shift = int(np.argmax(signal.correlate(restored, clear)[len(clear) - 1])) - clear.shape[1] + 1
        dimmed, kept = (np.ptp(each.mean(axis=0)) / np.ptp(clear.mean(axis=0)) for each in (dim, restored))
        passed.append(abs(kept - 1) < 0.15 and shift == 0)
        print(
            f"{'ok' if passed[-1] else 'FAIL':<6}top of {speed:.0f} m/s, at {20 * rows.mean():.0f} m: "
            f"{dimmed:.2f} without compensation, {kept:.2f} with it, {shift} cells off"
        )
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
