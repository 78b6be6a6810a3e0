"""The memory and disk that a run needs, estimated before anything large is allocated."""

import ctypes
import math
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from smoskit.errors import InputError
from smoskit.model.case import Case
from smoskit.model.properties import ModelFile
from smoskit.model.settings import sample_count
from smoskit.plan.medium.mesh import Mesh
from smoskit.plan.plan import Plan
from smoskit.scheme.interpolation import OFFSETS


@dataclass(frozen=True)
class Needs:
    """In bytes."""

    state: float
    """What changes during a shot, and so the size of a checkpoint."""
    device: float
    """All that the time loop holds."""
    host: float
    """The model, and the work of turning records into traces."""
    results: float

    @property
    def memory(self) -> float:
        return self.device + self.host


def size_text(count: float) -> str:
    power = min(int(math.log10(max(count, 1)) // 3), 6)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"


def estimate(case: Case, mesh: Mesh, dtype: type, portable: bool, plan: Plan | None = None) -> Needs:
    """Without a plan, the step and the memory rule are not known yet, and are guessed on the low side."""
    layout, width, memory = mesh.layout, np.dtype(dtype).itemsize, case.solver.memory
    cells, nodes = float(math.prod(layout.shape)), float(math.prod(case.grid.shape))
    arrays = sum(isinstance(value, np.ndarray | ModelFile) for _, value in case.medium.items())
    lossy = case.medium.qp is not None or case.medium.qs is not None
    slots = plan.scheme.memory_slots if plan else lossy * (getattr(memory, "variables", 0) or 2) * (1 + layout.shear_modes)
    slabs = sum(sum(margins) / count for margins, count in zip(mesh.margins, layout.cells, strict=True))
    displaced = any(name[0] in "ue" for name in case.pictured)
    per_cell = layout.components + slots + 2 * layout.normals * slabs + displaced * layout.ndim
    material = bool(arrays) * (layout.ndim + 2 * (1 + layout.solid + len(layout.pairs)))
    scratch = (mesh.taps is None) * (layout.normals * layout.ndim + 4)
    if portable:
        scratch += 8 + (bool(arrays) + 1) * slots

    receivers = max(
        len(spread.positions) if spread and spread.positions is not None else 0 for _, spread in case.firings
    )
    channels, steps = receivers * len(case.recorded), plan.steps if plan else 0
    samples = sample_count(
        case.time.duration, plan.sample_interval if plan else case.time.sample_interval or case.time.duration
    )
    frames = case.snapshots.count(case.time.duration) * len(case.pictured) if case.snapshots else 0
    state = width * (cells * per_cell + channels * float(steps))
    stencils = channels * len(OFFSETS) ** layout.ndim * (8 + width)
    return Needs(
        state=state,
        device=state + width * cells * (material + scratch) + stencils + 16 * float(steps),
        host=nodes * 8 * (arrays + 4 * bool(frames) + 4 * layout.components * bool(case.initial))
        + 16 * channels * float(samples)
        + 400 * float(steps + samples + frames)
        + 300 * sum(layout.cells),
        results=len(case.firings) * (8 * channels * float(samples) + width * frames * nodes),
    )


def available_memory() -> float:
    """What the machine has free, within any limit on this process or its container."""
    limits = [float(psutil.virtual_memory().available)]
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(float(Path(name).read_text()))
    if hasattr(psutil, "RLIMIT_AS") and (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(limit)
    return min(limits)


def return_freed_memory() -> None:
    """glibc keeps the planning's temporary arrays, and would put the state beside them."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def require_memory(needed: float, available: float, where: str = "memory") -> None:
    if needed > available:
        raise InputError(
            f"this run needs about {size_text(needed)} of {where}, and {size_text(available)} is available. "
            "Use a smaller or coarser grid, a shorter duration, fewer receivers or snapshots, "
            "or single precision."
        )


def require_disk(needed: float, folder: Path) -> None:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free + sum(path.stat().st_size for path in folder.glob("*.partial.nc"))
    if needed > free:
        raise InputError(
            f"this run needs about {size_text(needed)} of disk, and {size_text(free)} is free at {existing}. "
            "Take fewer snapshots or samples, or choose another folder."
        )
