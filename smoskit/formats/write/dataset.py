"""Gradients, images and models as NetCDF files, which a case can name as its properties."""

from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from smoskit.errors import InputError
from smoskit.formats.write.atomic import replacing
from smoskit.formats.write.marks import is_ours

if TYPE_CHECKING:
    import xarray as xr


def claim(path: Path, overwrite: bool) -> None:
    """Before the work is done: refuse what could not, or should not, be written."""
    if path.exists() and not is_ours(path):
        raise InputError(f"{path} was not written by smoskit. Move it, or choose another folder.", "out")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Use --overwrite to replace it, or choose another folder.", "out")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(probe := path.with_name(f"{path.name}.probe")) as scratch:
            scratch.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path.parent} cannot be written to: {error.strerror}.", "out") from None


def write_dataset(dataset: "xr.Dataset", path: Path) -> None:
    with replacing(path) as scratch:
        dataset.assign_attrs(smoskit_version=version("smoskit")).to_netcdf(scratch, engine="h5netcdf")
