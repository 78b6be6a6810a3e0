"""Draws one snapshot over its model, for pictures and animations alike."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from smoskit.engine.result import Result
from smoskit.errors import InputError, suggest
from smoskit.io.write.shots import one_shot
from smoskit.plot.drawing import PanelGrid, axis_unit, clip_level, draw_field, label_of, panel_size
from smoskit.typing import Host

WAVES = "RdBu_r"
DARKEST = 0.7
"""This is the brightness of the fastest rock. That of the slowest is 1."""


def movie_of(result: Result, field: str | None, shot: int) -> xr.DataArray:
    """Returns one field; in 3-D, its vertical section through the source."""
    dataset = one_shot(result.snapshots, shot, "snapshots")
    name = field or str(next(iter(dataset)))
    if name not in dataset.data_vars:
        raise InputError(f"'{name}' is not in the snapshots. {suggest(name, map(str, dataset))}", "field")
    movie = dataset[name]
    if "y" not in movie.dims:
        return movie
    movie = movie.sel(y=float(dataset.coords.get("source_y", movie.y.mean())), method="nearest")
    is_elsewhere = "model_vp" in movie.coords and movie.model_vp.attrs["y"] != float(movie.y)
    return movie.drop_vars("model_vp") if is_elsewhere else movie


def spaced(movie: xr.DataArray, count: int) -> xr.DataArray:
    return movie.isel(time=np.unique(np.linspace(0, movie.sizes["time"] - 1, count).round().astype(int)))


def level_of(frames: Iterable[Host], percentile: float) -> float:
    """Returns the level of a picture's scale.

    A curve is shown whole. An image saturates, judged by the part that waves have reached.
    """
    sizes = np.abs(np.nan_to_num(list(frames)))
    return clip_level(sizes[sizes >= 1e-3 * sizes.max()], 100 if sizes.ndim == 2 else percentile)


def size_of(movie: xr.DataArray, width: float) -> tuple[float, float]:
    return panel_size(movie.x, movie.z, width) if "z" in movie.dims else (width, 0.4 * width)


def caption(movie: xr.DataArray, time: float) -> str:
    factor, unit = axis_unit(movie.time.values, "s")
    return f"t = {factor * time:.4g} {unit}" + (f", y = {float(movie.y):g} m" if "y" in movie.coords else "")


def brightness(frame: xr.DataArray) -> Host:
    if "model_vp" not in frame.coords:
        return np.ones(frame.shape)
    speeds = frame.model_vp.values
    return np.asarray(
        1 - (1 - DARKEST) * np.nan_to_num(Normalize(np.nanmin(speeds), np.nanmax(speeds))(speeds))
    )


def draw_frame(figure: PanelGrid, axes: Axes, frame: xr.DataArray, level: float) -> Any:
    """Returns the images, or the curve."""
    if frame.ndim == 1:
        scale, length = axis_unit(frame.x, "m")
        limits = {"xlim": scale * frame.x.values[[0, -1]], "ylim": (-1.1 * level, 1.1 * level)}
        if "model_vp" in frame.coords:
            shades, extent = brightness(frame)[None], (*limits["xlim"], *limits["ylim"])
            axes.imshow(shades, cmap="gray", vmin=0, vmax=1, aspect="auto", extent=extent)
        axes.set(xlabel=f"x ({length})", ylabel=label_of(frame), **limits)
        return axes.plot(scale * frame.x.values, frame.values, color="black", linewidth=0.9)
    image = draw_field(axes, frame, cmap=WAVES, vmin=-level, vmax=level)
    figure.scale(axes, image, label_of(frame), "both")
    if "model_vp" not in frame.coords:
        return [image]
    veil = np.zeros((*frame.shape[::-1], 4), np.uint8)
    veil[..., 3] = 255 * (1 - brightness(frame).T)
    return [
        image,
        axes.imshow(veil, extent=image.get_extent(), aspect=axes.get_aspect(), interpolation="nearest"),
    ]
