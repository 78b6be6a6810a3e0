"""From the records of each step to maps of the peak motion, and of the peak or RMS pressure."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from smoskit.engine.readout import source_stress, unit_of
from smoskit.engine.traces import BLOCK, Resampler, records_of
from smoskit.model.acquisition.fields import Quantity
from smoskit.model.acquisition.maps import KINDS
from smoskit.model.acquisition.points import map_points
from smoskit.plan.acquisition.shot import ShotPlan
from smoskit.plan.plan import Plan
from smoskit.scheme.stepper import Stepper
from smoskit.typing import Host

SAMPLES = 10
"""In a period of the highest frequency. A parabola through three of them then gives a peak to 0.4%."""


def maps_of(plan: Plan, shot: ShotPlan, stepper: Stepper, threads: int) -> dict[str, Host]:
    case = plan.case
    if not case.maps:
        return {}
    records, (points, air) = records_of(shot, stepper, "maps", plan.steps), map_points(case)
    count = max(np.ceil(case.time.duration * SAMPLES * (plan.signals or plan.band).high), 16)
    finely = replace(plan, sample_interval=case.time.duration / min(count, 2 * plan.steps))
    times, width = finely.times, max(8, BLOCK // plan.steps)

    def of_block(name: str, resample: Resampler, first: int) -> Host:
        quantity, block = Quantity(KINDS[name], ()), slice(first, first + width)
        used = (each for field, each in records.items() if (field == "vz") == name.endswith("_z"))
        direct = source_stress(plan, shot, quantity, list(points[block].T), times[:, None])
        squares = sum(
            (resample(each[:, block]) * unit_of(plan, shot, quantity) + direct) ** 2 for each in used
        )
        if name == "rms_pressure":
            return np.asarray(np.sqrt(np.trapezoid(squares, axis=0) / (len(times) - 1)))
        return _peaks(np.sqrt(squares))

    maps, shape = {}, list(map(len, case.maps.lines(case.grid).values()))
    with ThreadPoolExecutor(threads) as pool:
        for name in case.maps.record:
            resample = Resampler(finely, Quantity(KINDS[name], ()), plan.steps + 1, times)
            blocks = pool.map(partial(of_block, name, resample), range(0, len(points), width))
            maps[name] = np.where(air, np.nan, np.concatenate(list(blocks))).reshape(shape)
    return maps


def _peaks(sizes: Host) -> Host:
    """Of each column, with a parabola through each sample that is above its neighbours."""
    before, here, after = sizes[:-2], sizes[1:-1], sizes[2:]
    crests = (here > before) & (here >= after)
    gains = np.divide((after - before) ** 2, 8 * (2 * here - before - after), out=0 * here, where=crests)
    return np.asarray(np.maximum((here + gains).max(axis=0), sizes[[0, -1]].max(axis=0)))
