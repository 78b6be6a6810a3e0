"""The parts that pictures are made of: fields, gathers, units and colour scales."""

import io
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from smoskit.typing import Host


class Picture(Figure):
    """A figure that a notebook can show without pyplot."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), dpi=110, layout="constrained")

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def axis_unit(values: Any, base: str) -> tuple[float, str]:
    """A prefix that keeps an axis's numbers short."""
    size = float(np.nanmax(np.abs(values)))
    if base == "m" and size >= 5000:
        return 1e-3, "km"
    return (1e6, f"µ{base}") if 0 < size < 1e-3 else (1e3, f"m{base}") if 0 < size < 0.2 else (1.0, base)


def label_of(field: xr.DataArray) -> str:
    units = field.attrs.get("units", "1")
    return str(field.name) if units == "1" else f"{field.name} ({units})"


def clip_level(values: Any, percentile: float = 99.5) -> float:
    """Where a symmetric colour scale saturates, so that a few strong samples do not hide the rest."""
    sizes = np.abs(np.nan_to_num(np.asarray(values, float))).ravel()
    return float(max(np.percentile(sizes, percentile), 1e-3 * sizes.max())) or 1.0


def draw_image(axes: Axes, values: Host, across: Host, down: Host, **style: Any) -> AxesImage:
    """`values[across, down]` on even axes, the second pointing down."""
    pads = [(axis[-1] - axis[0]) / max(2 * len(axis) - 2, 1) or 0.5 for axis in (across, down)]
    extent = (across[0] - pads[0], across[-1] + pads[0], down[-1] + pads[1], down[0] - pads[1])
    return axes.imshow(values.T, extent=extent, **style)


def draw_field(axes: Axes, field: xr.DataArray, **style: Any) -> AxesImage:
    """A 2-D field to scale, with depth downwards."""
    factor, unit = axis_unit(np.concatenate([field[dim] for dim in field.dims]), "m")
    across, down = field.dims
    axes.set(xlabel=f"{across} ({unit})", ylabel=f"{down} ({unit})")
    ratio = np.ptp(field[across].values) / np.ptp(field[down].values)
    places, aspect = factor * field[across].values, "equal" if 0.1 < ratio < 10 else "auto"
    image = draw_image(axes, field.values, places, factor * field[down].values, aspect=aspect, **style)
    for line in list(axes.lines):  # of an earlier frame
        line.remove()
    for name, colour in (("sea_floor", "teal"), ("ground", "black")):
        if name in field.coords and field[name].dims == (across,):
            axes.plot(
                places, factor * field[name].values, color=colour, linewidth=1, scalex=False, scaley=False
            )
            axes.set_facecolor("0.85")  # above the ground
    return image


def draw_gather(axes: Axes, gather: xr.DataArray, level: float | None = None) -> AxesImage:
    """Traces side by side with time downwards, gained by time and saturating at `level`."""
    factor, unit = axis_unit(gather.time, "s")
    across, label = np.arange(gather.sizes["receiver"], dtype=float), "receiver"
    for name in (name for name in "zyx" if name in gather.coords):
        steps = np.diff(gather[name].values)
        if steps[0] and np.allclose(steps, steps[0], rtol=1e-3):
            scale, length = axis_unit(gather[name], "m")
            across, label = scale * gather[name].values, f"receiver {name} ({length})"
    gained = gained_by_time(gather)
    level = level or clip_level(gained, 99)
    axes.set(xlabel=label, ylabel=f"time ({unit})")
    return draw_image(
        axes,
        gained,
        across,
        factor * gather.time.values,
        aspect="auto",
        cmap="gray_r",
        vmin=-level,
        vmax=level,
    )


def gained_by_time(gather: xr.DataArray) -> Host:
    return np.asarray(gather.values * (gather.time.values / gather.time.values[-1]))


def draw_wiggles(axes: Axes, gather: xr.DataArray) -> None:
    factor, unit = axis_unit(gather.time, "s")
    names = [name for name in "xyz" if name in gather.coords]
    scale, length = axis_unit(np.concatenate([gather[name] for name in names]), "m")
    peaks, rows = np.abs(gather.values).max(axis=1), range(len(gather))
    for row, trace, peak in zip(rows, gather.values, peaks, strict=True):
        axes.plot(factor * gather.time, row - 0.48 * trace / (peak or 1), color="black", linewidth=0.9)
    places = [", ".join(f"{scale * float(trace[name]):.5g}" for name in names) for trace in gather]
    axes.set_yticks(rows, places)
    sizes = axes.secondary_yaxis("right", ylabel=f"peak {label_of(gather)}")
    sizes.set_yticks(rows, [f"{peak:.3g}" for peak in peaks])
    axes.set(
        xlabel=f"time ({unit})",
        ylabel=f"receiver {', '.join(names)} ({length})",
        ylim=(len(gather) - 0.4, -0.6),
        xlim=(0, factor * float(gather.time[-1])),
    )
