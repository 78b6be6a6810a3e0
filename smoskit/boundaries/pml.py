"""Provides convolutional perfectly matched layers, for uniform media and for lines.

In a layer each derivative ∂ becomes ∂ + ψ, where ψ follows dψ/dt = −(d + α) ψ − d ∂. That stretches the axis
into the complex plane, whatever the stress law, so it serves lossy media unchanged. It amplifies any wave
whose phase and energy cross it in opposite directions. Other media have such waves, or trap some beside the
layer, where it feeds them.
"""

from dataclasses import dataclass

import numpy as np

from smoskit.operators.vocabulary import Cells, Table, Value
from smoskit.stepping.absorbing import Absorber, Layers
from smoskit.stepping.physics import Physics
from smoskit.stepping.scheme import Scheme
from smoskit.typing import Host


@dataclass(frozen=True)
class Pml(Absorber):
    """Holds profiles in 1/s, with a row for nodes and one for half nodes."""

    damping: Host
    """This is d."""
    shift: Host
    """This is α, which keeps static and evanescent fields from drifting."""

    @property
    def layers(self) -> type[Layers]:
        return PmlLayers

    def variables(self, physics: Physics, axis: int) -> list[str]:
        return physics.differentiated(axis)


class PmlLayers(Layers):
    """Advances ψ to `decay ψ + gain ∂` by the trapezoid rule, so ∂ gains the mean of the old ψ and the
    new."""

    def __init__(self, scheme: Scheme, absorbed: dict[int, Table], fraction: float, drags: bool) -> None:
        super().__init__(scheme, absorbed, fraction, drags)
        self._decays, self._gains, interval = {}, {}, fraction * scheme.step
        for axis, pml in scheme.absorbers.items():
            assert isinstance(pml, Pml)
            # Only thin layers reach the floor, in the kick that a run starts by taking back.
            half = np.maximum((pml.damping + pml.shift) * interval / 2, -0.5)
            self._decays[axis] = scheme.layout.profile(axis, (1 - half) / (1 + half), scheme.dtype)
            self._gains[axis] = scheme.layout.profile(
                axis, -pml.damping * interval / (1 + half), scheme.dtype
            )

    def stretch(self, here: Cells, name: str, axis: int, derivative: Value) -> Value:
        def stretched(layer: Cells, derivative: Value) -> Value:
            psi, half = self.absorbed[axis][name], int(axis not in self.physics.staggers[name])
            old = layer[psi]
            layer[psi] = new = (
                layer[self._decays[axis][half]] * old + layer[self._gains[axis][half]] * derivative
            )
            return derivative + 0.5 * (old + new)

        return here.where(self.zones[axis], derivative, stretched) if axis in self.zones else derivative
