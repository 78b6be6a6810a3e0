"""Provides the experiments that need no grid."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from smoskit.diagnostics.paper.bench import Bench, curves, where
from smoskit.plot.drawing import Picture
from smoskit.special import laguerre_rule, mainardi


def mainardi_plots(bench: Bench) -> Iterator[Path]:
    """The Mainardi function, for fractional diffusion and for fractional waves."""
    x = np.linspace(-5, 5, 1001)
    families = {"diffusion": (0.0, 0.125, 0.25, 0.375, 0.5), "waves": (0.5, 0.625, 0.75, 0.9, 0.95)}
    orders = sorted({nu for family in families.values() for nu in family})
    rows = [
        {"nu": nu, "x": place, "value": value}
        for nu in orders
        for place, value in zip(x, mainardi(nu, np.abs(x)), strict=True)
    ]
    yield bench.table("mainardi", rows)
    figure = Picture(11, 7)
    for (title, family), (linear, logarithmic) in zip(families.items(), figure.subplots(2, 2), strict=True):
        own = [row for row in rows if row["nu"] in family]
        curves(linear, own, "x", "value", "nu", marker="", ylabel="M_ν(|x|)", title=f"Fractional {title}")
        curves(
            logarithmic, own, "x", "value", "nu", marker="", ylabel="M_ν(|x|)", yscale="log", ylim=(1e-4, 5)
        )
    yield bench.figure("mainardi", figure)


def quadrature(bench: Bench) -> Iterator[Path]:
    """The growth in time of the Laguerre rule's error, against the scaling."""
    times = np.linspace(0.25, 20, 80)
    panels = list(product((0.1, 0.001), (8, 32)))
    rows = []
    for (gamma, count), beta in product(panels, (0.5, 1.0, 2.0, 4.0, 8.0)):
        nodes, weights = laguerre_rule(count, 4 * gamma - 1)
        rates = (nodes / beta) ** 2
        memory = np.exp(-np.outer(times, rates)) - np.expm1(-np.outer(times, rates)) / rates
        exact = (
            math.gamma(2 * gamma) / 2 * (times ** (-2 * gamma) + times ** (1 - 2 * gamma) / (1 - 2 * gamma))
        )
        errors = np.abs(memory @ weights * beta ** (-4 * gamma) / exact - 1)
        rows += [
            {"gamma": gamma, "nodes": count, "beta": beta, "time": time, "error": error}
            for time, error in zip(times, errors, strict=True)
        ]
    yield bench.table("quadrature", rows)
    figure = Picture(11, 7)
    for axes, (gamma, count) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        curve = where(rows, gamma=gamma, nodes=count)
        curves(
            axes,
            curve,
            "time",
            "error",
            "beta",
            marker="",
            yscale="log",
            xlabel="time (s)",
            ylabel="relative error of I(t)",
            title=f"γ = {gamma}, {count} nodes",
        )
    yield bench.figure("quadrature", figure)
