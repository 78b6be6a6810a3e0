"""What a run returns."""

from collections.abc import Callable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from smoskit.errors import InputError
from smoskit.io.store import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr


class Result:
    """Traces and snapshots as `xarray.Dataset`s. `folder` is where they are stored, if anywhere."""

    def __init__(self, dataset: Callable[[str], "xr.Dataset | None"], folder: Path | None = None) -> None:
        self._dataset, self.folder = dataset, folder

    @cached_property
    def traces(self) -> "xr.Dataset":
        """A variable for each recorded field, with dimensions `(receiver, time)`, after `shot` in a
        survey.
        """
        traces = self._dataset("traces")
        assert traces is not None
        return traces

    @cached_property
    def snapshots(self) -> "xr.Dataset | None":
        """Whole fields with dimensions `time` and the grid's axes, or None if the case took none."""
        return self._dataset("snapshots")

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

    def dataset(name: str) -> "xr.Dataset | None":
        import xarray as xr

        file = path / f"{name}.nc"
        if not file.exists():
            return None
        try:
            opened = xr.open_dataset(file, engine="h5netcdf", decode_timedelta=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{file} is damaged, or is not NetCDF-4 ({error}).") from None
        if not 1 <= opened.attrs.get("format_version", 0) <= FORMAT_VERSION:
            raise InputError(
                f"{file} is not from smoskit, or is from a later release: "
                f"its format_version is not {FORMAT_VERSION} or less."
            )
        if name == "traces" and "shot" not in opened.dims:
            opened.load().close()
        return opened

    return Result(dataset, path)
