"""Provides the 1-D diffusive wave: v(x, 0) = exp(−x²) on [−15, 15] with ρ = C = 1, compared at T = 8."""

import math
import time
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpmath import mp

import smoskit as sk
import smoskit_reference as reference
from smoskit.backends.machine import Machine
from smoskit.diagnostics.paper.bench import Bench, Row, curves, peak_error, snapshots_of, where
from smoskit.plot.drawing import Picture
from smoskit.typing import Host

GAMMAS, PERIOD, DURATION = (0.1, 0.05, 0.01), 30.0, 8.0


class Line(NamedTuple):
    gamma: float
    nodes: int
    beta: float = 1.0
    step: float = 1e-4
    points: int = 128
    splitting: str = "strang"


def positions(points: int) -> Host:
    """Returns the paper's half nodes, where it holds the velocity."""
    return PERIOD * ((np.arange(points) + 0.5) / points - 0.5)


def case_of(line: Line) -> sk.Case:
    x, angle = positions(line.points), math.pi * line.gamma
    return sk.Case(
        sk.Grid(line.points, PERIOD / line.points, x[0]),
        sk.Medium(
            vp=1 / math.cos(angle / 2), rho=1, qp=1 / math.tan(angle), reference_frequency=1 / (2 * math.pi)
        ),
        time=sk.Time(DURATION, step=line.step),
        boundary=sk.Boundary("periodic"),
        initial=sk.Initial(vx=np.exp(-(x**2))),
        snapshots=sk.Snapshots(times=[DURATION]),
        solver=sk.Solver("spectral", memory=sk.Laguerre(line.nodes, line.beta), splitting=line.splitting),
    )


def solve(line: Line, machine: Machine) -> Host:
    return np.asarray(snapshots_of(case_of(line), machine)["vx"][0])


@cache
def exact(gamma: float, points: int) -> Host:
    with mp.workdps(18):
        return np.array(reference.diffusive_wave_by_modes(gamma, DURATION, positions(points).tolist()), float)


def _errors(bench: Bench, lines: Sequence[Line], *columns: str) -> list[Row]:
    return [
        {key: getattr(line, key) for key in columns}
        | {"error": peak_error(values, exact(line.gamma, line.points))}
        for line, values in bench.map(solve, lines).items()
    ]


def table(bench: Bench) -> Iterator[Path]:
    """The 1-D table: error against the number of nodes and the scaling."""
    lines = [Line(*settings) for settings in product(GAMMAS, (8, 16, 32, 64), (0.5, 1.0, 1.5, 2.0, 4.0, 8.0))]
    rows = _errors(bench, lines, "gamma", "nodes", "beta")
    yield bench.table("table_1d", rows)
    figure = Picture(13, 4)
    for axes, gamma in zip(figure.subplots(1, 3), GAMMAS, strict=True):
        curves(
            axes,
            where(rows, gamma=gamma),
            "beta",
            "error",
            "nodes",
            xscale="log",
            yscale="log",
            title=f"γ = {gamma}",
        )
    yield bench.figure("table_1d", figure)


def convergence(bench: Bench) -> Iterator[Path]:
    """1-D convergence in the time step, the number of points and the number of nodes."""
    scalings = (0.5, 1.0, 1.5, 2.0)
    studies = {
        "step": [Line(gamma, 256, step=2.0**-power) for gamma, power in product(GAMMAS, range(4, 9))],
        "points": [Line(gamma, 256, points=2**power) for gamma, power in product(GAMMAS, range(3, 8))],
        "nodes": [
            Line(gamma, 2**power, beta) for gamma, beta, power in product(GAMMAS, scalings, range(2, 7))
        ],
    }
    rows = [
        {"study": study} | row
        for study, lines in studies.items()
        for row in _errors(bench, lines, *Line._fields[:-1])
    ]
    yield bench.table("convergence_1d", rows)
    figure = Picture(13, 7.5)
    panels = [
        ("step", 1.0, "time step (s)"),
        ("points", 1.0, "grid points"),
        *(("nodes", beta, "Laguerre nodes") for beta in scalings),
    ]
    for axes, (study, beta, label) in zip(figure.subplots(2, 3).flat, panels, strict=True):
        curves(
            axes,
            where(rows, study=study, beta=beta),
            study,
            "error",
            "gamma",
            xscale="log",
            yscale="log",
            xlabel=label,
            title=f"β = {beta:g}",
        )
    yield bench.figure("convergence_1d", figure)


def profiles(bench: Bench) -> Iterator[Path]:
    """The 1-D velocity at T = 8, for several numbers of nodes."""
    counts, x = (4, 8, 16, 256), positions(128)
    rows = [
        {"gamma": line.gamma, "nodes": line.nodes, "x": place, "velocity": value, "exact": truth}
        for line, values in bench.map(
            solve, [Line(*settings) for settings in product(GAMMAS, counts)]
        ).items()
        for place, value, truth in zip(x, values, exact(line.gamma, 128), strict=True)
    ]
    yield bench.table("profiles_1d", rows)
    figure = Picture(11, 7)
    for axes, count in zip(figure.subplots(2, 2).flat, counts, strict=True):
        curves(
            axes,
            where(rows, nodes=count),
            "x",
            "velocity",
            "gamma",
            marker="",
            xlabel="x (m)",
            ylabel="v (m/s)",
            title=f"{count} nodes. Dotted: exact",
        )
        for gamma in GAMMAS:
            axes.plot(x, exact(gamma, 128), "k:", linewidth=1)
    yield bench.figure("profiles_1d", figure)


def yoshida(bench: Bench) -> Iterator[Path]:
    """The time error of Strang's and Yoshida's splittings, with 8 nodes."""
    limit = Line(0.1, 8, 2.0, 2.0**-12, splitting="yoshida")
    lines = [
        limit._replace(step=2.0**-power, splitting=name)
        for name, power in product(("strang", "yoshida"), range(6, 11))
    ]
    results = bench.map(solve, [limit, *lines])
    rows = [
        {"splitting": line.splitting, "step": line.step, "error": peak_error(results[line], results[limit])}
        for line in lines
    ]
    yield bench.table("yoshida_1d", rows)
    figure = Picture(6, 4.5)
    curves(
        figure.subplots(),
        rows,
        "step",
        "error",
        "splitting",
        xscale="log",
        yscale="log",
        xlabel="time step (s)",
        ylabel="error against a far shorter step",
    )
    yield bench.figure("yoshida_1d", figure)


def history(bench: Bench) -> Iterator[Path]:
    """What short memory saves in time and bytes, against a full-history L1 solver."""
    gamma, nodes, start, rows = 0.1, 32, np.exp(-(positions(128) ** 2)), []
    solve(Line(gamma, nodes, step=0.01), bench.machine)  # loads the kernels
    for steps in (500, 2000, 8000, 16000):
        solvers = {
            "short memory": lambda steps: (
                solve(Line(gamma, nodes, step=DURATION / steps), bench.machine),
                nodes * start.nbytes,
            ),
            "full history": lambda steps: reference.full_history_wave(gamma, start, PERIOD, DURATION, steps),
        }
        for name, solver in solvers.items():
            clock = time.perf_counter()
            values, size = solver(steps)
            seconds = time.perf_counter() - clock
            rows.append(
                {
                    "solver": name,
                    "steps": steps,
                    "seconds": seconds,
                    "bytes": size,
                    "error": peak_error(values, exact(gamma, 128)),
                }
            )
    yield bench.table("history_1d", rows)
    figure = Picture(13, 4)
    for axes, column in zip(figure.subplots(1, 3), ("seconds", "bytes", "error"), strict=True):
        curves(axes, rows, "steps", column, "solver", xscale="log", yscale="log")
    yield bench.figure("history_1d", figure)
