"""Runs the CUDA source on the host, behind the real launch code. As a script, it runs the varied cases."""

import ctypes
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np

import smoskit as sk
from cases import VARIED, busy, difference
from smoskit.kernels.cuda import KERNELS, CudaStepper
from smoskit.kernels.devices import NumpyDevice
from smoskit.kernels.machine import Machine

PRELUDE = """
#define __global__
#define __device__
#define __forceinline__ inline
static struct { unsigned x; } blockIdx, blockDim, threadIdx;
"""
LAUNCHER = """
#include <stddef.h>
#include <utility>
template <class... A, size_t... I>
void call(void (*kernel)(A...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<A*>(arguments[I])...);
}
template <class... A>
int launch(void (*kernel)(A...), unsigned grid, unsigned block, void** arguments, size_t* sizes, size_t n) {
    const size_t expected[] = {sizeof(A)...};
    for (size_t i = 0; i < sizeof...(A); ++i)
        if (n != sizeof...(A) || sizes[i] != expected[i]) return 1;
    blockDim.x = block;
    // Backwards, so that a kernel which relied on the order of its threads would give another answer.
    for (blockIdx.x = grid; blockIdx.x--;)
        for (threadIdx.x = block; threadIdx.x--;) call(kernel, arguments, std::index_sequence_for<A...>());
    return 0;
}
""" + "".join(
    f'extern "C" int launch_{name}(unsigned g, unsigned b, void** a, size_t* s, size_t n) '
    f"{{ return launch({name}, g, b, a, s, n); }}\n"
    for name in KERNELS
)


@cache
def build(source, options):
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "step.so")
        command = [
            "g++",
            "-x",
            "c++",
            "-",
            "-O1",
            "-shared",
            "-fPIC",
            "-Wl,-Bsymbolic",
            *options,
            "-o",
            library,
        ]
        subprocess.run(command, input=PRELUDE + source + LAUNCHER, text=True, check=True)
        return ctypes.CDLL(str(library))


class HostKernel:
    """Takes arguments as cupy.RawKernel does: NumPy scalars, and NumPy arrays of one element, by value."""

    flags = ()
    launches = 0

    def __init__(self, source, name, options):
        self.function = getattr(build(source, (*options, *self.flags)), f"launch_{name}")

    def __call__(self, grid, block, arguments):
        assert len(grid) == len(block) == 1 and 0 < grid[0] < 2**31 and 0 < block[0] <= 1024
        assert all(isinstance(each, np.ndarray | np.generic) and each.size == 1 for each in arguments)
        values = [np.array(each) for each in arguments]
        pointers = (ctypes.c_void_p * len(values))(*(each.ctypes.data for each in values))
        sizes = (ctypes.c_size_t * len(values))(*(each.nbytes for each in values))
        HostKernel.launches += 1
        assert self.function(grid[0], block[0], pointers, sizes, ctypes.c_size_t(len(values))) == 0


class ExactDevice(NumpyDevice):
    """Each array is an allocation of its own exact size, so that AddressSanitizer guards both its ends."""

    def zeros(self, shape, aligned_at=0):
        return np.zeros(shape, self.dtype)

    def upload(self, values):
        return self.cast(values).copy()


def host_stepper(machine, scheme, acquisition):
    return CudaStepper(scheme, acquisition, ExactDevice(machine.dtype), HostKernel)


def run_on_host(case, **options):
    with mock.patch.object(Machine, "stepper", host_stepper):
        return sk.run(case, **options)


if __name__ == "__main__":
    HostKernel.flags = ("-fsanitize=address", "-g")
    warnings.simplefilter("ignore", sk.InputWarning)
    if sys.argv[1:] == ["overrun"]:
        ExactDevice.zeros = lambda self, shape, aligned_at=0: np.zeros(
            (max(shape[0] - (len(shape) == 2), 1), *shape[1:]), self.dtype
        )
        run_on_host(busy(2))
    for ndim in (1, 2, 3):
        for settings in VARIED.values():
            case = busy(ndim, steps=8, **settings)
            assert difference(run_on_host(case), sk.run(case, kernels="portable")) < 1e-3
    print("clean")
