"""Runs the printed kernels on an NVIDIA GPU, through `cupy.RawKernel`: one launch for each operation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from smoskit.kernels.cuda_printer import print_cuda, thread_count, transfer_source
from smoskit.kernels.fused import FusedStepper, Rows
from smoskit.kernels.trace import Trace
from smoskit.kernels.transfers import Sums
from smoskit.scheme.coefficients import Acquisition, Scheme
from smoskit.scheme.program import Program, records_in
from smoskit.scheme.stepper import Device
from smoskit.typing import Array

BLOCK = 128
OPTIONS = ("--std=c++17",)
Launch = Callable[[int], None]
"""Takes the number of the program's cycle."""


class CudaStepper(FusedStepper):
    """`raw_kernel` is `cupy.RawKernel`, or something that behaves like it."""

    def __init__(
        self, scheme: Scheme, acquisition: Acquisition, device: Device, raw_kernel: Callable[..., Any]
    ) -> None:
        self._raw_kernel = raw_kernel
        self._transfer = raw_kernel(transfer_source(scheme.dtype), "transfer", OPTIONS)
        super().__init__(scheme, acquisition, device, fft=None, most_cycles=1)

    def sweep(self, trace: Trace) -> Launch:
        kernel = self._raw_kernel(print_cuda(trace, self.layout.cells, self.scheme.dtype), "sweep", OPTIONS)
        threads, arrays = thread_count(self.layout.cells), tuple(map(self.array, trace.tables))
        return lambda cycle: _launch(kernel, threads, arrays)

    def transfer(
        self, sums: Sums, target: Array, source: Array, adds: bool = False
    ) -> Callable[[Rows], Launch] | None:
        if not sums.matrix.nnz:
            return None
        upload, kernel, count = self.device.upload, self._transfer, len(sums.places)
        starts, columns, places = (
            upload(part.astype(np.int64)) for part in (sums.matrix.indptr, sums.matrix.indices, sums.places)
        )
        fixed = (target, *map(np.int64, target.shape), source, *map(np.int64, source.shape), starts, columns)
        fixed += (upload(sums.matrix.data), places, *map(np.int64, (adds, count, sums.width)))

        def bind(rows: Rows) -> Launch:
            def launch(cycle: int) -> None:
                _launch(
                    kernel,
                    count * sums.width,
                    (*fixed, np.int64(rows.first + cycle * rows.stride), np.int64(rows.number)),
                )

            return launch

        return bind

    def run(self, program: Program, first: int, count: int) -> None:
        for number in range(first, first + count):
            cycle, stage = number // len(program), program[number % len(program)]
            for launch in self.operations(program, stage):
                launch(cycle)
            if stage.record_row is not None and self.totals:
                self.totals(Rows(stage.record_row, records_in(program)))(cycle)


def _launch(kernel: Any, threads: int, arguments: tuple[Any, ...]) -> None:
    kernel((-(-threads // BLOCK),), (BLOCK,), arguments)
