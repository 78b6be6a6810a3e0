"""Provides the first release's names for the choice of a device, for programs that stand in a device of their
own."""

from smoskit.backends.devices import NumpyDevice
from smoskit.backends.machine import Machine as Engine

__all__ = ["Engine", "NumpyDevice"]
