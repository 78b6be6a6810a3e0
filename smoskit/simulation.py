"""The entry points: `simulate`, `run` and `check`."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack

from pydantic import Field

from smoskit.backend import Engine
from smoskit.engine.contents import contents_of
from smoskit.engine.interruption import deferred_signals
from smoskit.engine.job import Job
from smoskit.engine.prepare import prepare
from smoskit.errors import InputError, RunError
from smoskit.io.case_file import load_case
from smoskit.io.checkpoint import Progress
from smoskit.io.folder import OutputFolder
from smoskit.io.store import MemoryStore
from smoskit.model.base import Count, Description, Number
from smoskit.model.case import Case
from smoskit.model.grid import Grid
from smoskit.model.medium import Medium
from smoskit.model.receivers import Receivers
from smoskit.model.settings import Boundary, Initial, Output, Snapshots, Solver
from smoskit.model.shots import Shot, ShotLine
from smoskit.model.sources import Source
from smoskit.plan.summary import Summary, summarise
from smoskit.progress import progress_bar
from smoskit.result import Result, load_result

Table: TypeAlias = Mapping[str, Any]


class EngineOptions(TypedDict, total=False):
    backend: str | None
    kernels: str | None
    precision: str | None
    threads: int | None
    device: int | None


class Options(EngineOptions, total=False):
    out: str | PathLike[str] | None
    overwrite: bool
    resume: bool
    checkpoint_every: float | None
    workers: int | None
    scheduler: str | None
    progress: bool


class _Handling(Description):
    """The options that are not the engine's."""

    out: Path | None = None
    overwrite: bool = False
    resume: bool = False
    checkpoint_every: Number | None = Field(default=None, ge=0)
    workers: Count | None = None
    scheduler: str | None = None
    progress: bool = False

    def _check(self) -> None:
        if self.workers and self.scheduler:
            raise InputError(
                "starts a cluster, and scheduler names one that exists. Give only one.", "workers"
            )
        if not self.out and (self.resume or self.checkpoint_every is not None):
            raise InputError("is needed for checkpoints. Name a folder.", "out")


CHECKPOINT_SECONDS = 600.0


def simulate(
    grid: Grid | Table,
    medium: Medium | Table,
    sources: Source | Table | Sequence[Source | Table] | None = (),
    receivers: Receivers | Table | None = None,
    *,
    duration: float,
    sample_interval: float | None = None,
    step: float | None = None,
    boundary: Boundary | Table | None = None,
    initial: Initial | Table | None = None,
    snapshots: Snapshots | Table | None = None,
    solver: Solver | Table | None = None,
    output: Output | Table | None = None,
    shots: Sequence[Shot | Table] | None = None,
    shot_line: ShotLine | Table | None = None,
    **options: Unpack[Options],
) -> Result:
    """Build a `Case` from its tables, given as objects or as dictionaries, and `run` it with the options."""
    tables = {
        "grid": grid,
        "medium": medium,
        "sources": sources,
        "receivers": receivers,
        "boundary": boundary,
        "initial": initial,
        "snapshots": snapshots,
        "solver": solver,
        "output": output,
        "shots": shots,
        "shot_line": shot_line,
        "time": {"duration": duration, "sample_interval": sample_interval, "step": step},
    }
    return run(Case(**{key: table for key, table in tables.items() if table is not None}), **options)


def check(case: Case | str | PathLike[str], **options: Unpack[EngineOptions]) -> Summary:
    """Validate a case or a case file, and return its plan without running it."""
    return summarise(*prepare(_as_case(case), Engine(**options), out=None, keep_results=False))


def run(case: Case | str | PathLike[str], **options: Unpack[Options]) -> Result:
    """Run a case or a case file. The options are the flags of `smoskit run`.

    Without `out` the results are held in memory. With it they are streamed to that folder, with checkpoints.
    Raises `InputError` before the run if it cannot be done, and `RunError` if it fails on the way.
    """
    engine = Engine(**{key: value for key, value in options.items() if key in Engine.model_fields})
    handling = _Handling(**{key: value for key, value in options.items() if key not in Engine.model_fields})
    if not handling.scheduler:
        engine.open()
    case = _as_case(case)
    if case.output.formats and not handling.out:
        raise InputError("are written to files, so the run needs a folder. Give `out`.", "output.formats")
    folder = OutputFolder(handling.out, handling.resume, handling.overwrite) if handling.out else None
    workers = 0 if handling.scheduler else handling.workers or 1
    plan, _ = prepare(
        case, engine, handling.out, folder is None, workers, folder.saved_progress() if folder else None
    )
    contents = contents_of(plan, case, engine)
    identity = {key: getattr(engine, key) for key in ("backend", "kernels", "precision")}
    progress = Progress(
        contents["traces"].attributes["fingerprint"], identity, plan.timing.as_table(), [], {}
    )
    if folder and folder.holds_result_of(
        progress, [folder.gathers(name, form) for name in case.recorded for form in case.output.formats]
    ):
        return load_result(folder.path)

    with ExitStack() as stack:
        client = None
        if handling.workers or handling.scheduler:
            from smoskit.engine import cluster

            client = stack.enter_context(cluster.connect(handling.workers, handling.scheduler))
        held = {} if folder else {name: MemoryStore(each) for name, each in contents.items()}
        if folder:
            stack.callback(folder.close)
            progress = folder.open(progress, contents)
        report = stack.enter_context(progress_bar(plan.steps * len(plan.case.firings), handling.progress))
        job = Job(plan, engine, folder.stores if folder else held, progress, folder, report)
        if folder:
            job.stop = stack.enter_context(deferred_signals())
        every = CHECKPOINT_SECONDS if handling.checkpoint_every is None else handling.checkpoint_every
        try:
            if client:
                cluster.run_on_cluster(job, client)
            for number in job.missing:
                job.run_shot(number, every)
            job.publish()
        except (RunError, OSError, MemoryError) as error:
            job.mark_unfinished()
            raise _failure(error, folder) from None
    return (
        load_result(folder.path)
        if folder
        else Result(lambda name: held[name].dataset() if name in held else None)
    )


def _as_case(case: Case | str | PathLike[str]) -> Case:
    return case if isinstance(case, Case) else load_case(case)


def _failure(error: Exception, folder: OutputFolder | None) -> RunError:
    cause = str(error)
    if isinstance(error, OSError):
        cause = (
            f"Output could not be written: {error.strerror or error}. "
            "Make room on the disk, then add --resume."
        )
    elif isinstance(error, MemoryError):
        cause = "The run ran out of memory."
    return RunError(cause + (f" What was computed is kept in {folder.partial('traces')}." if folder else ""))
