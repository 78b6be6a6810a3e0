"""Gives what is installed, and what works."""

import platform
from importlib.metadata import PackageNotFoundError, packages_distributions, version

from smoskit.backends.devices import CupyDevice
from smoskit.backends.host import usable_cores
from smoskit.backends.machine import BACKENDS, Machine
from smoskit.errors import InputError

LIBRARIES = ("smoskit", "numpy", "scipy", "llvmlite", "xarray", "mpmath", "array-api-compat", "distributed")


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "not installed"


def _status(backend: str) -> str:
    try:
        device = Machine(backend).open()
    except InputError as error:
        return f"unavailable: {error.reason}"
    return f"works, on {device.names()}" if isinstance(device, CupyDevice) else "works"


def describe() -> dict[str, str]:
    cupy = packages_distributions().get("cupy", ["cupy"])[0]
    facts = {"python": f"{platform.python_version()} on {platform.system()} {platform.machine()}"}
    facts |= {name: _version(name) for name in (*LIBRARIES, cupy)}
    return facts | {"threads": str(usable_cores())} | {f"backend {name}": _status(name) for name in BACKENDS}
