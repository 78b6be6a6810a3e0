"""Reads the state in a checkpoint of format 1, where each kind of kernel had a layout of its own.

Its arrays are `state_0`, `state_1`, …: the fields, the memory, the layers' ψ, the records of each field, and
the displacement if there is any.
"""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from smoskit.operators.vocabulary import LANES, Table
from smoskit.stepping.stepper import Stepper
from smoskit.typing import Host

STRIP = 16
"""The fused kernels kept the rows of a 3-D grid in strips this wide."""


def state_of_format_1(
    stepper: Stepper, saved: Mapping[str, Host], kernels: str, steps: int
) -> dict[str, Host]:
    """As the present format has it. No snapshot is under way, and none may use an earlier step."""
    arrays = (saved[f"state_{number}"] for number in itertools.count())
    state: dict[str, Host] = {
        name: np.zeros(table.shape, stepper.scheme.dtype) for name, table in stepper.state.tables().items()
    }
    state["fields"][...] = next(arrays)
    (_portable if kernels == "portable" else _fused)(stepper, arrays, state)
    records = np.hstack([np.zeros((steps + 1, 0)), *(next(arrays)[: steps + 1] for _ in stepper.columns)])
    if "displacement" in state:
        state["displacement"][...] = next(arrays)
    named = {f"{name}_{number}": each for name, values in state.items() for number, each in enumerate(values)}
    return named | {"records": records, "earliest": np.array(steps)}


def _portable(stepper: Stepper, arrays: Iterator[Host], state: dict[str, Host]) -> None:
    """An array of variables for each mode; then one of ψ for each derivative and each of its layers."""
    layout, scheme = stepper.layout, stepper.scheme
    state["memory"][..., : layout.cells[-1]] = np.concatenate(
        list(itertools.islice(arrays, 1 + layout.shear_modes))
    )
    for component, axis in layout.slopes:
        start, stop = scheme.absorbers[axis].gap(layout.cells[axis], in_blocks=False)
        for cells in filter(len, (np.arange(start), np.arange(stop, layout.cells[axis]))):
            index = [np.arange(count) for count in layout.cells]
            index[axis] = stepper.state.absorbed[axis].entries(axis, cells)
            state[f"absorbed{axis}"][layout.differentiated(axis).index(component)][np.ix_(*index)] = next(
                arrays
            )


def _fused(stepper: Stepper, arrays: Iterator[Host], state: dict[str, Host]) -> None:
    """The memory by row, mode, block and term; then ψ by velocity and substep, axis and row."""
    layout, memory, absorbed = stepper.layout, next(arrays), next(arrays)
    lateral, length = layout.cells[:-1], stepper.state.memory.shape[-1]
    rows = np.indices(lateral).reshape(len(lateral), math.prod(lateral))
    if len(lateral) == 2:
        rows = rows[:, np.lexsort((rows[1], rows[0], rows[1] // STRIP))]
    for slots in filter(None, map(stepper.scheme.slots, range(1 + layout.shear_modes))):
        blocks = memory[:, slots.start * length : slots.stop * length].reshape(
            len(memory), -1, len(slots), LANES
        )
        for term, slot in enumerate(slots):
            _put_rows(state["memory"][slot], rows, blocks[:, :, term])
    for axis, table in stepper.state.absorbed.items():
        own = _rows_within(table, axis, rows)
        size = own.shape[1] * table.shape[-1]
        for number, component in enumerate(layout.differentiated(axis)):
            a = component if component < layout.ndim else _partner(stepper, component, axis)
            variable = 2 * a * layout.solid + (component < layout.ndim)
            _put_rows(state[f"absorbed{axis}"][number], own, absorbed[variable, :size])
        absorbed = absorbed[:, size:]


def _partner(stepper: Stepper, stress: int, axis: int) -> int:
    """The velocity that a stress drives along an axis."""
    return next(
        a
        for a in range(stepper.layout.ndim)
        if (a, axis) in stepper.layout.slopes and stepper.layout.stress(a, axis) == stress
    )


def _rows_within(table: Table, axis: int, rows: Host) -> Host:
    """The entries of the rows that lie in an axis's layers."""
    if axis == len(rows):
        return rows
    assert table.hole is not None
    own = rows[:, (rows[axis] < table.hole[1]) | (rows[axis] >= table.hole[2])]
    own[axis] = table.entries(axis, own[axis])
    return own


def _put_rows(target: Host, rows: Host, values: Host) -> None:
    target[tuple(rows)] = values.reshape(*rows.shape[1:][: len(rows)], target.shape[-1])
