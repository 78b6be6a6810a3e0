"""Gives what a run returns."""

from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smoskit.backends.devices import allow_for_no_home
from smoskit.errors import InputError
from smoskit.io.write.das import to_patch
from smoskit.io.write.store import FORMAT_VERSION, MemoryStore
from smoskit.io.write.streams import to_stream
from smoskit.tables.html import html_table

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Holds traces and snapshots, each an `xarray.Dataset` with a variable for each field."""

    traces: "xr.Dataset"
    """These have the dimensions `(receiver, time)`, after `shot` in a survey."""
    snapshots: "xr.Dataset | None"
    """These have the dimensions `time` and the grid's axes, and are None if the case took none."""
    folder: Path | None = None
    """This is where they are stored, if anywhere."""
    maps: "xr.Dataset | None" = None
    """These have a variable for each map, and are None if the case made none."""

    def rotated(self) -> "xr.Dataset":
        """Returns the traces, with radial and transverse motion, such as `vr` and `vt`, in place of x and y.

        Radial points away from the source. Transverse is 90° clockwise from it, seen from above.
        """
        traces = self.traces
        kinds = [kind for kind in "uva" if {f"{kind}x", f"{kind}y"} <= traces.data_vars.keys()]
        if not kinds or "source_x" not in traces.coords:
            raise InputError("only the motion from a source in 3-D can be rotated. Record both vx and vy.")
        away: Any = np.arctan2(traces.y - traces.source_y, traces.x - traces.source_x)
        for kind in kinds:
            x, y = traces[f"{kind}x"], traces[f"{kind}y"]
            turned = {"r": x * np.cos(away) + y * np.sin(away), "t": y * np.cos(away) - x * np.sin(away)}
            parts = {
                kind + key: component.drop_attrs(deep=False).assign_attrs(x.attrs)
                for key, component in turned.items()
            }
            traces = traces.drop_vars([x.name, y.name]).assign(parts)
        return traces

    def to_obspy(self, shot: int | None = None) -> Any:
        """Returns the traces as an ObsPy `Stream`, with north, east and up components.

        By default of every shot.
        """
        shots = range(self.traces.sizes.get("shot", 1)) if shot is None else [shot]
        first, *others = (to_stream(self.traces, shot) for shot in shots)
        return first.extend([trace for stream in others for trace in stream])

    def to_dascore(self, field: str | None = None, shot: int = 0) -> Any:
        """Returns one field along a fibre, by default the first, as a DASCore `Patch`."""
        return to_patch(self.traces, field, shot)

    @property
    def _facts(self) -> dict[str, str]:
        notes, facts = self.traces.attrs, {}
        for name, dataset in (("traces", self.traces), ("snapshots", self.snapshots), ("maps", self.maps)):
            if dataset is not None and dataset.data_vars:
                sizes = ", ".join(
                    f"{dim}: {size}" for dim, size in next(iter(dataset.values())).sizes.items()
                )
                end = f", to {float(dataset.time[-1]):g} s" if "time" in dataset.dims else ""
                facts[name] = f"{', '.join(map(str, dataset.data_vars))} ({sizes}){end}"
        return facts | {
            "solver": f"step {notes['time_step']:.4g} s, {notes['memory_variables']} memory variables",
            "engine": f"{notes['backend']}, {notes['kernels']} kernels, {notes['precision']} precision",
        }

    @property
    def _heading(self) -> str:
        return (
            f"{self.traces.attrs.get('title', 'smoskit result')}{f' in {self.folder}' if self.folder else ''}"
        )

    def __repr__(self) -> str:
        return "\n".join([self._heading, *(f"  {key:<11}{fact}" for key, fact in self._facts.items())])

    def _repr_html_(self) -> str:
        return html_table(self._heading, self._facts)


def result_of(stores: dict[str, MemoryStore]) -> Result:
    held = {name: store.dataset() for name, store in stores.items()}
    return Result(held["traces"], held.get("snapshots"), maps=held.get("maps"))


def load_result(folder: str | PathLike[str]) -> Result:
    """Opens the output of a finished run. Snapshots and surveys are read from the disk as they are used."""
    path = Path(folder)
    if not (path / "traces.nc").is_file():
        unfinished = " The run is unfinished: go on with --resume." * (path / "traces.partial.nc").exists()
        raise InputError(f"{path} holds no traces.nc.{unfinished or ' Name the output folder of a run.'}")
    traces = open_dataset(path / "traces.nc")

    def other(name: str) -> "xr.Dataset | None":
        is_own = (path / f"{name}.nc").exists() and f"\n[{name}]" in traces.attrs.get("case", "")
        return open_dataset(path / f"{name}.nc") if is_own else None

    return Result(traces, other("snapshots"), path, other("maps"))


def open_dataset(file: Path) -> "xr.Dataset":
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
    if file.stem == "traces" and "receiver" not in opened.dims:  # no field lists the source's coordinates
        with opened:
            return opened.load().set_coords(list(opened))
    return opened
