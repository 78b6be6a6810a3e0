"""Model files, for use from Python."""

from os import PathLike

from smoskit.errors import InputError
from smoskit.formats.read.models import geometry_of, read_values
from smoskit.model.grid import Grid
from smoskit.model.properties import ModelFile
from smoskit.typing import Host


def _spec(file: ModelFile | str | PathLike[str]) -> ModelFile:
    return file if isinstance(file, ModelFile) else ModelFile(file)


def read_model(file: ModelFile | str | PathLike[str], grid: Grid | None = None) -> Host:
    """A file's values, with axes in the order (x, z) or (x, y, z). A raw file needs the `grid`."""
    return read_values(_spec(file), grid=grid).copy()


def read_grid(file: ModelFile | str | PathLike[str]) -> Grid:
    """The grid that a model file states."""
    geometry = geometry_of(_spec(file))
    if "spacing" not in geometry:
        raise InputError(f"{_spec(file).file} does not state its spacing. Make the Grid yourself.")
    return Grid(**geometry)
