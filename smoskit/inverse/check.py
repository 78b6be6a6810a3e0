"""The plan of a case, and of a gradient of it."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Unpack

import numpy as np

from smoskit.engine.execute import as_case
from smoskit.engine.options import MachineOptions
from smoskit.engine.prepare import prepare
from smoskit.errors import InputError
from smoskit.kernels.machine import Machine
from smoskit.model.case import Case
from smoskit.plan.advice.summary import GradientCost, Summary, summarise


def check(
    case: Case | str | PathLike[str],
    *,
    parameters: str | Iterable[str] | None = None,
    memory_budget: float | None = None,
    **options: Unpack[MachineOptions],
) -> Summary:
    """Validate a case or a case file, and return its plan without running it.

    With `parameters`, it also says what a gradient by them will take.
    """
    if parameters is None and memory_budget is not None:
        raise InputError("is for a gradient, so it needs `parameters`.", "memory_budget")
    summary = summarise(*prepare(as_case(case), Machine(**options), out=None, keep_results=False))
    if parameters is None:
        return summary
    from smoskit.inverse.survey import Survey

    survey = Survey(case, parameters, {**options, "memory_budget": memory_budget}, warns=False)
    storage, runs = survey.storage, 1 + bool(survey.shots.own_plan) + survey.storage.runs
    width = np.dtype(survey.plan.scheme.dtype).itemsize
    held, whole = width * storage.size, width * storage.frames * storage.frame
    cost = GradientCost(survey.working + held, held, whole, survey.rate.stride, runs)
    return replace(summary, gradient=cost)
