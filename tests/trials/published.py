"""Compare smoskit with published seismograms, and exit 1 if any misfit is over its limit.

    python -m tests.trials.published FOLDER [NAME ...]

docs/verification.md says which files FOLDER holds, and where they come from.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import smoskit as sk
from smoskit import examples
from smoskit.typing import Host

Rows = Iterator[tuple[str, Host, Host, float]]
"""What is compared, our traces, theirs, and the limit."""

ELASTIC = {"vp": 3297.849, "vs": 2222.536}
ZENER_AT_18_HZ = {
    2: {"vp": 3116.72, "vs": 2093.49, "qp": 20.31, "qs": 19.16},
    3: {"vp": 3301.94, "vs": 2224.09, "qp": 14.54, "qs": 20.31},
}


def full_space(ndim: int, folder: Path) -> Rows:
    """A vertical force, and a receiver 500 m away along each axis.

    The files' time is zero at the wavelet's peak.
    """
    wavelet, grid = sk.Ricker(18), sk.Grid((51,) * ndim, 10)
    source = sk.Force(np.zeros(ndim), np.eye(ndim)[-1], wavelet)
    receivers = sk.Receivers([grid.end], [f"u{axis}" for axis in grid.axes])
    for kind, rock, limit in (("elastic", ELASTIC, 0.005), ("viscoelastic", ZENER_AT_18_HZ[ndim], 0.03)):
        medium = sk.Medium(rho=2000, reference_frequency=18, **rock)
        traces = sk.simulate(
            grid,
            medium,
            source,
            receivers,
            duration=0.75,
            sample_interval=0.002,
            boundary={"absorbing_cells": 12},
        ).traces
        traces = traces.sel(time=slice(wavelet.delay + 0.001, None))
        tables = [
            np.loadtxt(folder / f"fullspace{ndim}d_force" / f"U{axis}_time_analytical_solution_{kind}.dat")
            for axis in grid.axes
        ]
        theirs = np.array([CubicSpline(*table.T)(traces.time.values - wavelet.delay) for table in tables])
        yield f"{ndim}-D full space, {kind}", traces.to_dataarray().values[:, 0], theirs, limit


def lamb(folder: Path) -> Rows:
    """The files have z up, and no sample at t = 0."""
    source = sk.Force((0, 50), (0, 1), sk.Ricker(10, 0.15))
    receivers = sk.Receivers([(700, 0), (1200, 0)], ("ux", "uz"))
    medium = sk.Medium(vp=3200, vs=1847.5, rho=2000)
    traces = sk.simulate(
        sk.Grid((261, 61), 5, (-50, 0)),
        medium,
        source,
        receivers,
        duration=1.5,
        sample_interval=5e-4,
        boundary={"free_surface": True},
    ).traces
    theirs = np.array(
        [
            sign * np.loadtxt(folder / "lamb2d" / f"U{axis}_file_ascii").reshape(2, -1)
            for axis, sign in (("x", 1), ("z", -1))
        ]
    )
    for index, offset in enumerate((700, 1200)):
        yield (
            f"Lamb's problem, {offset} m",
            traces.to_dataarray().values[:, index, 1:],
            theirs[:, index],
            0.01,
        )


def loh3(folder: Path) -> Rows:
    """The file is an impulse response, to be convolved with the moment's rate."""
    with tempfile.TemporaryDirectory() as scratch:
        traces = sk.run(examples.write("loh3", Path(scratch)), progress=sys.stderr.isatty()).traces.isel(
            receiver=0
        )
    times, vertical, radial, transverse = np.loadtxt(folder / "loh3" / "LOH.3_prose_corrected").T
    rate = sk.Gaussian(0.05)(times) / (0.05 * np.sqrt(2 * np.pi)) * 0.008
    pairs = {
        "radial": (0.6 * traces.vx + 0.8 * traces.vy, radial),
        "transverse": (0.6 * traces.vy - 0.8 * traces.vx, transverse),
        "vertical": (traces.vz, -vertical),
    }
    for name, (ours, response) in pairs.items():
        yield f"LOH.3, {name}", ours.values, 1e5 * np.convolve(response, rate)[: len(ours)], 0.1


def hills(folder: Path, spacing: float = 10.0) -> Rows:
    """Hills over a buried fluid layer, which a solid plug interrupts. The files have z up."""
    x, floor, roof, ground = np.loadtxt(folder / "hills2d" / "interfaces_5m.txt").T
    # The plug's walls lie midway between nodes.
    grid = sk.Grid((round(3700 / spacing), round(2700 / spacing)), spacing, (150 + spacing / 2, -3400))
    floor, roof = (-np.interp(grid.nodes(0), x, each) for each in (floor, roof))
    plug = np.where(np.abs(grid.nodes(0) - 3225) < 275, roof, floor)
    layers = [
        sk.Layer(-3400, 2500, 1443.375, 2200),
        sk.Layer(roof, 2700, 0, 2500),
        sk.Layer(plug, 2200, 1343.375, 2200),
        sk.Layer(floor, 3000, 1732.051, 2700),
    ]
    stations = {2: 640, 4: 1320, 5: 1660, 6: 2000, 8: 2680, 10: 3360}
    traces = sk.simulate(
        grid,
        sk.Medium(layers=layers),
        sk.Force((2500, -2500), (0, -1), sk.Ricker(10, 0.12), 1e10),
        sk.Receivers([(each, 0) for each in stations.values()], ["ux", "uz"], datum="surface"),
        duration=1.7589,
        sample_interval=0.0011,
        boundary={"topography": sk.Surface(ground, x, positive="up")},
    ).traces
    for index, station in enumerate(stations):
        theirs = [np.loadtxt(folder / "hills2d" / f"AA.S{station:04}.BX{axis}.semd")[:, 1] for axis in "XZ"]
        yield (
            f"hills, station {station}",
            np.array([traces.ux[index], -traces.uz[index]]),
            np.array(theirs),
            0.05,
        )


def zinc(folder: Path) -> Rows:
    """A crystal of zinc, welded to an isotropic solid. The files have no sample at t = 0."""
    grid = sk.Grid((480, 241), 5e-4, (-0.11975, -0.1))
    crystal = np.broadcast_to(grid.nodes(0)[:, None] < 0, grid.shape)
    entries = {"c11": (165, 165), "c13": (50, 85.8), "c33": (62, 165), "c55": (39.6, 39.6)}
    stiffness = {key: 1e9 * np.where(crystal, *each) for key, each in entries.items()}
    places = (-0.105, -0.035, -0.010, 0.105)
    traces = sk.simulate(
        grid,
        sk.Medium(stiffness=stiffness, rho=7100),
        sk.Force((-0.02, 0), (0, 1), sk.Ricker(170e3, 6e-6), 1e13),
        sk.Receivers([(x, -0.08) for x in places], ["ux", "uz"]),
        duration=1e-4,
        sample_interval=5e-8,
    ).traces
    for index in range(len(places)):
        theirs = np.loadtxt(folder / "zinc_interface" / f"p{index + 1}.tab").T[1:]
        for name, each in zip(traces, theirs, strict=True):
            yield f"zinc, receiver {index + 1}, {name}", traces[name].values[index, 1:], each, 0.025


BENCHMARKS: dict[str, Callable[[Path], Rows]] = {
    "lamb": lamb,
    "2d": partial(full_space, 2),
    "3d": partial(full_space, 3),
    "hills": hills,
    "hills-fine": partial(hills, spacing=5.0),
    "zinc": zinc,
    "loh3": loh3,
}


def main(folder: str, *names: str) -> int:
    passed = []
    for name in names or BENCHMARKS:
        for title, ours, theirs, limit in BENCHMARKS[name](Path(folder)):
            misfit = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
            passed.append(misfit <= limit)
            print(
                f"{'ok' if passed[-1] else 'FAIL':<6}{title:<32} misfit {misfit:7.3%}, limit {limit:.1%}",
                flush=True,
            )
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
