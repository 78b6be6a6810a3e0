"""Time per step, with absorbing layers, a source and receivers, and the wave filling the grid."""

from statistics import median
from typing import Any

from smoskit.diagnostics.paper import plane

from .workloads import Running, anisotropic, heterogeneous, hilly, machine_or_skip


class _Step:
    rounds = 1
    repeat = (5, 20, 3.0)

    def start(
        self,
        size: str,
        backend: str = "numpy",
        kernels: str = "fused",
        precision: str = "single",
        **case: Any,
    ) -> None:
        machine = machine_or_skip(backend=backend, kernels=kernels, precision=precision)
        self.running = Running(heterogeneous(tuple(map(int, size.split("x"))), **case), machine)

    def time_step(self, *parameters: Any) -> None:
        self.running.advance(1)


class Engines(_Step):
    param_names = ("backend", "kernels", "derivative", "precision")
    params = (
        ["numpy", "cupy"],
        ["fused", "portable"],
        ["finite-difference", "spectral"],
        ["single", "double"],
    )

    def setup(self, backend: str, kernels: str, derivative: str, precision: str) -> None:
        self.start("512x512", backend, kernels, precision, derivative=derivative)


class Sizes(_Step):
    param_names = ("backend", "cells")
    params = (["numpy", "cupy"], ["65536", "128x128", "512x512", "2000x2000", "80x80x80", "160x160x160"])

    def setup(self, backend: str, cells: str) -> None:
        self.start(cells, backend)


class Variables(_Step):
    param_names = ("variables", "fluid")
    params = ([0, 1, 4, 8], [False, True])

    def setup(self, variables: int, fluid: bool) -> None:
        self.start("512x512", variables=variables, fluid=fluid)


class Ground:
    """Slopes of 20° against flat ground, in the same run."""

    param_names = ("cells", "ground")
    params = (["512x512", "80x80x80"], ["hills", "ridge"])
    timeout = 300

    def setup(self, cells: str, ground: str) -> None:
        case = heterogeneous(tuple(map(int, cells.split("x"))))
        flat = {"hills": "flat", "ridge": "flat floor"}[ground]
        self.pair = [Running(hilly(case, each), machine_or_skip()) for each in (ground, flat)]

    def track_step_over_flat(self, cells: str, ground: str) -> float:
        return self.pair[0].stepper.scheme.step / self.pair[1].stepper.scheme.step

    def track_cost_of_a_cell_over_flat(self, cells: str, ground: str) -> float:
        return median(self.pair[0].cost() / self.pair[1].cost() for _ in range(7))

    track_step_over_flat.unit = track_cost_of_a_cell_over_flat.unit = "ratio"  # type: ignore[attr-defined]


class Anisotropy:
    """Against an isotropic medium, in the same run."""

    param_names = ("cells", "kind")
    params = (["512x512", "100x100x100"], ["upright", "tilted"])
    timeout = 300

    def setup(self, cells: str, kind: str) -> None:
        case = heterogeneous(tuple(map(int, cells.split("x"))))
        self.pair = [Running(each, machine_or_skip()) for each in (anisotropic(case, kind), case)]

    def track_cost_of_a_cell_over_isotropic(self, cells: str, kind: str) -> float:
        return median(self.pair[0].cost() / self.pair[1].cost() for _ in range(7))

    track_cost_of_a_cell_over_isotropic.unit = "ratio"  # type: ignore[attr-defined]


class Paper(_Step):
    """The paper's 2-D configuration."""

    param_names = ("backend", "kernels")
    params = (["numpy", "cupy"], ["fused", "portable"])

    def setup(self, backend: str, kernels: str) -> None:
        self.running = Running(
            plane.case_of(plane.Plane(512, 32)),
            machine_or_skip(backend=backend, kernels=kernels, precision="double"),
        )
