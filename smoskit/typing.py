"""Names the two kinds of array."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Host: TypeAlias = NDArray[Any]
"""This is a NumPy array."""

Array: TypeAlias = Any
"""This is an array of whichever library runs the step."""
