"""Runs the shots of a survey on a Dask cluster.

Only the client writes files, so workers need no shared disk.
"""

import logging
import signal
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from smoskit.engine.job import Job
from smoskit.engine.loop import TimeLoop
from smoskit.errors import InputError, RunError, missing_extra
from smoskit.kernels.host import allowed_cores, shares_of, usable_cores
from smoskit.kernels.machine import Machine
from smoskit.typing import Host

try:
    import distributed
except ImportError:
    raise missing_extra("--workers and --scheduler need Dask", "dask") from None

CONNECT_SECONDS = 10
"""After which a scheduler's address is taken to be wrong."""
Frames = list[tuple[str, int, Host]]


class SharedPlan:
    """The result of a task, which Dask sends in pieces of any size, and again to workers that join later."""

    def __init__(self, plan: Any, machine: Machine) -> None:
        self.plan, self.machine = plan, machine

    def __sizeof__(self) -> int:
        return 0  # or the scheduler would keep all shots on the first worker that has it


def _given(shared: SharedPlan) -> SharedPlan:
    return shared


def _threads(shares: dict[str, float]) -> int:
    """On a worker. `shares` has the part of each worker's cores that one of its shots may use."""
    worker = distributed.get_worker()
    share = shares.get(worker.address, 1 / worker.state.nthreads)
    return max(1, min(int(share * len(allowed_cores()) + 1e-6), usable_cores(by_variables=False)))


def _run_shot(shared: SharedPlan, number: int, shares: dict[str, float]) -> tuple[dict[str, Host], Frames]:
    threads = shared.machine.threads or _threads(shares)
    machine, frames = shared.machine.replace(threads=threads), Frames()
    with machine.open().selected():
        loop = TimeLoop(shared.plan, number, machine, lambda *frame: frames.append(frame))
        loop.start()
        loop.finish()
        return loop.results(), frames


def _shares(client: "distributed.Client", slots: dict[str, int]) -> dict[str, float]:
    cores = client.run(allowed_cores, on_error="ignore")
    workers = [(urlsplit(address).hostname, own, slots.get(address, 1)) for address, own in cores.items()]
    return dict(zip(cores, shares_of(workers), strict=True))


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes that start in this block stay so. Ctrl-C reaches them all, and only this one should
    answer."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _local_cluster(workers: int | None) -> "distributed.LocalCluster":
    with _deaf_to_ctrl_c():
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator["distributed.Client"]:
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(_local_cluster(workers))
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}). Use the form tcp://HOST:PORT.",
                "scheduler",
            ) from None
        yield stack.enter_context(client)


def _share(client: "distributed.Client", shared: SharedPlan, name: str) -> "distributed.Future":
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(_given, shared, key=f"{name}-plan")


def _run_task(task: Callable[..., Any], shared: SharedPlan, shares: dict[str, float], *arguments: Any) -> Any:
    return task(shared.plan, _threads(shares), *arguments)


def in_order(
    client: "distributed.Client",
    shots: Any,
    task: Callable[..., Any],
    count: int,
    arguments: Callable[[int], Any],
) -> Iterator[Any]:
    """`task(shots, threads, number, *arguments(number))` for each shot, with a few in flight at a time."""
    name, running = f"smoskit-{uuid.uuid4().hex}", deque["distributed.Future"]()
    try:
        shared, slots = _share(client, SharedPlan(shots, shots.machine), name), client.nthreads()
        shares = _shares(client, slots)
        for number in range(count):
            while len(running) < 2 * max(sum(slots.values()), 1) and (later := number + len(running)) < count:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    own = (later, *arguments(later))
                    running.append(
                        client.submit(_run_task, task, shared, shares, *own, key=f"{name}-shot-{later}")
                    )
            yield running.popleft().result()
    except (distributed.KilledWorker, distributed.comm.CommClosedError, distributed.CancelledError) as error:
        raise RunError(f"The cluster lost a shot, most likely for lack of memory ({error}).") from None
    finally:
        with suppress(Exception):  # the cluster may be gone
            client.cancel(list(running))


def run_on_cluster(job: Job, client: "distributed.Client") -> None:
    """Only a few shots are in flight at a time, so memory does not grow with the survey."""
    name, waiting = f"smoskit-{uuid.uuid4().hex}", job.missing[::-1]
    running: dict[distributed.Future, int] = {}
    slots: dict[str, int] = {}
    try:
        shared = _share(client, SharedPlan(job.plan, job.machine), name)
        shares: dict[str, float] = {}
        while waiting or running:
            if (present := client.nthreads()) != slots:
                slots, shares = present, _shares(client, present)
            while waiting and len(running) < 2 * max(sum(slots.values()), 1):
                number = waiting.pop()
                running[client.submit(_run_shot, shared, number, shares, key=f"{name}-shot-{number}")] = (
                    number
                )
            job.stop.wait(0.02)
            for future in [future for future in running if future.done()]:
                number, (traces, frames) = running.pop(future), future.result()
                for frame in frames:
                    job.store_frame(number, *frame)
                job.finish_shot(number, traces)
            job.stop_if_asked()
    except distributed.KilledWorker:
        raise RunError("A shot killed every worker that tried it, most likely for lack of memory.") from None
    except (distributed.comm.CommClosedError, distributed.CancelledError) as error:
        raise RunError(f"The cluster was lost ({error}). Add --resume to run the missing shots.") from None
    finally:
        with suppress(Exception):  # the cluster may be gone
            client.cancel(list(running))
