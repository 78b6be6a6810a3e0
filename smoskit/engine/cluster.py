"""Runs the shots of a survey on a Dask cluster.

Only the client writes files, so workers need no shared disk.
"""

import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import urlsplit

from smoskit.engine.job import Job
from smoskit.engine.loop import TimeLoop
from smoskit.errors import InputError, RunError
from smoskit.kernels.machine import Machine, usable_cores
from smoskit.plan.plan import Plan
from smoskit.typing import Host

try:
    import distributed
except ImportError:
    raise InputError(
        '--workers and --scheduler need Dask. Install it with: pip install ".[dask]" in the smoskit folder.'
    ) from None

CONNECT_SECONDS = 10
Frames = list[tuple[str, int, Host]]


class SharedPlan(distributed.WorkerPlugin):
    """Carries the plan to each worker once, also to those that join or restart later."""

    def __init__(self, plan: Plan, machine: Machine) -> None:
        self.plan, self.machine = plan, machine


def _run_shot(plugin: str, number: int, slots: dict[str | None, int]) -> tuple[dict[str, Host], Frames]:
    """On a worker. `slots` counts the shots that may run at once on each host, which share its cores."""
    worker = distributed.get_worker()
    shared = worker.plugins[plugin]
    assert isinstance(shared, SharedPlan)
    sharing = slots.get(urlsplit(worker.address).hostname, worker.state.nthreads)
    machine = shared.machine.replace(
        threads=shared.machine.threads or max(1, usable_cores(by_variables=False) // sharing)
    )
    frames: Frames = []
    loop = TimeLoop(shared.plan, number, machine, lambda *frame: frames.append(frame))
    loop.start()
    loop.finish()
    return loop.traces(), frames


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator["distributed.Client"]:
    with ExitStack() as stack:
        address = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                worker_dashboard_address="127.0.0.1:0",
                memory_limit=0,
            )
        )
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}). Use the form tcp://HOST:PORT.",
                "scheduler",
            ) from None
        yield stack.enter_context(client)


def run_on_cluster(job: Job, client: "distributed.Client") -> None:
    """Only a few shots are in flight at a time, so memory does not grow with the survey."""
    plugin, waiting = f"smoskit-{uuid.uuid4().hex}", job.missing[::-1]
    running: dict[distributed.Future, int] = {}
    try:
        client.register_plugin(SharedPlan(job.plan, job.machine), name=plugin)
        while waiting or running:
            slots: Counter[str | None] = Counter()
            for address, threads in client.nthreads().items():
                slots[urlsplit(address).hostname] += threads
            while waiting and len(running) < 2 * max(slots.total(), 1):
                number = waiting.pop()
                running[
                    client.submit(_run_shot, plugin, number, dict(slots), key=f"{plugin}-shot-{number}")
                ] = number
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
            client.unregister_worker_plugin(plugin)
