"""Where and how the step runs. This is the only module that names an array library."""

import os
from typing import Annotated, Any

import numpy as np
import psutil
from pydantic import Field

from smoskit.errors import InputError
from smoskit.model.base import Count, Description, one_of
from smoskit.scheme.coefficients import Acquisition, Scheme
from smoskit.scheme.layout import aligned_zeros
from smoskit.scheme.portable import PortableStepper
from smoskit.scheme.stepper import Stepper
from smoskit.typing import Array, Host

BACKENDS = ("numpy", "cupy")
INSTALL_CUPY = (
    'Install the extra for your CUDA version: pip install ".[cuda12]" or ".[cuda13]" in the smoskit folder'
)


class NumpyDevice:
    """Arrays in host memory. Other devices override how they are made and moved."""

    def __init__(self, dtype: type) -> None:
        self.dtype = dtype
        self.xp: Any = np

    def cast(self, values: Host) -> Host:
        kinds: dict[str, Any] = {"f": self.dtype, "c": np.result_type(self.dtype, np.complex64)}
        return np.ascontiguousarray(values, dtype=kinds.get(values.dtype.kind))

    def upload(self, values: Host) -> Array:
        array = self.cast(values)
        # A read-only array would compile the kernels anew.
        return array if array.flags.writeable else array.copy()

    def download(self, array: Array) -> Host:
        return np.asarray(array)

    def zeros(self, shape: tuple[int, ...], aligned_at: int = 0) -> Array:
        return aligned_zeros(shape, self.dtype, aligned_at)

    def address(self, array: Array) -> int:
        return int(array.ctypes.data)

    def synchronize(self) -> None:
        """Wait for the work that has been queued."""

    def free_bytes(self) -> int | None:
        """Of the device's own memory, if it has any."""
        return None


class CupyDevice(NumpyDevice):
    """Arrays on an NVIDIA GPU. Making one selects the GPU for this thread, and proves that it works."""

    def __init__(self, dtype: type, number: int) -> None:
        super().__init__(dtype)
        try:
            import cupy
            from array_api_compat import cupy as namespace
        except ImportError as error:
            raise InputError(
                f"CuPy cannot be imported ({_first_line(error)}). {INSTALL_CUPY}.", "backend"
            ) from None
        self.cupy, self.xp = cupy, namespace
        try:
            count = cupy.cuda.runtime.getDeviceCount()
            if number < count:
                cupy.cuda.Device(number).use()
                float(cupy.fft.rfft(cupy.ones(4, dtype=dtype) + 1).real.sum())
        except Exception as error:  # CuPy reports a missing driver or library in many ways
            cure = f"It needs an NVIDIA GPU, its driver, and the CUDA libraries. {INSTALL_CUPY}"
            raise InputError(
                f"CuPy is installed but cannot use a GPU ({_first_line(error)}). {cure}.", "backend"
            ) from None
        if number >= count:
            raise InputError(f"is {number}, but this machine has {count} GPUs, numbered from 0.", "device")

    def upload(self, values: Host) -> Array:
        return self.cupy.asarray(self.cast(values))

    def download(self, array: Array) -> Host:
        return np.asarray(self.cupy.asnumpy(array))

    def zeros(self, shape: tuple[int, ...], aligned_at: int = 0) -> Array:
        return self.cupy.zeros(shape, dtype=self.dtype)

    def synchronize(self) -> None:
        self.cupy.cuda.get_current_stream().synchronize()

    def address(self, array: Array) -> int:
        return int(array.data.ptr)

    def names(self) -> str:
        runtime = self.cupy.cuda.runtime
        return ", ".join(
            runtime.getDeviceProperties(number)["name"].decode() for number in range(runtime.getDeviceCount())
        )

    def free_bytes(self) -> int:
        return int(self.cupy.cuda.runtime.memGetInfo()[0] + self.cupy.get_default_memory_pool().free_bytes())


def _first_line(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" =")]
    return lines[0] if lines else type(error).__name__


def usable_cores(by_variables: bool = True) -> int:
    """The cores that this process may use, or fewer if the usual variables say so."""
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1
    limit = os.environ.get("NUMBA_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or ""
    return min(cores, int(limit)) if by_variables and limit.isdecimal() and int(limit) else cores


class Engine(Description):
    """The choices that change how a case runs, and not what it means."""

    backend: Annotated[str, one_of(*BACKENDS)] = Field(
        default_factory=lambda: os.environ.get("SMOSKIT_BACKEND") or "numpy", validate_default=True
    )
    kernels: Annotated[str, one_of("auto", "portable", "fused")] = "auto"
    precision: Annotated[str, one_of("single", "double")] = "single"
    threads: Count | None = None
    device: Annotated[int, Field(ge=0)] | None = None

    @classmethod
    def _expand(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in values.items() if value is not None}

    def _check(self) -> None:
        if self.kernels == "auto":
            self._settle(kernels="fused")
        if self.device and self.backend != "cupy":
            raise InputError(
                f"is {self.device}, but only the cupy backend has devices to choose from.", "device"
            )

    @property
    def dtype(self) -> type:
        return np.float32 if self.precision == "single" else np.float64

    def open(self) -> NumpyDevice:
        """The device, or a refusal that says why it cannot be had."""
        return CupyDevice(self.dtype, self.device or 0) if self.backend == "cupy" else NumpyDevice(self.dtype)

    def stepper(self, scheme: Scheme, acquisition: Acquisition) -> Stepper:
        device = self.open()
        if self.kernels == "portable":
            return PortableStepper(scheme, acquisition, device)
        if isinstance(device, CupyDevice):
            from smoskit.kernels.cuda import CudaStepper

            return CudaStepper(scheme, acquisition, device, device.cupy.RawKernel)
        from smoskit.kernels.cpu import NumbaStepper

        return NumbaStepper(scheme, acquisition, device, self.threads or usable_cores())
