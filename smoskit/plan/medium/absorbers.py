"""How strongly the absorbing layers of each axis act."""

from typing import NamedTuple

import numpy as np

from smoskit.model.case import Case
from smoskit.plan.medium.edges import absorption
from smoskit.plan.medium.mesh import Mesh
from smoskit.plan.medium.stability import StabilityBound
from smoskit.plan.timing import Timing
from smoskit.scheme.absorbing import Absorber, depths_in
from smoskit.scheme.matched import Matched
from smoskit.scheme.splitting import SPLITTINGS
from smoskit.scheme.sponge import Sponge
from smoskit.typing import Host

LEAST, NEEDED, MOST = 0.2, 1.3, 1.8
"""A sponge's drag in a step, as multiples of the cells that a wave crosses in it: at the start of a layer; the
least that will do at its end; and the most, beyond which it would only reflect."""


def matched_layers(
    mesh: Mesh, speed: float, lowest_frequency: float, strongest: float
) -> tuple[Absorber, ...]:
    """No damping exceeds `strongest`."""
    absorbers = []
    for cells, thickness, spacing in zip(mesh.layout.cells, mesh.layers, mesh.grid.spacing, strict=True):
        damping, shift = np.zeros((2, 2, cells))
        for count, depth in depths_in(cells, thickness):
            damping += min(1.5 * speed * absorption(count) / (count * spacing), strongest) * depth**2
            shift += (depth > 0) * min(2 * np.pi * lowest_frequency, strongest) * (1.05 - depth)
        absorbers.append(Matched(thickness, damping, shift))
    return tuple(absorbers)


class Room(NamedTuple):
    """The drag that a time step leaves room for.

    A mode that loses the share a of its velocity in each step is stable if load + a/2 ≤ 1, where its *load*
    is the square of the step over its own stable step. Long cells lower the load, from that of the model to
    that of the waves along a face. So each axis may use what its own stretch sets free, and a share of what
    is spare.
    """

    stable_step: float
    edge_loads: dict[tuple[int, ...], float]
    """At a step of 1, for each set of axes: the load where all of them are stretched without end."""
    crossing_rates: Host
    """Cells a second along each axis, or 0 if it is periodic. The drag acts where a wave has shrunk to a radian
    a cell, so no wave then crosses more cells than it turns radians, however fast it is."""

    @classmethod
    def of(cls, mesh: Mesh, case: Case, bound: StabilityBound, timing: Timing, speed: float) -> "Room":
        limit, frequencies = (
            SPLITTINGS[case.solver.splitting].limit,
            bound.along_edges(timing.rule, timing.step),
        )
        rates = np.minimum(speed / np.array(case.grid.spacing), mesh.edges.highest) * np.logical_not(
            case.periodic
        )
        return cls(
            timing.stable_step, {axes: (each / limit) ** 2 for axes, each in frequencies.items()}, rates
        )

    def at(self, step: float) -> tuple[Host, Host]:
        """For each axis, the drag that it may have anywhere, and what it may add where its cells are long."""
        load = (step / self.stable_step) ** 2
        left = {axes: 2 * max(load - each * step**2, 0) for axes, each in self.edge_loads.items()}
        freed = np.array([left[axis,] for axis in range(len(self.crossing_rates))])
        for axes, together in left.items():  # where layers cross, they share what they set free together
            freed[list(axes)] *= min(together / max(freed[list(axes)].sum(), 1e-300), 1)
        wanting = (np.maximum(NEEDED * self.crossing_rates * step - freed, 0) + 0.05) * (
            self.crossing_rates > 0
        )
        return 2 * max(1 - load, 0) * wanting / wanting.sum(), freed

    def sufficiency(self, step: float) -> float:
        """The drag that the weakest sponge may have, over what it needs."""
        used = self.crossing_rates > 0
        return float((np.add(*self.at(step))[used] / (NEEDED * self.crossing_rates[used] * step)).min())

    def longest_step(self, step: float) -> float:
        """The longest, up to this one, that lets every sponge be strong enough."""
        while self.sufficiency(step) < 1:
            step *= 0.98
        return step


def sponges(mesh: Mesh, room: Room, step: float) -> tuple[Absorber, ...]:
    """Their drag in a second does not depend on the step, where that leaves room enough."""
    (slack, freed), crossed = room.at(step), room.crossing_rates * step
    least, most = np.minimum(slack, LEAST * crossed), np.minimum(slack + freed, MOST * crossed)
    lengths = map(mesh.stretch, range(mesh.grid.ndim))
    return tuple(map(Sponge.build, lengths, mesh.layers, least, most - least))
