"""Drives the CUDA kernels of step.cu, through `cupy.RawKernel`."""

from collections.abc import Callable
from importlib.resources import files
from typing import Any

import numpy as np

from smoskit.kernels import frame as tables
from smoskit.kernels.fused import STRESS, VELOCITY, FusedStepper
from smoskit.scheme import coefficients
from smoskit.scheme.coefficients import Acquisition, Sampling, Scheme
from smoskit.scheme.layout import LANES
from smoskit.scheme.stepper import Device
from smoskit.typing import Array, Host

BLOCK = 128
KERNELS = ("kick", "drift", "inject", "sample", "wrap")
OPTIONS = ("--std=c++17",)

_FRAME_POINTERS = {
    "contact": "const unsigned char*",
    "closed": "const unsigned char*",
    "strides": "const index_t*",
    "rows": "const index_t*",
} | dict.fromkeys(("fields", "memory", "absorbed"), "real*")
STRUCTS = {
    "Frame": {
        name: "index_t" if kind is int else _FRAME_POINTERS.get(name, "const real*")
        for name, kind in tables.Frame.__annotations__.items()
    }
    | {"taps": "const real*"},
    "Sources": {
        "fields": "real*",
        "indices": "const index_t*",
        "starts": "const index_t*",
        "wavelets": "const index_t*",
        "values": "const real*",
        "series": "const real*",
        "count": "index_t",
        "width": "index_t",
    },
    "Receivers": {
        "fields": "const real*",
        "indices": "const index_t*",
        "weights": "const real*",
        "records": "real*",
        "count": "index_t",
        "width": "index_t",
    },
    "Ghosts": {
        "fields": "real*",
        "ghosts": "const index_t*",
        "originals": "const index_t*",
        "count": "index_t",
        "size": "index_t",
    },
}
"""The kernels' arguments. Each member is 8 bytes, so C lays them out as NumPy does."""


def source(dtype: type, ndim: int, radius: int) -> str:
    """The whole program for one precision, number of axes and stencil."""
    constants = {"NDIM": ndim, "RADIUS": radius, "LANES": LANES, "VELOCITY": VELOCITY, "STRESS": STRESS}
    for module in (tables, coefficients):
        constants |= {
            name: value for name, value in vars(module).items() if name.isupper() and isinstance(value, int)
        }
    lines = [f"typedef {'float' if dtype is np.float32 else 'double'} real;", "typedef long long index_t;"]
    lines += [f"constexpr int {name} = {value};" for name, value in constants.items()]
    lines += [
        f"struct {name} {{ {' '.join(f'{kind} {member};' for member, kind in members.items())} }};"
        for name, members in STRUCTS.items()
    ]
    return "\n".join([*lines, files(__package__).joinpath("step.cu").read_text(encoding="ascii")])


class CudaStepper(FusedStepper):
    """`raw_kernel` is `cupy.RawKernel`, or something that behaves like it."""

    def __init__(
        self, scheme: Scheme, acquisition: Acquisition, device: Device, raw_kernel: Callable[..., Any]
    ) -> None:
        self._packed: dict[float, Host] = {}
        super().__init__(scheme, acquisition, device, fft=None)
        program = source(scheme.dtype, self.layout.ndim, len(self.taps))
        fields = self.state.fields
        self._kernels = {name: raw_kernel(program, name, OPTIONS) for name in KERNELS}
        self._taps = device.upload(np.array(self.taps))
        self._sources = [
            self.pack(
                "Sources",
                fields=fields,
                **each._asdict(),
                count=len(each.indices),
                width=each.series.shape[1],
            )
            for each in self.sources
        ]
        self._ghosts_packed = self.pack(
            "Ghosts",
            fields=fields,
            ghosts=self.ghosts[0],
            originals=self.ghosts[1],
            count=len(self.ghosts[0]),
            size=self.layout.size,
        )
        self._receivers = {
            index: self.pack(
                "Receivers",
                fields=fields,
                indices=indices,
                weights=weights,
                records=self.state.records[index],
                count=weights.shape[1],
                width=weights.shape[0],
            )
            for index, (indices, weights) in self.receivers.items()
        }

    def upload_receivers(self, receivers: Sampling) -> tuple[Array, Array]:
        """Transposed, so that neighbouring threads read neighbouring weights."""
        return self.device.upload(receivers.indices.T), self.device.upload(receivers.weights.T)

    def pack(self, struct: str, **members: Any) -> Host:
        """A struct to pass by value. The caller keeps its arrays alive, as it holds only their addresses."""
        packed = np.zeros(
            1,
            [(name, np.uint64 if kind.endswith("*") else np.int64) for name, kind in STRUCTS[struct].items()],
        )
        dtypes = {"real*": self.scheme.dtype, "index_t*": np.int64, "char*": np.uint8}
        for name, kind in STRUCTS[struct].items():
            value = members[name]
            if kind.endswith("*"):
                if value.dtype != dtypes[kind.split()[-1]] or not value.flags.c_contiguous:
                    raise TypeError(
                        f"{struct}.{name} must be a contiguous array for {kind}, not {value.dtype}"
                    )
                value = self.device.address(value)
            packed[name] = value
        return packed

    def set_layers(self, late: bool) -> None:
        super().set_layers(late)
        self._packed.clear()

    def launch(self, phase: int, fraction: float) -> None:
        frame = self.frames[fraction]
        if fraction not in self._packed:
            self._packed[fraction] = self.pack("Frame", **frame._asdict(), taps=self._taps)
        self._run(
            "kick" if phase == VELOCITY else "drift",
            frame.row_count * frame.row_cells,
            self._packed[fraction],
        )

    def inject(self, kind: int, substep: int) -> None:
        self._run("inject", len(self.sources[kind].indices), self._sources[kind], substep)

    def sample(self, index: int, row: int) -> None:
        self._run("sample", self.state.records[index].shape[1], self._receivers[index], row)

    def wrap(self, components: slice) -> None:
        self._run("wrap", len(self.ghosts[0]), self._ghosts_packed, components.start, components.stop)

    def _run(self, name: str, threads: int, struct: Host, *numbers: int) -> None:
        if threads:
            self._kernels[name]((-(-threads // BLOCK),), (BLOCK,), (struct, *map(np.int64, numbers)))
