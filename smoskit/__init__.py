"""Seismic and ultrasonic waves in lossy media with true constant Q.

The names below, `smoskit.plot` and `smoskit.special` are the public API. Each is imported on first use,
so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from smoskit import plot, special
    from smoskit.errors import InputError, InputWarning, RunError
    from smoskit.files import read_grid, read_model
    from smoskit.io.case_file import load_case
    from smoskit.model.case import Case
    from smoskit.model.grid import Grid
    from smoskit.model.medium import Layer, Medium
    from smoskit.model.properties import ModelFile
    from smoskit.model.receivers import Receivers
    from smoskit.model.settings import Boundary, Fitted, Initial, Laguerre, Output, Snapshots, Solver, Time
    from smoskit.model.shots import Shot, ShotLine
    from smoskit.model.sources import Explosion, Force, Moment
    from smoskit.model.wavelets import Gaussian, Ricker, Sampled, Step
    from smoskit.plan.summary import Summary
    from smoskit.result import Result, load_result
    from smoskit.simulation import check, run, simulate

__all__ = [
    "Boundary",
    "Case",
    "Explosion",
    "Fitted",
    "Force",
    "Gaussian",
    "Grid",
    "Initial",
    "InputError",
    "InputWarning",
    "Laguerre",
    "Layer",
    "Medium",
    "ModelFile",
    "Moment",
    "Output",
    "Receivers",
    "Result",
    "Ricker",
    "RunError",
    "Sampled",
    "Shot",
    "ShotLine",
    "Snapshots",
    "Solver",
    "Step",
    "Summary",
    "Time",
    "check",
    "load_case",
    "load_result",
    "plot",
    "read_grid",
    "read_model",
    "run",
    "simulate",
    "special",
]

_HOMES = {
    "errors": "InputError InputWarning RunError",
    "files": "read_grid read_model",
    "io.case_file": "load_case",
    "model.case": "Case",
    "model.grid": "Grid",
    "model.medium": "Layer Medium",
    "model.properties": "ModelFile",
    "model.receivers": "Receivers",
    "model.settings": "Boundary Fitted Initial Laguerre Output Snapshots Solver Time",
    "model.shots": "Shot ShotLine",
    "model.sources": "Explosion Force Moment",
    "model.wavelets": "Gaussian Ricker Sampled Step",
    "plan.summary": "Summary",
    "result": "Result load_result",
    "simulation": "check run simulate",
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "special"):
        return import_module(f"smoskit.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("smoskit")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"smoskit.{home}"), name)
    raise AttributeError(f"module 'smoskit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
