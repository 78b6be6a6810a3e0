"""Convolutional perfectly matched layers.

In a layer each derivative ∂ becomes ∂ + ψ, where ψ follows dψ/dt = −(d + α) ψ − d ∂. That stretches the axis
into the complex plane, whatever the stress law, so it serves lossy media unchanged.

A PML amplifies guided waves whose energy runs against their phase, and solid layers carry such waves. The
cure is friction on velocity and stress, which reflects a little. So it is kept to the last cells of layers
that guide waves, and strengthened only late in long runs, where slow growth would otherwise add up.
"""

from dataclasses import dataclass

import numpy as np

from smoskit.scheme.layout import LANES, whole_blocks
from smoskit.typing import Host


@dataclass(frozen=True)
class Absorber:
    """The layers at both ends of one axis.

    Profiles are in 1/s, with a row for nodes and one for half nodes.
    """

    damping: Host
    """d."""
    shift: Host
    """α, which keeps static and evanescent fields from drifting."""
    frictions: tuple[Host, Host]
    """Early in a run, and late."""
    start_cells: int
    end_cells: int

    @classmethod
    def build(
        cls,
        cells: int,
        thickness: tuple[int, int],
        crossing_rate: float,
        shift: float,
        guides: bool,
        strongest: float,
    ) -> "Absorber":
        """`crossing_rate` is the fastest speed over the spacing. No damping exceeds `strongest`."""
        position = np.arange(cells) + np.array([[0.0], [0.5]])
        damping, shifts, early, late = np.zeros((4, 2, cells))
        for width, depth in zip(
            thickness, (thickness[0] - position, position - (cells - 1 - thickness[1])), strict=True
        ):
            if width:
                share = np.clip(depth / width, 0, 1)
                # Strong damping suits grazing waves; gentle damping gives guided ones less to gain.
                log_reflection = min(4 + (0.3 if guides else 0.8) * width, 40)
                peak = min(1.5 * crossing_rate * log_reflection / width, strongest)
                damping += peak * share**2
                shifts += np.where(share > 0, min(shift, strongest) * (1.05 - share), 0)
                early += guides * 0.15 * peak * share**16
                late += guides * 0.3 * peak * share**3
        return cls(damping, shifts, (early, late), thickness[0], thickness[1] + (thickness[1] > 0))

    def update(self, interval: float, late: bool) -> tuple[Host, Host, Host]:
        """Over this time ψ becomes `decay ψ + gain ∂`, and each field is multiplied by `keep`.

        This is the trapezoid rule, so the derivative gains the mean of the old ψ and the new.
        """
        half = (self.damping + self.shift) * interval / 2
        half = np.maximum(
            half, -0.5
        )  # only thin layers reach this, in the kick that a run starts by taking back
        return (
            (1 - half) / (1 + half),
            -self.damping * interval / (1 + half),
            np.exp(-self.frictions[late] * abs(interval)),
        )

    def slabs(self, in_blocks: bool = False) -> tuple[int, int]:
        """ψ is stored before the first of these cells, and from the second on."""
        cells = self.damping.shape[1]
        start, end = self.start_cells, cells - self.end_cells
        if in_blocks:
            start, end = whole_blocks(start), end // LANES * LANES if self.end_cells else whole_blocks(cells)
        return start, max(start, end)
