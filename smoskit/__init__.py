"""Simulates seismic and ultrasonic waves in lossy media with true constant Q.

`__init__.pyi` lists the public names. Each is imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import Any

import lazy_loader

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("smoskit")
    if name in ("torch", "jax"):  # extras, which `import *` must not need
        return import_module(f"{__name__}.{name}")
    return _public(name)
