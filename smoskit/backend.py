"""The first release's names for the choice of a device, for programs that stand in a device of their own."""

from smoskit.kernels.devices import NumpyDevice
from smoskit.kernels.machine import Machine as Engine

__all__ = ["Engine", "NumpyDevice"]
