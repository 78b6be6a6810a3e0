"""How strongly the absorbing layers of each axis act."""

import numpy as np

from smoskit.plan.medium.edges import absorption
from smoskit.plan.medium.mesh import Mesh
from smoskit.scheme.absorbing import Absorber
from smoskit.scheme.matched import Matched
from smoskit.scheme.sponge import Sponge
from smoskit.typing import Host

STRONGEST = 0.9
"""The largest share of a velocity that a sponge takes in one step. More would only reflect."""


def depths_in(cells: int, thickness: tuple[int, int]) -> list[tuple[int, Host]]:
    """For each layer of an axis: its thickness, and how far into it each node and half node lies, from 0 to 1."""
    places = np.arange(cells) + np.array([[0.0], [0.5]])
    depths = (thickness[0] - places, places - (cells - 1 - thickness[1]))
    return [
        (count, np.clip(depth / count, 0, 1)) for count, depth in zip(thickness, depths, strict=True) if count
    ]


def matched_layers(
    mesh: Mesh, speed: float, lowest_frequency: float, strongest: float
) -> tuple[Absorber, ...]:
    """No damping exceeds `strongest`."""
    absorbers = []
    for cells, thickness, spacing in zip(mesh.layout.cells, mesh.margins, mesh.grid.spacing, strict=True):
        damping, shift = np.zeros((2, 2, cells))
        for count, depth in depths_in(cells, thickness):
            damping += min(1.5 * speed * absorption(count) / (count * spacing), strongest) * depth**2
            shift += (depth > 0) * min(2 * np.pi * lowest_frequency, strongest) * (1.05 - depth)
        absorbers.append(Matched(thickness, damping, shift))
    return tuple(absorbers)


def sponges(mesh: Mesh, load: float, face_loads: list[float]) -> tuple[Absorber, ...]:
    """As strong as the time step allows.

    A mode of frequency ω that loses the share a of its velocity in each step is stable if load + a/2 ≤ 1, where
    its *load* is (ω over the highest stable ω)². Long cells lower the load, from that of the model to that of
    the waves along a face. So each axis may use its share of what is spare, and what its own stretch sets free.
    """
    freed = np.maximum(load - np.array(face_loads), 0)
    freed *= min(load / max(freed.sum(), 1e-300), 1)  # in a corner, no more is set free than there was
    slack = 2 * max(1 - load, 0) / mesh.grid.ndim
    return tuple(
        Sponge.build(
            cells, thickness, *np.array([slack, 2 * own]) * min(STRONGEST / (slack + 2 * own + 1e-300), 1)
        )
        for cells, thickness, own in zip(mesh.layout.cells, mesh.margins, freed, strict=True)
    )
