"""What a run returns."""

from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from smoskit.errors import InputError
from smoskit.formats.write.store import FORMAT_VERSION
from smoskit.kernels.devices import allow_for_no_home

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Traces and snapshots, each an `xarray.Dataset` with a variable for each field."""

    traces: "xr.Dataset"
    """With dimensions `(receiver, time)`, after `shot` in a survey."""
    snapshots: "xr.Dataset | None"
    """With dimensions `time` and the grid's axes, or None if the case took none."""
    folder: Path | None = None
    """Where they are stored, if anywhere."""

    def __repr__(self) -> str:
        notes = self.traces.attrs
        lines = [f"smoskit result{f' in {self.folder}' if self.folder else ''}"]
        for name, dataset in (("traces", self.traces), ("snapshots", self.snapshots)):
            if dataset is not None and dataset.data_vars:
                sizes = ", ".join(
                    f"{dim}: {size}" for dim, size in next(iter(dataset.values())).sizes.items()
                )
                lines.append(
                    f"  {name:<11}{', '.join(map(str, dataset.data_vars))} ({sizes}), to "
                    f"{float(dataset.time[-1]):g} s"
                )
        lines.append(
            f"  {'solver':<11}step {notes['time_step']:.4g} s, {notes['memory_variables']} memory variables"
        )
        lines.append(
            f"  {'engine':<11}{notes['backend']}, {notes['kernels']} kernels, {notes['precision']} precision"
        )
        return "\n".join(lines)


def load_result(folder: str | PathLike[str]) -> Result:
    """Open the output of a finished run. Snapshots and surveys are read from the disk as they are used."""
    path = Path(folder)
    if not (path / "traces.nc").is_file():
        unfinished = " The run is unfinished: go on with --resume." * (path / "traces.partial.nc").exists()
        raise InputError(f"{path} holds no traces.nc.{unfinished or ' Name the output folder of a run.'}")
    traces, snapshots = _open(path / "traces.nc"), path / "snapshots.nc"
    filmed = snapshots.exists() and "\n[snapshots]" in traces.attrs.get("case", "")
    return Result(traces, _open(snapshots) if filmed else None, path)


def _open(file: Path) -> "xr.Dataset":
    import xarray as xr

    allow_for_no_home()
    read = partial(xr.open_dataset, file, engine="h5netcdf", decode_timedelta=False)
    try:
        try:
            opened = read()
        except OSError:  # the file system may have no locks
            opened = read(driver_kwds={"locking": False})
    except (OSError, ValueError) as error:
        raise InputError(f"{file} is damaged, or is not NetCDF-4 ({error}).") from None
    if not 1 <= opened.attrs.get("format_version", 0) <= FORMAT_VERSION:
        raise InputError(
            f"{file} is not from smoskit, or is from a later release: "
            f"its format_version is not {FORMAT_VERSION} or less."
        )
    if file.stem == "traces" and "shot" not in opened.dims:
        opened.load().close()
    return opened
