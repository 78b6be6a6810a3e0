"""Replaces the file names in a case with what the files hold."""

from functools import cache
from typing import Any

import numpy as np

from smoskit.errors import within
from smoskit.formats.read.columns import read_positions, read_wavelet
from smoskit.formats.read.heights import read_heights
from smoskit.formats.read.models import read_values
from smoskit.model.base import Description
from smoskit.model.case import Case
from smoskit.model.properties import ModelFile
from smoskit.model.receivers import Receivers
from smoskit.model.settling import settled
from smoskit.model.surface import Surface
from smoskit.model.wavelets import Sampled
from smoskit.typing import Host


def resolve(case: Case) -> Case:
    """The case with every file read, every shot of a line spelt out and every point at its true z."""
    return settled(*loaded(case))


def loaded(case: Case) -> tuple[Case, dict[str, Host]]:
    """What `settled` takes."""
    unsmoothed: dict[str, Host] = {}

    @cache
    def load(description: Sampled | Receivers) -> Description:
        assert description.file is not None
        if isinstance(description, Receivers):
            return Receivers(
                read_positions(description.file, case.grid.axes), description.record, datum=description.datum
            )
        return Sampled(*read_wavelet(description.file, description.sample_interval))

    def heights(value: Surface | Host, key: str) -> Host | float:
        if not case.is_on_nodes(value):
            surface = value if isinstance(value, Surface) else Surface(value)
            unsmoothed[key] = read_heights(surface, key, case.grid)
            value = surface.smooth(unsmoothed[key], case.grid, case.periodic[0])
        assert not isinstance(value, Surface)
        return value if np.ptp(value) > 1e-9 * case.grid.spacing[-1] else float(value.flat[0])

    def visit(value: Any, key: str) -> Any:
        with within(key):
            if key in ("top", "topography", "sea_floor") and not isinstance(value, float | str):
                return heights(value, key)
            if isinstance(value, ModelFile):
                return read_values(value, key, case.grid, case.tiles)
            if isinstance(value, Sampled | Receivers) and value.file:
                return load(value)
            if isinstance(value, Description):
                changes = {name: new for name, old in value.items() if (new := visit(old, name)) is not old}
                return value.replace(**changes) if changes else value
            if isinstance(value, tuple) and value and isinstance(value[0], Description):
                items = tuple(visit(item, f"[{index}]") for index, item in enumerate(value))
                return items if any(new is not old for new, old in zip(items, value, strict=True)) else value
            return value

    read: Case = visit(case, "")
    if read.shot_line:
        shots = read.shot_line.shots(read.sources, read.receivers)
        read = read.replace(sources=(), shot_line=None, shots=shots)
    return read, unsmoothed
