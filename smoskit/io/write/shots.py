"""Picks one shot of a result."""

from typing import TYPE_CHECKING

from smoskit.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def one_shot(dataset: "xr.Dataset | None", shot: int, what: str = "traces") -> "xr.Dataset":
    """Returns one shot, without the receivers that only other shots have."""
    if dataset is None or not dataset.data_vars:
        raise InputError(f"this result has no {what}.")
    count = dataset.sizes.get("shot", 1)
    if not 0 <= shot < count:
        raise InputError(f"is {shot}, but the shots are numbered from 0 to {count - 1}.", "shot")
    if "shot" not in dataset.dims:
        return dataset
    chosen = dataset.isel(shot=shot)
    return (
        chosen.isel(receiver=chosen.x.notnull().values)
        if "receiver" in chosen.dims and "x" in chosen.coords
        else chosen
    )
