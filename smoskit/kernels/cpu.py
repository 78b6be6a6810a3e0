"""Drives the Numba kernels."""

import logging
import os
import threading
from functools import partial
from types import SimpleNamespace

import numba
import scipy.fft

from smoskit.kernels import cpu_step
from smoskit.kernels.fused import VELOCITY, FusedStepper
from smoskit.kernels.simd import address_of
from smoskit.scheme.coefficients import Acquisition, Scheme
from smoskit.scheme.stepper import Device

# By default idle OpenMP threads spin for milliseconds, which makes a run ten times slower on a busy machine.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "3000")

CELLS_A_THREAD = 4096
"""Below this, starting a thread costs more than it saves."""

_one_at_a_time = threading.Lock()
"""Numba's fallback thread pool aborts if two Python threads enter it together."""


class NumbaStepper(FusedStepper):
    def __init__(self, scheme: Scheme, acquisition: Acquisition, device: Device, threads: int) -> None:
        layout = scheme.layout
        self._threads = max(1, min(threads, layout.size // CELLS_A_THREAD, layout.size // layout.shape[-1]))
        fft = {name: partial(getattr(scipy.fft, name), workers=self._threads) for name in ("rfft", "irfft")}
        super().__init__(scheme, acquisition, device, SimpleNamespace(**fft))
        self._fields = self.state.fields.reshape(-1)
        padding = 1024  # keeps the threads' lines apart in the cache
        self._lines = device.zeros((self._threads, cpu_step.LINES * layout.shape[-1] + padding))
        self._compile()

    def launch(self, phase: int, fraction: float) -> None:
        frame = self.frames[fraction]
        if self._threads == 1:
            cpu_step.sweep(frame, self.taps, phase, self._lines[0], 0, frame.row_count)
        else:
            with _one_at_a_time:
                cpu_step.sweep_in_threads(self._address, frame, self.taps, phase, self._lines)

    def inject(self, kind: int, substep: int) -> None:
        if len(self.sources[kind].indices):
            cpu_step.inject(self._fields, *self.sources[kind], substep)

    def wrap(self, components: slice) -> None:
        if len(self.ghosts[0]):
            cpu_step.wrap(self._fields.reshape(self.layout.components, -1)[components], *self.ghosts)

    def sample(self, index: int, row: int) -> None:
        cpu_step.sample(self._fields, *self.receivers[index], self.state.records[index], row)

    def _compile(self) -> None:
        """Load the kernel from the cache, or say that it is being compiled."""

        class Announcer(numba.core.event.Listener):
            said = False

            def on_start(self, event: object) -> None:
                if not self.said:
                    self.said = True
                    logging.getLogger("smoskit").info(
                        "Compiling the CPU kernels. They are cached for later runs."
                    )

            def on_end(self, event: object) -> None:
                pass

        no_rows = next(iter(self.frames.values()))._replace(row_count=0)
        with _one_at_a_time, numba.core.event.install_listener("numba:compile", Announcer()):
            cpu_step.sweep(no_rows, self.taps, VELOCITY, self._lines[0], 0, 0)
            if self._threads > 1:
                numba.set_num_threads(min(self._threads, numba.config.NUMBA_NUM_THREADS))
                self._address = address_of(cpu_step.sweep, no_rows, self.taps, VELOCITY, self._lines[0], 0, 0)
                cpu_step.sweep_in_threads(self._address, no_rows, self.taps, VELOCITY, self._lines)
