"""Pictures of results. Each function returns a Matplotlib figure, and needs no display."""

import io
import math
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from smoskit.engine.result import Result
from smoskit.errors import InputError, suggest
from smoskit.formats.write.marks import PICTURE
from smoskit.plot.drawing import (
    Picture,
    axis_unit,
    clip_level,
    draw_field,
    draw_gather,
    draw_wiggles,
    label_of,
)

WIGGLES = 12
"""Up to this many traces are drawn as curves, and more as an image."""
MOST_FRAMES = 100


def _one_shot(dataset: xr.Dataset | None, shot: int, what: str) -> xr.Dataset:
    if dataset is None or not dataset.data_vars:
        raise InputError(f"this result has no {what}.")
    count = dataset.sizes.get("shot", 1)
    if not 0 <= shot < count:
        raise InputError(f"is {shot}, but the shots are numbered from 0 to {count - 1}.", "shot")
    return dataset.isel(shot=shot) if "shot" in dataset.dims else dataset


def gathers(result: Result, shot: int = 0) -> Figure:
    """Every recorded field of one shot."""
    traces = _one_shot(result.traces, shot, "traces").dropna("receiver", how="all")
    columns = min(len(traces), 3)
    rows, few = math.ceil(len(traces) / columns), traces.sizes["receiver"] <= WIGGLES
    figure = Picture(1 + 5 * columns, rows * (1.6 + 0.6 * traces.sizes["receiver"] if few else 6))
    for place, gather in enumerate(traces.values(), start=1):
        axes = figure.add_subplot(rows, columns, place)
        axes.set_title(label_of(gather) + f", shot {shot}" * ("shot" in result.traces.dims))
        if few:
            draw_wiggles(axes, gather)
        else:
            figure.colorbar(
                draw_gather(axes, gather),
                ax=axes,
                label=f"{label_of(gather)} × time / duration",
                extend="both",
                shrink=0.7,
            )
    return figure


def _movie(result: Result, field: str | None, shot: int) -> xr.DataArray:
    """One field; in 3-D, its vertical section through the source."""
    dataset = _one_shot(result.snapshots, shot, "snapshots")
    name = field or str(next(iter(dataset)))
    if name not in dataset.data_vars:
        raise InputError(f"'{name}' is not in the snapshots. {suggest(name, map(str, dataset))}", "field")
    movie = dataset[name]
    return (
        movie.sel(y=float(dataset.coords.get("source_y", movie.y.mean())), method="nearest")
        if "y" in movie.dims
        else movie
    )


def _draw_frame(axes: Axes, frame: xr.DataArray, level: float, duration: float) -> Artist:
    factor, unit = axis_unit(duration, "s")
    section = f", y = {float(frame.y):g} m" if "y" in frame.coords else ""
    axes.set_title(f"t = {factor * float(frame.time):.4g} {unit}{section}")
    if frame.ndim > 1:
        return draw_field(axes, frame, cmap="RdBu_r", vmin=-level, vmax=level)
    scale, length = axis_unit(frame.x, "m")
    axes.set(xlabel=f"x ({length})", ylabel=label_of(frame), ylim=(-1.1 * level, 1.1 * level))
    return axes.plot(scale * frame.x, frame, color="black", linewidth=0.9)[0]


def _add_scale(figure: Figure, axes: Axes, drawn: Artist, frame: xr.DataArray) -> None:
    if isinstance(drawn, AxesImage):
        figure.colorbar(drawn, ax=axes, label=label_of(frame), extend="both", shrink=0.85)


def _level(frames: Iterable[xr.DataArray], percentile: float) -> float:
    """A curve is shown whole. An image saturates, judged by the part that waves have reached."""
    sizes = np.abs(np.nan_to_num([frame.values for frame in frames]))
    return clip_level(sizes[sizes >= 1e-3 * sizes.max()], 100 if sizes.ndim == 2 else percentile)


def _panel_height(movie: xr.DataArray, width: float) -> float:
    shape = np.ptp(movie.z.values) / np.ptp(movie.x.values) if "z" in movie.dims else 0.4
    return 0.9 + (width - 2) * float(np.clip(shape, 0.2, 1.4))


def _spaced(movie: xr.DataArray, count: int) -> xr.DataArray:
    return movie.isel(time=np.unique(np.linspace(0, movie.sizes["time"] - 1, count).round().astype(int)))


def snapshots(result: Result, field: str | None = None, shot: int = 0) -> Figure:
    """Up to six snapshots of one field, by default the first, each on a scale of its own."""
    movie = _movie(result, field, shot)
    frames = _spaced(movie[1:] if len(movie) > 6 else movie, 6)
    columns = min(len(frames), 2)
    rows = math.ceil(len(frames) / columns)
    figure = Picture(6 * columns, rows * _panel_height(movie, 6))
    for place, frame in enumerate(frames, start=1):
        axes = figure.add_subplot(rows, columns, place)
        _add_scale(figure, axes, _draw_frame(axes, frame, _level([frame], 99), float(movie.time[-1])), frame)
    return figure


def animation(result: Result, path: str | PathLike[str], field: str | None = None, shot: int = 0) -> Path:
    """Write the snapshots of one field as a GIF, on one scale."""
    from PIL import Image

    movie = _spaced(_movie(result, field, shot), MOST_FRAMES)
    level = _level(movie if movie.ndim == 2 else _spaced(movie, 9), 95)
    duration = float(movie.time[-1])
    figure, images = Picture(8, _panel_height(movie, 8)), []
    axes = figure.subplots()
    drawn = _draw_frame(axes, movie[0], level, duration)
    _add_scale(figure, axes, drawn, movie)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # so that the axes keep still
    for frame in movie:
        drawn.remove()
        drawn = _draw_frame(axes, frame, level, duration)
        figure.savefig(buffer := io.BytesIO(), format="tiff", dpi=90)
        images.append(Image.open(buffer).convert("RGB"))
    images[0].save(path, save_all=True, append_images=images[1:], duration=125, loop=0, comment=PICTURE)
    return Path(path)


def save_all(result: Result, folder: str | PathLike[str], shot: int = 0) -> list[Path]:
    """Write gathers.png, and snapshots_FIELD.png and animation_FIELD.gif for each pictured field."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    if result.traces.data_vars:
        paths.append(folder / "gathers.png")
        gathers(result, shot).savefig(paths[-1], metadata={"Comment": PICTURE})
    for name, movie in (result.snapshots or {}).items():
        paths.append(folder / f"snapshots_{name}.png")
        snapshots(result, str(name), shot).savefig(paths[-1], metadata={"Comment": PICTURE})
        if movie.sizes["time"] > 1:
            paths.append(animation(result, folder / f"animation_{name}.gif", str(name), shot))
    return paths
