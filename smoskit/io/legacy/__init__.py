"""All that checkpoints of earlier formats need. The rest of the engine sees only the present format."""

from collections import ChainMap
from collections.abc import Mapping

from smoskit.acquisition.maps import Mapper
from smoskit.acquisition.shot import ShotPlan
from smoskit.errors import InputError
from smoskit.io.legacy.first_planner import FirstPlanner
from smoskit.io.legacy.first_state import state_of_format_1
from smoskit.io.write.checkpoint import Progress
from smoskit.plan.plan import Plan
from smoskit.plan.planner import Planner, StoredPlanner
from smoskit.stepping.stepper import Stepper
from smoskit.typing import Host


def planner_of(progress: Progress, ranks: int) -> Planner:
    """Gives the planner that repeats a checkpoint's choices."""
    if progress.format_version == 1 and ranks > 1:
        raise InputError("a checkpoint of the first release can be resumed only by one process.", "resume")
    if "layers" not in progress.timing:
        return FirstPlanner(progress.timing, progress.steps)
    return StoredPlanner(progress.timing)


def upgraded(
    progress: Progress, saved: Mapping[str, Host], plan: Plan, shot: ShotPlan, stepper: Stepper
) -> Mapping[str, Host]:
    """Gives the arrays of a checkpoint, as the present format has them."""
    if progress.format_version == 1:
        return state_of_format_1(stepper, saved, progress.engine["kernels"], progress.steps)
    if progress.format_version < 4 and plan.case.maps:
        return ChainMap(_with_maps(plan, shot, saved["records"][: progress.steps + 1]), saved)  # type: ignore[arg-type]
    return saved


def _with_maps(plan: Plan, shot: ShotPlan, records: Host) -> dict[str, Host]:
    """Up to format 3, the records had every step of the maps' points, before the receivers' columns."""
    mapper, points = Mapper(plan, shot), shot.listening("maps")
    mapper.take(points.scattered(records[:, : len(points.near)]))
    return mapper.saved() | {"records": records[:, len(points.near) :]}
