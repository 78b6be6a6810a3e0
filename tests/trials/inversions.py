"""Two inversions, each of which exits 1 if it misses its aim.

    python -m tests.trials.inversions marmousi FOLDER [OUT]
    python -m tests.trials.inversions anomaly [OUT]

FOLDER has Marmousi-II as marmousi_II_marine.vp, .vs and .rho. OUT gets the model and a picture.
"""

import logging
import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

import smoskit as sk
from smoskit.errors import quietly


def _keep(result: sk.Inversion, out: str | None) -> None:
    print(result)
    if out:
        sk.plot.inversion(result).savefig(Path(out) / "model.png")


def marmousi(folder: str, out: str | None = None) -> int:
    """The middle 4 km and the top 2 km, for vp and vs, from a start that is smoothed over 200 m."""
    whole, grid = sk.Grid((500, 174), 20), sk.Grid((200, 100), 20, (3000, 0))
    files = {
        key: sk.ModelFile(Path(folder) / f"marmousi_II_marine.{key}", "raw") for key in ("vp", "vs", "rho")
    }
    true = {key: sk.read_model(file, whole)[150:350, :100].astype(float) for key, file in files.items()}
    start = {key: each.copy() for key, each in true.items()}
    for key in ("vp", "vs"):
        start[key][:, 22:] = 1 / ndimage.gaussian_filter(1 / true[key][:, 22:], 10)

    def case(values: dict[str, np.ndarray]) -> sk.Case:
        return sk.Case(
            grid,
            sk.Medium(**values),
            sk.Explosion((3200, 40), sk.Ricker(4)),
            sk.Receivers.line((3000, 460), (6960, 460), 100, ["vx", "vz"]),
            sk.Time(3.2, 0.016),
            {"free_surface": True, "absorbing_cells": 20},
            shot_line=sk.ShotLine((510, 0), 8),
        )

    observed, bounds = sk.run(case(true)), {"vp": (1450, 4800), "vs": (800, 2800)}
    settings = {"mask": true["vs"] > 0, "smoothing": 20, "bands": [2.5, 4, 7], "workers": 2}
    result = sk.invert(case(start), observed, ["vp", "vs"], 10, bounds, out=out, resume=bool(out), **settings)  # type: ignore[arg-type]
    _keep(result, out)
    first, last = (
        float(((sk.run(each).traces - observed.traces) ** 2).to_dataarray().sum())
        for each in (case(start), result.case)
    )
    errors = {
        key: np.linalg.norm(result.model[key] - true[key]) / np.linalg.norm(start[key] - true[key])
        for key in bounds
    }
    print(f"The misfit of all frequencies falls {first / last:.1f} times.")
    print(
        *(f"The error of {key} falls to {error:.2f} of the start's." for key, error in errors.items()),
        sep="\n",
    )
    return int(first < 10 * last or max(errors.values()) >= 1)


def anomaly(out: str | None = None) -> int:
    """Q falls from 100 to 25 between two wells. The data come from half the spacing, with 5% of noise."""

    def case(spacing: float, peak: float) -> sk.Case:
        grid = sk.Grid((round(600 / spacing) + 1, round(900 / spacing) + 1), spacing)
        bell = np.exp(-np.add.outer((grid.nodes(0) - 330) ** 2, (grid.nodes(1) - 420) ** 2) / 110**2)
        return sk.Case(
            grid,
            sk.Medium(vp=2500, rho=2200, qp=1 / (0.01 + peak * bell), reference_frequency=20),
            sk.Explosion((10, 30), sk.Ricker(20)),
            sk.Receivers.line((590, 0), (590, 900), 46, "pressure"),
            sk.Time(0.6, 0.004),
            shot_line=sk.ShotLine((0, 120), 8),
        )

    traces = sk.run(case(5, 0.03)).traces
    noise = (
        0.05 * float(traces.pressure.std()) * np.random.default_rng(0).standard_normal(traces.pressure.shape)
    )
    result = sk.invert(case(10, 0), traces + noise, "inverse_qp", 12, smoothing=40, out=out, resume=bool(out))
    _keep(result, out)
    change = result.model.inverse_qp - 0.01
    peak = change.isel(change.argmax(...))  # type: ignore[arg-type]
    share, apart = float(peak) / 0.03, float(np.hypot(peak.x - 330, peak.z - 420))
    print(f"The peak of 1/Q has {share:.2f} of its true height, and lies {apart:.0f} m from its place.")
    return int(abs(share - 1) > 0.3 or apart > 40)


if __name__ == "__main__":
    logging.getLogger("smoskit").addHandler(logging.StreamHandler())
    logging.getLogger("smoskit").setLevel(logging.INFO)
    trial = {"marmousi": marmousi, "anomaly": anomaly}.get("".join(sys.argv[1:2]))
    with quietly():
        sys.exit(trial(*sys.argv[2:]) if trial else __doc__)  # type: ignore[operator]
