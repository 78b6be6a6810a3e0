"""Convolutional perfectly matched layers, for uniform media and for lines.

In a layer each derivative ∂ becomes ∂ + ψ, where ψ follows dψ/dt = −(d + α) ψ − d ∂. That stretches the axis
into the complex plane, whatever the stress law, so it serves lossy media unchanged. It amplifies any wave
whose phase and energy cross it in opposite directions. Other media have such waves, or trap some beside the
layer, where it feeds them.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from smoskit.operators.layout import Layout
from smoskit.operators.vocabulary import Cells, Table, Value
from smoskit.stepping.absorbing import Absorber, Layers, Slopes
from smoskit.typing import Host


@dataclass(frozen=True)
class Pml(Absorber):
    """Profiles are in 1/s, with a row for nodes and one for half nodes."""

    damping: Host
    """d."""
    shift: Host
    """α, which keeps static and evanescent fields from drifting."""
    friction: Host | None = None
    """On every field. Only runs that resume from a checkpoint of format 1 have any."""

    def variables(self, layout: Layout, axis: int) -> int:
        return len(layout.differentiated(axis))

    def update(self, interval: float) -> tuple[Host, Host, Host]:
        """Over this time ψ becomes `decay ψ + gain ∂`, and each field is multiplied by `keep`.

        This is the trapezoid rule, so the derivative gains the mean of the old ψ and the new.
        """
        # Only thin layers reach the floor, in the kick that a run starts by taking back.
        half = np.maximum((self.damping + self.shift) * interval / 2, -0.5)
        keep = np.exp(-abs(interval) * (0 * half if self.friction is None else self.friction))
        return (1 - half) / (1 + half), -self.damping * interval / (1 + half), keep


class PmlLayers(Layers):
    DECAY, GAIN, KEEP = 0, 2, 4
    """Components of a profile, each followed by its twin for half nodes."""

    def __init__(
        self,
        layout: Layout,
        absorbed: dict[int, Table],
        own: dict[int, Pml],
        interval: float,
        dtype: type,
    ) -> None:
        super().__init__(layout, absorbed)
        self._rubbing = [axis for axis, each in own.items() if each.friction is not None]
        self._profiles = {
            axis: layout.profile(axis, np.concatenate(each.update(interval)), dtype)
            for axis, each in own.items()
        }

    def stretch(self, here: Cells, slopes: Slopes) -> Slopes:
        """∂ becomes ∂ + ψ, and ψ advances."""

        def stretched(component: int, axis: int, layer: Cells, slope: Value) -> Value:
            psi = self.absorbed[axis][self.layout.differentiated(axis).index(component)]
            profile, (half, _) = self._profiles[axis], self.layout.slopes[component, axis]
            old = layer[psi]
            layer[psi] = new = (
                layer[profile[self.DECAY + half]] * old + layer[profile[self.GAIN + half]] * slope
            )
            return slope + 0.5 * (old + new)

        return slopes | {
            key: here.where(self.zones[key[1]], slope, partial(stretched, *key))
            for key, slope in slopes.items()
            if key[1] in self.zones
        }

    def damp(self, here: Cells, component: int, value: Value) -> Value:
        def rubbed(axis: int, layer: Cells, value: Value) -> Value:
            return value * layer[self._profiles[axis][self.KEEP + (axis in self.layout.stagger(component))]]

        for axis in self._rubbing:
            value = here.where(self.zones[axis], value, partial(rubbed, axis))
        return value
