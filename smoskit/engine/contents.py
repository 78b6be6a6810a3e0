"""The dimensions, coordinates and attributes of a run's traces and snapshots."""

from importlib.metadata import version
from typing import Any

import numpy as np

from smoskit.formats.write.case_record import dump_case, fingerprint
from smoskit.formats.write.store import FORMAT_VERSION, Contents
from smoskit.kernels.machine import Machine
from smoskit.model.case import Case
from smoskit.model.fields import quantities
from smoskit.plan.plan import Plan
from smoskit.typing import Host


def axis_notes(name: str) -> dict[str, str]:
    """The attributes of a coordinate along x, y or z."""
    return {"units": "m"} | ({"positive": "down"} if name == "z" else {})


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


def contents_of(plan: Plan, given: Case, machine: Machine) -> dict[str, Contents]:
    """`given` is the case as the user wrote it, with the names of its files."""
    case, grid = plan.case, plan.case.grid
    attributes = {
        "format_version": FORMAT_VERSION,
        "smoskit_version": version("smoskit"),
        "memory_variables": plan.scheme.rule.variables,
        "time_step": plan.scheme.step,
        "time_correction": int(plan.correction is not None),
        "backend": machine.backend,
        "kernels": machine.kernels,
        "precision": machine.precision,
        "case": dump_case(given.replace(solver=case.solver)),
        "fingerprint": fingerprint(case),
    }
    contents = {"traces": traces_contents(case, plan.times, attributes)}
    if case.snapshots:
        coordinates: dict[str, Any] = {"time": (("time",), plan.snapshot_times, {"units": "s"})}
        coordinates |= {
            name: ((name,), grid.nodes(axis), axis_notes(name)) for axis, name in enumerate(grid.axes)
        }
        sizes = {name: len(values) for name, (_, values, _) in coordinates.items()}
        coordinates |= {
            name: (tuple(grid.axes[:-1]), heights, axis_notes("z"))
            for name, heights in _surfaces(case).items()
        }
        contents["snapshots"] = _described(
            case, case.pictured, sizes, plan.scheme.dtype, coordinates, attributes
        )
    return contents


def _surfaces(case: Case) -> dict[str, Host]:
    """The z of uneven ground and of its sea floor, for pictures."""
    ground = case.ground
    if ground.is_flat:
        return {}
    surface, floor = (
        ground.surface.heights.copy() if ground.has_topography else None,
        ground.floor_at(ground.columns),
    )
    return {name: each for name, each in (("ground", surface), ("sea_floor", floor)) if each is not None}


def levels(case: Case, points: Host) -> Host:
    """For each point: the z of uneven ground, or else 0; and the depth of the water."""
    surface, floor = case.ground.surface.at(points), case.ground.floor_at(points)
    return np.column_stack(
        [surface * case.ground.has_topography, 0 * surface if floor is None else floor - surface]
    )


def traces_contents(case: Case, times: Host, attributes: dict[str, Any]) -> Contents:
    spreads = [receivers for _, receivers in geometry(case)]
    count = max(map(len, spreads))
    places = np.stack(
        [np.pad(each, ((0, count - len(each)), (0, 0)), constant_values=np.nan) for each in spreads]
    )
    moving = not (places == places[0]).all()
    coordinates: dict[str, Any] = {"time": (("time",), times, {"units": "s"})}
    if count:
        coordinates["receiver"] = (("receiver",), np.arange(count), {})
        for axis, name in enumerate(case.grid.axes):
            values = places[..., axis] if moving else places[0, :, axis]
            coordinates[name] = (("shot",) * moving + ("receiver",), values, axis_notes(name))
    sizes = ({"receiver": count} if count else {}) | {"time": len(times)}
    return _described(case, case.recorded, sizes, np.float64, coordinates, attributes)


def _described(
    case: Case,
    names: tuple[str, ...],
    sizes: dict[str, int],
    dtype: type,
    coordinates: dict[str, Any],
    attributes: dict[str, Any],
) -> Contents:
    """With what traces and snapshots share: the shots of a survey, and the places of the sources."""
    sources = np.array([source for source, _ in geometry(case)])
    lead = {"shot": len(sources)} if case.is_survey else {}
    shared: dict[str, Any] = {name: ((name,), np.arange(count), {}) for name, count in lead.items()}
    for axis, name in enumerate(case.grid.axes if case.firings[0][0] else ""):
        shared[f"source_{name}"] = (
            tuple(lead),
            sources[:, axis].reshape(tuple(lead.values())),
            axis_notes(name),
        )
    units = {name: quantities(case.grid.ndim)[name].units for name in names}
    return Contents(lead | sizes, units, dtype, shared | coordinates, attributes)
