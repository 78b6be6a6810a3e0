"""From a case to a plan that is known to fit this machine."""

from pathlib import Path

from smoskit.formats.read.resolve import resolve
from smoskit.formats.write.case_record import fingerprint
from smoskit.formats.write.checkpoint import Progress
from smoskit.formats.write.segy import gather_bytes, microseconds
from smoskit.kernels.machine import Machine
from smoskit.model.case import Case
from smoskit.model.settings import sample_count
from smoskit.plan.acquisition.initial import refuse_shear_in_fluid
from smoskit.plan.advice.resources import (
    Needs,
    available_memory,
    estimate,
    require_disk,
    require_memory,
    return_freed_memory,
)
from smoskit.plan.fixed_rules import with_numbers
from smoskit.plan.medium.mesh import build_mesh
from smoskit.plan.plan import Plan, make_plan
from smoskit.plan.timing import Timing


def prepare(
    case: Case,
    machine: Machine,
    out: Path | None,
    keep_results: bool,
    local_workers: int = 1,
    saved: Progress | None = None,
) -> tuple[Plan, Needs]:
    """Read the case's files and plan it, refusing as early as possible what cannot be run.

    `keep_results` says that they are to be held in memory. With no `local_workers`, shots run elsewhere.
    """
    free = available_memory()
    free_on_device = machine.open().free_bytes() if local_workers else None

    def require(case: Case, plan: Plan | None) -> Needs:
        needs = estimate(
            case, plan.mesh if plan else build_mesh(case), machine.dtype, machine.kernels == "portable", plan
        )
        in_loops = needs.device * local_workers
        if free_on_device is not None:
            require_memory(in_loops, free_on_device, "GPU memory")
            in_loops = needs.state / 2  # a checkpoint passes through the host
        require_memory(in_loops + needs.host * max(local_workers, 1) + needs.results * keep_results, free)
        if out:
            require_disk(needs.results + (_gather_bytes(plan) if plan else 0), out)
        return needs

    require(case, None)
    case.medium.review_axes(case.grid)
    case = resolve(case)
    case = with_numbers(case)
    refuse_shear_in_fluid(case)
    resumed = saved is not None and saved.fingerprint == fingerprint(case)
    plan = make_plan(case, machine.dtype, Timing.from_table(saved.timing) if saved and resumed else None)
    return_freed_memory()
    if case.output.formats:
        microseconds(plan.sample_interval, sample_count(case.time.duration, plan.sample_interval))
    return plan, require(case, plan)


def _gather_bytes(plan: Plan) -> int:
    case = plan.case
    traces = sum(len(receivers.positions) for _, receivers in case.firings if receivers)
    return (
        len(case.output.formats)
        * len(case.recorded)
        * gather_bytes(traces, sample_count(case.time.duration, plan.sample_interval))
    )
