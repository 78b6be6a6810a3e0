"""Reads a fibre's record from DASCore's patches, or from a file that DASCore reads, as a dataset."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smoskit.case.acquisition.fibre import Fibre
from smoskit.case.acquisition.fields import NAMES
from smoskit.errors import InputError, warn
from smoskit.io.read.recorded.traces import UNKNOWN
from smoskit.io.read.seismic import by_library
from smoskit.io.write.das import library

if TYPE_CHECKING:
    import xarray as xr

UNITS = {"strain": "m/m", "strain_rate": "1/s"}
SAME_CHANNEL = 0.05
"""Two distances within this share of the channels' spacing are the same."""


def is_dascore(value: object) -> bool:
    return any(ancestor.__module__.startswith("dascore.") for ancestor in type(value).__mro__)


def read_das(path: Path) -> "xr.Dataset":
    dascore = library()
    with by_library("a record that DASCore reads"):
        patches = list(dascore.read(path))
    return of_patches(patches)


def of_patches(patches: Any) -> "xr.Dataset":
    """Takes a patch, or several: one for each field of each shot. Shots are in the order of tag and time."""
    import xarray as xr

    def order(patch: Any) -> tuple[int, Any]:
        shot = re.search(r"_shot(\d+)$", patch.attrs.tag)
        return int(shot[1]) if shot else 0, patch.attrs.time_min

    fields: dict[str, list[xr.DataArray]] = {}
    for patch in sorted([patches] if hasattr(patches, "dims") else patches, key=order):
        array = _as_array(patch)
        fields.setdefault(str(array.name), []).append(array)
    try:
        return xr.Dataset(
            {
                name: xr.concat(shots, "shot", coords="different", compat="equals", join="outer")
                if len(shots) > 1
                else shots[0]
                for name, shots in fields.items()
            }
        )
    except ValueError:
        raise InputError(
            "should have one patch for each field of each shot, with the same channels."
        ) from None


def _as_array(patch: Any) -> "xr.DataArray":
    import xarray as xr

    if set(patch.dims) != {"distance", "time"}:
        raise InputError(f"has the dimensions {patch.dims}, but a fibre's record has distance and time.")
    patch = patch.transpose("distance", "time")
    if patch.get_coord("distance").units:
        patch = patch.convert_units(distance="m")
    name, scale = _field_of(patch.attrs)
    times = patch.coords.get_array("time")
    coordinates: dict[str, Any] = {
        key: ("receiver", patch.coords.get_array(key))
        for key in ("distance", *"xyz")
        if patch.coords.dim_map.get(key) == ("distance",)
    }
    if times.dtype.kind == "M":
        coordinates["start_time"], times = str(times[0]), times - times[0]
    coordinates["time"] = times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times
    notes = {"gauge_length": float(getattr(patch.attrs, "gauge_length", None) or np.nan)}
    return xr.DataArray(scale * np.asarray(patch.data, float), coordinates, ("receiver", "time"), name, notes)


def _field_of(notes: Any) -> tuple[str, float]:
    """Gives the field's name, and the factor that takes its samples to SI units."""
    kind, unit = notes.data_type, notes.data_units
    if not kind and (tag := re.sub(r"_shot\d+$", "", notes.tag)) in NAMES and tag not in UNITS:
        return tag, 1.0
    if kind not in ("", *UNITS) or re.search(r"rad|deg", str(unit)):
        raise InputError(f"holds {kind or unit}. Convert it to strain or to strain rate first.")
    if unit is None:
        return kind or UNKNOWN, 1.0
    base = (1 * unit).to_base_units()
    found = {(): "strain", (("[time]", -1),): "strain_rate"}.get(tuple(base.dimensionality.items()))
    if found is None or kind not in ("", found):
        raise InputError(f"has the units {unit}, which are not those of {kind or 'strain or strain rate'}.")
    return found, float(base.magnitude)


def on_channels(dataset: "xr.Dataset", fibre: Fibre) -> "xr.Dataset":
    """Gives the channels of a record that are the fibre's: by distance, or all if only its zero differs."""
    for variable in dataset.values():
        if abs((gauge := variable.attrs.get("gauge_length", np.nan)) / fibre.gauge_length - 1) > 0.01:
            warn(
                f"receivers.fibre.gauge_length is {fibre.gauge_length:g} m, but the observed record has "
                f"{gauge:g} m. Give it that."
            )
    stated, wanted, near = dataset.distance.values, fibre.distances, SAME_CHANNEL * fibre.spacing
    if stated.ndim != 1 or (stated.shape == wanted.shape and np.ptp(stated - wanted) <= near):
        return dataset
    order = np.argsort(stated)
    rows = order[np.minimum(np.searchsorted(stated[order], wanted - near), len(stated) - 1)]
    if (apart := np.abs(stated[rows] - wanted) > near).any():
        raise InputError(
            f"has {len(stated)} channels from {stated.min():g} to {stated.max():g} m along the fibre, "
            "and none at "
            f"{wanted[apart][0]:g} m, where the case has one. Give receivers.fibre the record's channels."
        )
    return dataset.isel(receiver=rows)
