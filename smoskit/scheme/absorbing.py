"""Convolutional perfectly matched layers.

In a layer each derivative ∂ becomes ∂ + ψ, where ψ follows dψ/dt = −(d + α) ψ − d ∂. That stretches the axis
into the complex plane, whatever the stress law, so it serves lossy media unchanged.
"""

from dataclasses import dataclass

import numpy as np

from smoskit.scheme.layout import LANES, whole_blocks
from smoskit.typing import Host

POWER = 3
SPONGE_POWER = 6
SPONGE = 0.1


@dataclass(frozen=True)
class Absorber:
    """The layers at both ends of one axis. Profiles have a row for nodes and one for half nodes."""

    damping: Host
    """d, in 1/s."""
    shift: Host
    """α, in 1/s: it keeps static and evanescent fields from drifting."""
    sponge: Host
    """Plain friction on the velocity, deep in the layer, where little is left to reflect. It outweighs
    the slow growth that a PML gives to guided waves whose energy runs against their phase."""
    start_cells: int
    end_cells: int

    @classmethod
    def build(cls, cells: int, thickness: tuple[int, int], crossing_rate: float, shift: float) -> "Absorber":
        """`crossing_rate` is the fastest speed over the spacing."""
        position = np.arange(cells) + np.array([[0.0], [0.5]])
        damping, friction, shifts = np.zeros((3, 2, cells))
        for width, depth in zip(
            thickness, (thickness[0] - position, position - (cells - 1 - thickness[1])), strict=True
        ):
            if width:
                share = np.clip(depth / width, 0, 1)
                log_reflection = min(4 + 0.6 * width, 30)
                peak = (POWER + 1) * crossing_rate * log_reflection / (2 * width)
                damping += peak * share**POWER
                friction += SPONGE * peak * share**SPONGE_POWER
                shifts += np.where(share > 0, shift * (1.05 - share), 0)
        return cls(damping, shifts, friction, thickness[0], thickness[1] + (thickness[1] > 0))

    def update(self, interval: float) -> tuple[Host, Host, Host]:
        """Over this time: ψ ← decay ψ + gain ∂, and v ← keep v."""
        rate = self.damping + self.shift
        decay = np.exp(-rate * interval)
        return decay, self.damping * (decay - 1) / np.maximum(rate, 1e-300), np.exp(-self.sponge * interval)

    def slabs(self, in_blocks: bool = False) -> tuple[int, int]:
        """ψ is stored before the first of these cells, and from the second on."""
        cells = self.damping.shape[1]
        start, end = self.start_cells, cells - self.end_cells
        if in_blocks:
            start, end = whole_blocks(start), end // LANES * LANES if self.end_cells else whole_blocks(cells)
        return start, max(start, end)
