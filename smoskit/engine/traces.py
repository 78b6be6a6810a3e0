"""From the records of each step to traces at the user's sample times."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from smoskit.engine.readout import source_stress, unit_of
from smoskit.model.fields import Quantity, quantities
from smoskit.plan.acquisition.draped import points_of
from smoskit.plan.acquisition.initial import InitialState
from smoskit.plan.acquisition.lag import lagged, powers_at
from smoskit.plan.acquisition.shot import ShotPlan
from smoskit.plan.plan import Plan
from smoskit.scheme.layout import stagger_of
from smoskit.scheme.stepper import Stepper
from smoskit.scheme.time_correction import EARLY, Unwarp
from smoskit.typing import Host

BLOCK = 2**18
"""Samples to transform at a time: few enough to stay in cache."""


def traces_of(
    plan: Plan,
    shot: ShotPlan,
    stepper: Stepper,
    initial: InitialState | None,
    steps: int | None,
    threads: int,
) -> dict[str, Host]:
    """Each recorded field as `(receiver, time)`. Given `steps`, only the samples that so many settle."""
    everything = stepper.device.download(stepper.records)[: 1 + (plan.steps if steps is None else steps)]
    times = plan.times if steps is None else settled_times(plan, steps)
    traces = {}
    for name, columns in zip(plan.case.recorded, stepper.columns, strict=False):
        quantity = quantities(plan.case.grid.ndim)[name]
        records = everything[:, columns]
        if name == "ezz" and len(stepper.columns) > len(plan.case.recorded):
            records = records + lagged(
                plan, everything[:, stepper.columns[-1]], powers_at(plan, shot.positions)
            )
        values = np.zeros((records.shape[1], len(times)))
        if len(times):
            resample = _resampler(plan, quantity, len(records), times)
            width = max(8, BLOCK // len(records))
            blocks = np.split(records, range(width, len(values), width), axis=1)
            with ThreadPoolExecutor(threads) as pool:
                for first, block in zip(
                    range(0, len(values), width), pool.map(resample, blocks), strict=True
                ):
                    values[first : first + width] = block.T
        values *= unit_of(plan, shot, quantity)
        values += source_stress(plan, shot, quantity, list(shot.positions.T[..., None]), times)
        if quantity.kind == "strain" and initial and initial.modes:
            a, b = quantity.axes
            weights = points_of(plan).at(shot.positions, stagger_of((a, b)), "strain")
            values += (weights @ np.broadcast_to(initial.strain(plan, a, b), plan.mesh.layout.cells).ravel())[
                :, None
            ]
        traces[name] = values
    return traces


def settled_times(plan: Plan, steps: int) -> Host:
    margin = plan.steps - plan.case.time.duration / plan.scheme.step
    return plan.times[plan.times <= (steps - margin) * plan.scheme.step]


def _resampler(plan: Plan, quantity: Quantity, rows: int, times: Host) -> Callable[[Host], Host]:
    """Row n + 1 of the records holds the stress at step n, and the velocity at that step plus its lead."""
    step, lead = plan.scheme.step, plan.scheme.splitting.velocity_lead
    summed = quantity.is_summed

    def at_steps(records: Host) -> Host:
        records = records.astype(float)
        if summed and lead:
            return np.asarray(np.cumsum(records[1:], axis=0) - records[1:])
        if quantity.kind == "velocity" and lead and not plan.correction:
            return np.asarray((records[1:] + records[:-1]) / 2)
        return records[1:]

    if correction := plan.correction:
        start = lead * (quantity.kind == "velocity")
        unwarp = Unwarp(rows - 1, start, plan.sample_interval / step, len(times), correction.tilt)
        early = times[(times < EARLY * step) & correction.abrupt] / step
        before, count = int(start > 0), min(rows - 1, EARLY + 32)  # the velocity has a record before t = 0
        weights = correction.early_weights(early, start - before, before + count) if len(early) else None

        def corrected(records: Host) -> Host:
            samples = unwarp(own := at_steps(records))
            if weights is not None:
                samples[: len(early)] = weights @ np.vstack([records[:before], own[:count]])
            return samples

        return corrected

    def interpolate(records: Host) -> Host:
        from scipy.interpolate import make_interp_spline

        spline = make_interp_spline(np.arange(rows - 1), at_steps(records), k=5)
        return np.asarray((spline.antiderivative() if summed and not lead else spline)(times / step))

    return interpolate
