"""What every model reader returns."""

from collections.abc import Callable
from dataclasses import dataclass

from smoskit.model.lattice import Axis, letters_of, rising
from smoskit.typing import Host


@dataclass(frozen=True)
class ModelArray:
    """An array in a file, of which only the header has been read. Axes are listed slowest first."""

    shape: tuple[int, ...]
    read: Callable[[], Host]
    spacing: tuple[float | None, ...] | None = None
    origin: tuple[float | None, ...] | None = None
    axes: str | None = None
    """Their names, if the file gives them."""
    flat: bool = False
    """Whether the leading axes are only a guess, so that any split of the same traces will do."""
    unsorted: Callable[[], Host] | None = None
    """Reads the traces in the file's own order, which any other split of them keeps."""
    unit: float = 1.0
    """What the file says that its values are in, as a multiple of the SI unit."""
    angles: bool = False
    """Whether it places its nodes by latitude and longitude."""

    @classmethod
    def along(
        cls, axes: list[Axis], shape: tuple[int, ...], read: Callable[[], Host], unit: float = 1.0
    ) -> "ModelArray":
        """With each axis turned so that it rises."""
        return cls(
            shape,
            lambda: rising(read(), axes),
            tuple(axis.spacing for axis in axes),
            tuple(axis.origin for axis in axes),
            letters_of([axis.label for axis, size in zip(axes, shape, strict=True) if size > 1]),
            unit=unit,
            angles=any(axis.label.angle for axis, size in zip(axes, shape, strict=True) if size > 1),
        )
