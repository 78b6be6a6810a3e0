"""What every model reader returns."""

from collections.abc import Callable
from dataclasses import dataclass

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
