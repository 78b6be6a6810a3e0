"""Names for the two kinds of array."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Host: TypeAlias = NDArray[Any]
"""A NumPy array."""

Array: TypeAlias = Any
"""An array of whichever library runs the step."""
