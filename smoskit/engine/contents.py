"""The dimensions, coordinates and attributes of a run's traces and snapshots."""

from importlib.metadata import version
from typing import Any

import numpy as np

from smoskit.backend import Engine
from smoskit.engine.snapshots import snapshot_times
from smoskit.io.case_record import dump_case, fingerprint
from smoskit.io.store import FORMAT_VERSION, Contents
from smoskit.model.case import Case
from smoskit.model.fields import quantities
from smoskit.plan.plan import Plan
from smoskit.typing import Host


def geometry(case: Case) -> list[tuple[Host, Host]]:
    """For each shot, the position of its first source, or the origin if it has none, and of its receivers."""
    nowhere = np.zeros((0, case.grid.ndim))
    return [
        (
            np.array(sources[0].position if sources else case.grid.origin),
            receivers.positions if receivers else nowhere,
        )
        for sources, receivers in case.firings
    ]


def contents_of(plan: Plan, given: Case, engine: Engine) -> dict[str, Contents]:
    """`given` is the case as the user wrote it, with the names of its files."""
    case, grid = plan.case, plan.case.grid
    attributes = {
        "format_version": FORMAT_VERSION,
        "smoskit_version": version("smoskit"),
        "memory_variables": plan.scheme.rule.variables,
        "time_step": plan.scheme.step,
        "time_correction": int(case.time_correction),
        "backend": engine.backend,
        "kernels": engine.kernels,
        "precision": engine.precision,
        "case": dump_case(given),
        "fingerprint": fingerprint(case),
    }
    shots = geometry(case)
    lead = {"shot": len(shots)} if case.is_survey else {}
    shared: dict[str, Any] = {name: ((name,), np.arange(count), {}) for name, count in lead.items()}
    for axis, name in enumerate(grid.axes if case.firings[0][0] else ""):
        shared[f"source_{name}"] = (
            tuple(lead),
            np.array([source[axis] for source, _ in shots]).reshape(tuple(lead.values())),
            {"units": "m"},
        )

    def described(
        names: tuple[str, ...], sizes: dict[str, int], dtype: type, coordinates: dict[str, Any]
    ) -> Contents:
        units = {name: quantities(grid.ndim)[name].units for name in names}
        return Contents(lead | sizes, units, dtype, shared | coordinates, attributes)

    count = max(len(receivers) for _, receivers in shots)
    places = np.stack(
        [
            np.pad(receivers, ((0, count - len(receivers)), (0, 0)), constant_values=np.nan)
            for _, receivers in shots
        ]
    )
    moving = not (places == places[0]).all()
    coordinates: dict[str, Any] = {"time": (("time",), plan.times, {"units": "s"})}
    if count:
        coordinates["receiver"] = (("receiver",), np.arange(count), {})
        for axis, name in enumerate(grid.axes):
            coordinates[name] = (
                ("shot",) * moving + ("receiver",),
                places[..., axis] if moving else places[0, :, axis],
                {"units": "m"},
            )
    sizes = ({"receiver": count} if count else {}) | {"time": len(plan.times)}
    contents = {"traces": described(case.recorded, sizes, np.float64, coordinates)}
    if case.snapshots:
        coordinates = {"time": (("time",), snapshot_times(plan), {"units": "s"})}
        coordinates |= {
            name: ((name,), grid.nodes(axis), {"units": "m"}) for axis, name in enumerate(grid.axes)
        }
        sizes = {name: len(values) for name, (_, values, _) in coordinates.items()}
        contents["snapshots"] = described(case.pictured, sizes, plan.scheme.dtype, coordinates)
    return contents
