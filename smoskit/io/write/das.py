"""Writes the channels of a fibre as DASCore's patches, and in its format DASDAE."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smoskit.case.acquisition.fields import FIBRE
from smoskit.case.base import NO_EPOCH
from smoskit.errors import InputError, extra_module, suggest
from smoskit.io.write.atomic import HEADERS, replacing_hdf5
from smoskit.io.write.shots import one_shot

if TYPE_CHECKING:
    import xarray as xr


def library() -> Any:
    return extra_module("dascore", "das", "A fibre's record in DASCore's form")


def to_patch(dataset: "xr.Dataset", field: str | None, shot: int) -> Any:
    dascore, traces = library(), one_shot(dataset, shot)
    if "distance" not in traces.coords:
        raise InputError("this result has no fibre. Give the case a receivers.fibre.")
    if (name := field or str(next(iter(traces)))) not in traces.data_vars:
        raise InputError(f"'{name}' was not recorded. {suggest(name, map(str, traces))}", "field")
    start = np.datetime64(str(traces.start_time.values) if "start_time" in traces.coords else NO_EPOCH, "ns")
    times = start + np.rint(traces.time.values * 1e9).astype("timedelta64[ns]")
    places = {axis: ("distance", traces[axis].values) for axis in "xyz" if axis in traces.coords}
    notes = {
        "data_type": name if name in FIBRE else "",
        "data_category": "DAS",
        "data_units": traces[name].attrs["units"],
        "gauge_length": float(np.take(dataset.attrs["gauge_length"], shot, mode="clip")),
        "tag": name + f"_shot{shot}" * ("shot" in dataset.dims),
    }
    coordinates = {"distance": traces.distance.values, "time": times} | places
    patch = dascore.Patch(
        data=traces[name].values, coords=coordinates, dims=("distance", "time"), attrs=notes
    )
    return patch.set_units(distance="m")


def write_dasdae(traces: "xr.Dataset", path: Path) -> None:
    """Writes a file with a patch for each field of each shot."""
    patches = len(traces) * traces.sizes.get("shot", 1)
    places = sum(coord.nbytes for coord in traces.coords.values())
    with replacing_hdf5(path, traces.nbytes + patches * (places + HEADERS)) as scratch:
        for shot in range(traces.sizes.get("shot", 1)):
            library().write(
                library().spool([to_patch(traces, str(name), shot) for name in traces]), scratch, "DASDAE"
            )
