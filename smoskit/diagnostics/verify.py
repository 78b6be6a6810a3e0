"""Provides the comparisons behind `smoskit verify`: this installation against `smoskit_reference`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from mpmath import mp

import smoskit as sk
import smoskit_reference as reference
from smoskit.attenuation.laguerre import quadrature
from smoskit.attenuation.law import exponent, quality_of
from smoskit.attenuation.rule import responses
from smoskit.backends.machine import Machine
from smoskit.case.ground.relief import lateral_points
from smoskit.diagnostics.paper import line
from smoskit.diagnostics.paper.bench import peak_error
from smoskit.typing import Host

Comparison = tuple[str, float, float]
"""Holds what is compared, its error and its limit."""

ROCK = {"vp": 3200.0, "vs": 1850.0, "rho": 2500.0, "qp": 40.0, "qs": 20.0}
SHALE = ROCK | {"epsilon": 0.25, "delta": 0.08, "gamma": 0.15}
WATER = {"vp": 1500.0, "rho": 1000.0}
WAVELET, INTERVAL, REFERENCE_FREQUENCY = sk.Ricker(8), 0.004, 10.0


def misfit(traces: Any, exact: Any, names: Sequence[str]) -> float:
    """Returns the relative L2 difference over some fields of one receiver, at the worst receiver."""
    got, wanted = (np.array([np.asarray(given[name]) for name in names]) for given in (traces, exact))
    return float(np.sqrt(((got - wanted) ** 2).sum(axis=(0, 2)) / (wanted**2).sum(axis=(0, 2))).max())


def _relative(values: Any, exact: Any) -> float:
    return float(np.abs(np.asarray(values) / np.array(exact, float) - 1).max())


def _special_functions(machine: Machine) -> Iterator[Comparison]:
    device = machine.replace(precision="double").open()

    def on_device(function: Any, *parameters: float, at: list[float]) -> Host:
        with device.selected():
            return device.download(function(*parameters, device.upload(np.array(at))))

    for nu, x in ((0.25, [0.5, 3.0, 40.0]), (0.75, [0.5, 2.5, 6.0]), (0.99, [0.5, 1.07])):
        yield (
            f"Mainardi function, nu = {nu}",
            _relative(
                on_device(sk.special.mainardi, nu, at=x), [reference.mainardi(nu, point) for point in x]
            ),
            1e-10,
        )
    z = [-30.0, -2.0, 0.5, 20.0]
    yield (
        "Wright function, lambda = 0.5, mu = 1.5",
        _relative(
            on_device(sk.special.wright, 0.5, 1.5, at=z), [reference.wright(0.5, 1.5, point) for point in z]
        ),
        1e-10,
    )
    yield (
        "Laguerre rule, 100 nodes, alpha = -0.96",
        _relative(sk.special.laguerre_rule(100, -0.96), reference.laguerre_rule(100, -0.96)),
        1e-11,
    )


def _memory_rules(machine: Machine) -> Iterator[Comparison]:
    for quality in (10.0, 200.0):
        case = sk.Case(
            sk.Grid(10, 10),
            sk.Medium(vp=2000, rho=2000, qp=quality, reference_frequency=10),
            sk.Force(0, 1, WAVELET),
            sk.Receivers([90]),
            sk.Time(1, step=1e-4),
            solver=sk.Solver(memory=sk.Fitted(variables=6, band=(1, 100))),
        )
        yield (
            f"Q of the fitted rule, 6 variables, 1 to 100 Hz, Q = {quality:g}",
            _relative(sk.check(case, backend="numpy").achieved[0].q, quality),
            3e-3,
        )
    rates, weights = quadrature(float(exponent(30.0)), 64, 1.0, centre=1.0)
    yield (
        "Q of the Laguerre rule, 64 nodes, 0.3 to 3 Hz, Q = 30",
        _relative(quality_of(responses(rates, np.geomspace(0.3, 3, 20), None) @ weights), 30),
        5e-3,
    )
    problem = line.Line(0.05, 32, step=1e-3)
    yield (
        "the paper's 1-D problem, 32 nodes",
        peak_error(line.solve(problem, machine), line.exact(0.05, 128)),
        1.5e-4,
    )


def tilted_case(columns: tuple[int, ...], spacing: float, dip: float, sea: bool) -> sk.Case:
    """Returns rock under a plane that dips along neither axis.

    It ends before the echo of the plane's edges.
    """
    lateral = len(columns)
    slopes = np.tan(np.radians(dip)) * np.array([[1.0], [0.8, 0.6]][lateral - 1])
    half = spacing * (np.array(columns) - 1) / 2
    heights = (
        lateral_points([np.linspace(-end, end, count) for end, count in zip(half, columns, strict=True)])
        @ slopes
    )
    top, bottom = heights.min() - spacing * sea, heights.max() + spacing
    grid = sk.Grid((*columns, math.ceil((bottom - top) / spacing) + 1), spacing, (*-half, top))
    way = np.array([[1.0], [0.6, 0.8]][lateral - 1]) * half.min() / 4
    places = [(*way, 0), (*0.7 * way[::-1], 60), (*way * [0.8, -1.5][:lateral], 0)]
    start, datum = -way + 3, "sea_floor" if sea else "surface"
    source = sk.Force((*start, 25), np.ones(lateral + 1), sk.Ricker(6) if sea else WAVELET, datum=datum)
    layers = [sk.Layer(top, **WATER), sk.Layer(heights, **ROCK)] if sea else [sk.Layer(top, **ROCK)]
    return sk.Case(
        grid,
        sk.Medium(layers=layers, reference_frequency=REFERENCE_FREQUENCY),
        source,
        sk.Receivers(places, datum=datum),
        sk.Time(0.3 + 0.1 * sea + half.min() / 3200, INTERVAL),
        ({} if sea else {"topography": heights}) | ({"absorbing_cells": 20} if lateral > 1 else {}),
    )


def seismogram_cases() -> dict[str, tuple[sk.Case, float]]:
    """Returns the cases, each with its limit on the misfit."""

    def case(
        grid: sk.Grid,
        layers: dict[float, dict[str, float]],
        source: Any,
        points: Any,
        duration: float,
        record: Any = None,
        **tables: Any,
    ) -> sk.Case:
        medium = sk.Medium(
            layers=[sk.Layer(top, **layer) for top, layer in layers.items()],
            reference_frequency=REFERENCE_FREQUENCY,
        )
        return sk.Case(
            grid, medium, source, sk.Receivers(points, record), sk.Time(duration, INTERVAL), **tables
        )

    plane = sk.Grid((51, 41), 18)
    force = sk.Force((103, 96), (1, 2), WAVELET)
    points = [(700, 410), (333, 650)]
    tensor = [[0.3, 1.0, -0.2], [1.0, -0.5, 0.4], [-0.2, 0.4, 0.2]]
    return {
        "force in 1-D": (case(sk.Grid(201, 15), {0: ROCK}, sk.Force(203, 1, WAVELET), [2871], 1.3), 5e-3),
        "force in 2-D": (case(plane, {0: ROCK}, force, points, 0.8), 5e-3),
        "force in 2-D, spectral": (
            case(plane, {0: ROCK}, force, points, 0.8, solver={"derivative": "spectral"}),
            5e-3,
        ),
        "moment in 3-D": (
            case(
                sk.Grid((14, 12, 12), 22),
                {0: ROCK},
                sk.Moment((43, 51, 40), tensor, WAVELET),
                [(250, 200, 183)],
                0.48,
                boundary={"absorbing_cells": 10},
            ),
            5e-3,
        ),
        "Lamb's problem": (
            case(
                sk.Grid((91, 21), 10),
                {0: ROCK},
                sk.Force((53, 47), (0, 1), WAVELET),
                [(850, 0), (600, 14)],
                0.8,
                boundary={"free_surface": True},
            ),
            1e-2,
        ),
        "water over rock": (
            case(
                sk.Grid((71, 41), 10),
                {0: WATER, 243: ROCK},
                sk.Explosion((50, 80), WAVELET),
                [(650, 60), (400, 243)],
                0.8,
                "pressure",
            ),
            1e-2,
        ),
        "upright shale in 2-D": (case(plane, {0: SHALE}, force, points, 0.8), 5e-3),
        "leaning shale in 2-D": (case(plane, {0: SHALE | {"tilt": 35}}, force, points, 0.8), 5e-3),
        "leaning shale in 3-D": (
            case(
                sk.Grid((14, 12, 12), 22),
                {0: SHALE | {"tilt": 40, "azimuth": 25}},
                sk.Moment((43, 51, 40), tensor, WAVELET),
                [(250, 200, 183)],
                0.48,
                boundary={"absorbing_cells": 20},
            ),
            5e-3,
        ),
        "tilted ground in 2-D": (tilted_case((171,), 10, 20, sea=False), 1e-2),
        "tilted sea floor in 2-D": (tilted_case((141,), 10, 20, sea=True), 1e-2),
        "tilted ground in 3-D": (tilted_case((72, 72), 12, 20, sea=False), 2e-2),
        "tilted sea floor in 3-D": (tilted_case((70, 70), 12.5, 20, sea=True), 2e-2),
    }


def _seismograms(machine: Machine) -> Iterator[Comparison]:
    for name, (case, limit) in seismogram_cases().items():
        traces = sk.run(case, **dict(machine.items())).traces
        yield f"seismogram: {name}", misfit(traces, sk.exact(case), case.recorded), limit


def gradient_errors(**options: Any) -> tuple[float, float]:
    """Compares derivatives with the exact change of the traces, and checks that the adjoint is a
    transpose."""
    case, _ = seismogram_cases()["force in 2-D"]
    changes = {"vs": 2.0, "rho": 5.0, "inverse_qp": 4e-4, "inverse_qs": 2e-4}

    def exact(sign: float) -> Any:
        changed = {key: ROCK[key] + sign * changes[key] for key in ("vs", "rho")}
        changed |= {key: 1 / (1 / ROCK[key] + sign * changes[f"inverse_{key}"]) for key in ("qp", "qs")}
        return sk.exact(case.replace(medium=case.medium.replace(layers=[sk.Layer(0, **ROCK | changed)])))

    linear = sk.linearize(case, changes, **options)
    traces = linear.forward(changes)
    back = sum(
        float(gradient.sum()) * changes[str(name)] for name, gradient in linear.adjoint(traces).items()
    )
    power = sum(float((trace**2).sum()) for trace in traces.values())
    return misfit(traces, (exact(1) - exact(-1)) / 2, case.recorded), abs(back / power - 1)


def _gradients(machine: Machine) -> Iterator[Comparison]:
    forward, adjoint = gradient_errors(**dict(machine.items()))
    yield "gradient: the change of the traces with vs, density and Q", forward, 1e-2
    yield "gradient: the adjoint is its transpose", adjoint, 1e-3


def comparisons(machine: Machine) -> Iterator[Comparison]:
    for group in (_special_functions, _memory_rules, _seismograms, _gradients):
        with mp.workdps(20):
            yield from group(machine)
