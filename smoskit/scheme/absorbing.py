"""Convolutional perfectly matched layers.

In a layer each derivative ∂ becomes ∂ + ψ, where ψ follows dψ/dt = −(d + α) ψ − d ∂. That stretches the axis
into the complex plane, whatever the stress law, so it serves lossy media unchanged.

A PML amplifies guided waves whose energy runs against their phase, and solid layers carry such waves. Loss
hardly slows that. Two things hold it back, and both reflect a little. One is a shift α that rises with the
damping d, by the medium's *softness*: its fastest P speed over its slowest S speed at an edge. The other is
friction on velocity and stress in the last cells, which is strengthened late in long runs, where slow growth
would add up. α is not, as the friction would then make static fields creep.

The constants come from the trials that `python -m scripts.edge_growth` repeats.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from smoskit.scheme.layout import Layout, oriented
from smoskit.scheme.vocabulary import LANES, Cells, Table, Value, whole_blocks, zone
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
    crossing_rate: float
    """The fastest speed over the spacing."""
    start_cells: int
    end_cells: int

    @classmethod
    def build(
        cls,
        cells: int,
        thickness: tuple[int, int],
        crossing_rate: float,
        lowest_frequency: float,
        strongest: float,
        softness: float,
        friction: float,
    ) -> "Absorber":
        """No damping exceeds `strongest`.

        `softness` is 0 where no solid can guide waves. `friction` is 0 unless a guide meets these layers.
        """
        position = np.arange(cells) + np.array([[0.0], [0.5]])
        damping, shift, early, late = np.zeros((4, 2, cells))
        inner = np.clip(0.013 * (softness - 1.5), 0.03, 0.25)
        outer = np.clip(0.05 * (softness - 2.5), 0, 0.25)
        depths = (thickness[0] - position, position - (cells - 1 - thickness[1]))
        for width, depth in zip(thickness, depths, strict=True):
            if not width:
                continue
            share = np.clip(depth / width, 0, 1)
            # Strong damping suits grazing waves; gentle damping gives guided ones less to gain.
            gentle, strong = (
                min(1.5 * crossing_rate * min(4 + slope * width, 40) / width, strongest)
                for slope in (0.3, 0.8)
            )
            damping += (gentle if friction else strong) * share**2
            shift += np.where(share > 0, min(2 * np.pi * lowest_frequency, strongest) * (1.05 - share), 0)
            if softness:
                # Only the tails of guided waves reach the other layers.
                shift += gentle * (1 if friction else 0.2) * (inner * share**2 + outer * share**6)
            if friction:
                early += gentle * friction * share**16
                late += gentle * 0.45 * share**8
        end_cells = thickness[1] + (thickness[1] > 0)
        return cls(damping, shift, (early, late), crossing_rate, thickness[0], end_cells)

    def update(self, interval: float, late: bool) -> tuple[Host, Host, Host]:
        """Over this time ψ becomes `decay ψ + gain ∂`, and each field is multiplied by `keep`.

        This is the trapezoid rule, so the derivative gains the mean of the old ψ and the new.
        """
        # Only thin layers reach the floor, in the kick that a run starts by taking back.
        half = np.maximum((self.damping + self.shift) * interval / 2, -0.5)
        return (
            (1 - half) / (1 + half),
            -self.damping * interval / (1 + half),
            np.exp(-self.frictions[late] * abs(interval)),
        )

    def echo(self, frequencies: Host) -> Host:
        """The share of a plane wave that comes back from the far end's layer, early in a run."""
        omega, layer = 2 * np.pi * frequencies[:, None], slice(-self.end_cells, None)
        felt = self.damping[0, layer] * omega**2 / (self.shift[0, layer] ** 2 + omega**2)
        return np.asarray(np.exp(-2 * (felt + self.frictions[0][0, layer]).sum(axis=1) / self.crossing_rate))

    def gap(self, in_blocks: bool) -> tuple[int, int]:
        """The start and the stop of the cells between the layers, which store no ψ."""
        cells = self.damping.shape[1]
        start, end = self.start_cells, cells - self.end_cells
        if in_blocks:
            start = whole_blocks(start)
            end = end // LANES * LANES if self.end_cells else whole_blocks(cells)
        return start, max(start, end)


class Layers:
    """What the layers of all axes do over one interval of time."""

    DECAY, GAIN, KEEP = 0, 2, 4
    """Components of a profile, each followed by its twin for half nodes."""

    def __init__(
        self,
        absorbers: tuple[Absorber, ...],
        layout: Layout,
        absorbed: dict[int, Table],
        interval: float,
        late: bool,
        dtype: type,
    ) -> None:
        self._layout, self._absorbed, self._zones, self._profiles = layout, absorbed, {}, {}
        self._rubbing = [axis for axis in absorbed if absorbers[axis].frictions[late].any()]
        for axis, table in absorbed.items():
            assert table.hole is not None
            cells = np.arange(layout.cells[axis])
            inside = (cells < table.hole[1]) | (cells >= table.hole[2])
            self._zones[axis] = zone(oriented(inside, axis, layout.ndim))
            factors = np.concatenate(absorbers[axis].update(interval, late))
            self._profiles[axis] = layout.profile(axis, factors, dtype)

    def stretch(self, here: Cells, component: int, axis: int, slope: Value) -> Value:
        """∂ becomes ∂ + ψ, and ψ advances."""
        if axis not in self._zones:
            return slope
        psi = self._absorbed[axis][self._layout.differentiated(axis).index(component)]
        profile, (half, _) = self._profiles[axis], self._layout.slopes[component, axis]

        def stretched(layer: Cells, slope: Value) -> Value:
            old = layer[psi]
            layer[psi] = new = (
                layer[profile[self.DECAY + half]] * old + layer[profile[self.GAIN + half]] * slope
            )
            return slope + 0.5 * (old + new)

        return here.where(self._zones[axis], slope, stretched)

    def rub(self, here: Cells, component: int, value: Value) -> Value:
        """What the friction leaves of a field."""

        def rubbed(axis: int, layer: Cells, value: Value) -> Value:
            return value * layer[self._profiles[axis][self.KEEP + (axis in self._layout.stagger(component))]]

        for axis in self._rubbing:
            value = here.where(self._zones[axis], value, partial(rubbed, axis))
        return value
