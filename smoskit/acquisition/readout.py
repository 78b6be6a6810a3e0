"""From the state's units to SI, for traces and snapshots alike."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from smoskit.acquisition.shot import ShotPlan
from smoskit.case.acquisition.fields import Quantity
from smoskit.case.acquisition.sources import Force
from smoskit.case.ground.relief import lateral_points
from smoskit.plan.plan import Plan
from smoskit.typing import Host


def unit_of(plan: Plan, shot: ShotPlan, quantity: Quantity) -> float:
    """What 1 in the state stands for. The motion is made of velocities: summed over steps, or differenced."""
    if quantity.kind in ("stress", "pressure"):
        return shot.scale
    power = 1 if quantity.is_summed else 0 if quantity.is_rate else -1
    return shot.scale / plan.units.impedance * plan.scheme.step**power


def source_stress(
    plan: Plan, shot: ShotPlan, quantity: Quantity, places: Sequence[Host], times: Host | float
) -> Host | float:
    """The stress that spread moments took from the state, which a record of stress must get back.

    `places` has the coordinates along each axis. They and `times` must broadcast together.
    """
    total: Host | float = 0.0
    for source in shot.sources if quantity.kind in ("stress", "pressure") else ():
        if source.spread and not isinstance(source, Force):
            tensor = np.array(source.tensor)
            strength = tensor[quantity.axes] if quantity.axes else -np.trace(tensor) / len(tensor)
            bells = (
                _bell(plan, axis, places[axis], centre, source.spread)
                for axis, centre in enumerate(source.position)
            )
            total = total + source.amplitude * strength * source.wavelet(times) * reduce(
                np.multiply, bells
            ) / _kept(plan, source.position, source.spread)
    return total


def _bell(plan: Plan, axis: int, places: Host, centre: float, sigma: float) -> Host:
    grid = plan.case.grid
    period = grid.shape[axis] * grid.spacing[axis]
    images = int(9 * sigma / period) + 1 if plan.case.periodic[axis] else 0
    bell = sum(
        np.exp(-0.5 * ((places - centre + image * period) / sigma) ** 2)
        for image in range(-images, images + 1)
    )
    return np.asarray(bell / (sigma * np.sqrt(2 * np.pi)))


def _kept(plan: Plan, centre: tuple[float, ...], sigma: float) -> float:
    """The share of a Gaussian that lies below a free surface."""
    from scipy.special import ndtr

    if not plan.case.boundary.free_surface:
        return 1.0
    offsets = lateral_points([np.linspace(-6, 6, 97)] * (len(centre) - 1))
    depths = centre[-1] - plan.case.ground.surface.at(centre[:-1] + sigma * offsets)
    return float(np.average(ndtr(depths / sigma), weights=np.exp(-0.5 * (offsets**2).sum(axis=-1))))
