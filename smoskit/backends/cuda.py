"""Runs the printed kernels on an NVIDIA GPU, through `cupy.RawKernel`: one launch for each operation."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from smoskit.backends.cuda_printer import print_cuda, thread_count, transfer_source
from smoskit.backends.fused import FusedStepper, Rows
from smoskit.backends.transfers import Sums
from smoskit.operators.arrays import Box
from smoskit.operators.trace import Trace
from smoskit.stepping.acquisition import Acquisition
from smoskit.stepping.program import Program, records_in
from smoskit.stepping.scheme import Scheme
from smoskit.stepping.stepper import Device
from smoskit.typing import Array

BLOCK = 128
"""Threads: four warps, which leaves each thread the registers that the kernels need."""
OPTIONS = ("--std=c++17",)
Launch = Callable[..., None]
"""Takes the number of the program's cycle; and, if it is a sweep, any box of cells."""


class CudaStepper(FusedStepper):
    """Runs the step as CUDA kernels, through `cupy.RawKernel` or something that behaves like it."""

    def __init__(
        self, scheme: Scheme, acquisition: Acquisition, device: Device, raw_kernel: Callable[..., Any]
    ) -> None:
        self._raw_kernel = raw_kernel
        self._transfer = raw_kernel(transfer_source(scheme.dtype), "transfer", OPTIONS)
        super().__init__(scheme, acquisition, device, fft=None, most_cycles=1)

    def sweep(self, trace: Trace) -> Launch:
        cells, arrays = self.layout.cells, tuple(map(self.array, trace.tables))

        @cache
        def kernel(box: Box) -> Any:
            return self._raw_kernel(print_cuda(trace, cells, self.scheme.dtype, box), "sweep", OPTIONS)

        def launch(cycle: int, box: Box = tuple(map(range, cells))) -> None:  # noqa: B008
            _launch(kernel(box), thread_count(tuple(map(len, box))), arrays)

        return launch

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

    def update(self, program: Program, first: int, boxes: tuple[Box, ...]) -> None:
        stage = program[first % len(program)]
        for launch in self.operations(program, stage)[: len(stage.updates)] if all(boxes[0]) else ():
            launch(first // len(program), boxes[0])

    def finish(self, program: Program, number: int) -> None:
        cycle, stage = number // len(program), program[number % len(program)]
        for launch in self.operations(program, stage)[len(stage.updates) :]:
            launch(cycle)
        if stage.record_row is not None and self.totals:
            self.totals(Rows(stage.record_row, records_in(program)))(cycle)


def _launch(kernel: Any, threads: int, arguments: tuple[Any, ...]) -> None:
    kernel((-(-threads // BLOCK),), (BLOCK,), arguments)
