"""Replaces the file names in a case with what the files hold."""

from functools import cache
from typing import Any

from smoskit.errors import within
from smoskit.formats.read.columns import read_positions, read_wavelet
from smoskit.formats.read.models import read_values
from smoskit.model.base import Description
from smoskit.model.case import Case
from smoskit.model.properties import ModelFile
from smoskit.model.receivers import Receivers
from smoskit.model.wavelets import Sampled


def resolve(case: Case) -> Case:
    """The case with every file read and every shot of a line spelt out, validated anew."""

    @cache
    def load(description: Sampled | Receivers) -> Description:
        assert description.file is not None
        if isinstance(description, Receivers):
            return Receivers(read_positions(description.file, case.grid.axes), description.record)
        return Sampled(*read_wavelet(description.file, description.sample_interval))

    def visit(value: Any, key: str) -> Any:
        with within(key):
            if isinstance(value, ModelFile):
                return read_values(value, key, case.grid)
            if isinstance(value, Sampled | Receivers) and value.file:
                return load(value)
            if isinstance(value, Description):
                changes = {name: new for name, old in value.items() if (new := visit(old, name)) is not old}
                return value.replace(**changes) if changes else value
            if isinstance(value, tuple) and value and isinstance(value[0], Description):
                items = tuple(visit(item, f"[{index}]") for index, item in enumerate(value))
                return items if any(new is not old for new, old in zip(items, value, strict=True)) else value
            return value

    loaded: Case = visit(case, "")
    if loaded.shot_line:
        return loaded.replace(
            sources=(), shot_line=None, shots=loaded.shot_line.shots(loaded.sources, loaded.receivers)
        )
    return loaded
