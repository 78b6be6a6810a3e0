"""Finds the cores and the memory that this process may use, within the limits of its container or batch
job."""

import ctypes
import math
import os
import socket
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from smoskit.parallel.process_group import ProcessGroup

GROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """Returns the folders of this process's control group and of all above it, in either version of
    cgroups."""
    lines = ["0::/", f"0:{controller}:/"]
    with suppress(OSError):
        lines += MEMBERSHIP.read_text().splitlines()
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            for root in {controllers, controller * bool(controllers)}:
                innermost = PurePosixPath(name.lstrip("/"))
                yield from (GROUPS / root / group for group in (innermost, *innermost.parents))


def _numbers(folder: Path, *names: str) -> list[float]:
    """Returns all numbers in these files; or none, if one is missing or sets no limit."""
    try:
        numbers = [float(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if min(numbers, default=0) >= 0 else []


def allowed_cores() -> list[int]:
    process = psutil.Process()
    return list(process.cpu_affinity() if hasattr(process, "cpu_affinity") else range(os.cpu_count() or 1))


def usable_cores(by_variables: bool = True) -> int:
    """Returns the cores that the quota of processor time allows, or fewer if the usual variables say so."""
    limits = [len(allowed_cores())]
    for folder in _groups("cpu"):
        if quota := _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            limits.append(max(math.floor(quota[0] / quota[-1] + 0.5), 1))
    stated = (os.environ.get("NUMBA_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS") or "").split(",")[0]
    if by_variables and stated.isdecimal() and int(stated):
        limits.append(int(stated))
    return min(limits)


def shares_of(workers: list[tuple[str | None, list[int], int]]) -> list[float]:
    """Returns the part of its cores that each shot of a worker may use, given its host, its cores and its
    shots.

    Each core is divided among all that may run on it. A batch system gives each worker cores of its own.
    """
    users: Counter[tuple[str | None, int]] = Counter()
    for host, cores, shots in workers:
        users.update({(host, core): shots for core in cores})
    return [sum(1 / users[host, core] for core in cores) / len(cores) for host, cores, _ in workers]


def cores_for(group: ProcessGroup) -> int:
    """Returns the threads of a rank."""
    if group.size == 1:
        return usable_cores()
    cores = allowed_cores()
    share = shares_of(group.gather((socket.gethostname(), cores, 1)))[group.rank]
    return max(1, min(int(share * min(len(cores), usable_cores(by_variables=False)) + 1e-6), usable_cores()))


def ranks_on_host(group: ProcessGroup) -> list[int]:
    """Returns the ranks on this rank's machine, which share its memory and its GPUs."""
    hosts = group.gather(socket.gethostname())
    return [rank for rank, host in enumerate(hosts) if host == hosts[group.rank]]


def _in_use(folder: Path) -> float:
    """Returns the bytes that a group's processes themselves use.

    The files that it has cached can be dropped.
    """
    with suppress(OSError, ValueError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        return float(counts.get("anon", counts.get("total_rss", 0)))
    return 0.0


def available_memory() -> float:
    limits = [float(psutil.virtual_memory().available)]
    for folder in _groups("memory"):
        stated = _numbers(folder, "memory.max") or _numbers(folder, "memory.limit_in_bytes")
        limits += [max(limit - _in_use(folder), 0) for limit in stated]
    if hasattr(psutil, "RLIMIT_AS") and (limit := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(limit)
    return min(limits)


def return_freed_memory() -> None:
    """Hands freed memory back. glibc keeps the planning's arrays, and would put the state beside them."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
