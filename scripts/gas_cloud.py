"""Migrate data from the BP gas model with and without compensation, and compare with the lossless image.

    python -m scripts.gas_cloud FOLDER [PICTURE]

FOLDER has vp.rsf, vp_smooth.rsf and qmodel.rsf. The middle 6 km are used, at 20 m, as a fluid. It exits 1 if a
reflector under the cloud does not come back to within 15%, and to within a cell of its place.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage, signal

import smoskit as sk
from smoskit.errors import quietly

COLUMNS, UNDER = slice(240, 840, 2), {"x": slice(4600, 6200), "z": slice(1900, 3200)}
WINDOWS, FREQUENCY = 4, 8.0


def images(folder: Path) -> xr.Dataset:
    true, smooth, quality = (sk.read_model(folder / f"{name}.rsf")[COLUMNS, :340:2] for name in ("vp", "vp_smooth", "qmodel"))
    grid = sk.Grid(true.shape, 20, (10 * COLUMNS.start, 0))

    def case(vp: np.ndarray, qp: np.ndarray | None) -> sk.Case:
        return sk.Case(
            grid,
            sk.Medium(vp=vp, rho=1000, qp=qp, reference_frequency=FREQUENCY),
            sk.Explosion((3300, 20), sk.Ricker(FREQUENCY)),
            sk.Receivers.line((2400, 20), (8360, 20), 150, "pressure"),
            sk.Time(3.8, 0.008),
            shot_line=sk.ShotLine((300, 0), 15),
        )

    clear, lossy = (sk.run(case(true, qp)) for qp in (None, quality))
    found = {
        "lossless": sk.migrate(case(smooth, None), clear),
        "not compensated": sk.migrate(case(smooth, quality), lossy, compensate=False),
        "compensated": sk.migrate(case(smooth, quality), lossy),
    }
    # Waves that are scattered forwards leave a smooth haze, which is no reflector.
    return xr.Dataset({name: each - ndimage.gaussian_filter(each, 5) for name, each in found.items()})


def main(folder: str, picture: str | None = None) -> int:
    with quietly():
        found = images(Path(folder))
    if picture:
        sk.plot.fields(found * found.z**2).savefig(picture)
    under, passed = found.sel(UNDER), []
    for columns in np.array_split(np.arange(under.sizes["x"]), WINDOWS):
        for rows in np.array_split(np.arange(under.sizes["z"]), 2):
            clear, dim, restored = (each.values for each in under.isel(x=columns, z=rows).values())
            lags = signal.correlate(restored, clear)[len(clear) - 1]
            shift = int(np.argmax(lags)) - clear.shape[1] + 1
            dimmed, kept = (np.linalg.norm(each) / np.linalg.norm(clear) for each in (dim, restored))
            passed.append(abs(kept - 1) < 0.15 and shift == 0)
            place = f"x = {float(under.x[columns].mean()):.0f} m, z = {float(under.z[rows].mean()):.0f} m"
            verdict = "ok" if passed[-1] else "FAIL"
            print(f"{verdict:<6}{place}: {dimmed:.2f} without compensation, {kept:.2f} with it, {shift} cells off")
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
