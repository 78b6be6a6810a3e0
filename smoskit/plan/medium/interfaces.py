"""Finds the flat interfaces that deserve a closure of their own, in layers and in arrays alike."""

from typing import Any

import numpy as np

from smoskit.model.case import Case
from smoskit.model.medium import Layer
from smoskit.typing import Host

STRONG = 0.1
"""The least contrast worth a closure.

Contrast is (a − b)/(a + b) of density or a modulus, and 1 at a sea floor.
"""
GAP = 2.5
"""Closed interfaces lie at least this many cells from each other and from a free surface."""
MOST = 32


def layers_on_grid(case: Case) -> list[Layer]:
    """The layers that the grid reaches."""
    layers, grid = case.medium.layers or (), case.grid
    bottom = grid.end[-1] + grid.spacing[-1] * case.periodic[-1]
    first = max((number for number, layer in enumerate(layers) if layer.top <= grid.origin[-1]), default=0)
    return [layer for layer in layers[first:] if layer.top < bottom]


def _contrasts(case: Case, vp: Any, vs: Any, rho: Any) -> Host:
    """Between neighbours along the last axis."""
    vp, vs, rho = (
        np.asarray(each, float) for each in np.broadcast_arrays(vp, vs * (case.grid.ndim > 1), rho)
    )
    values = np.array([rho, rho * vp**2, rho * vs**2])
    return np.asarray(
        (np.abs(np.diff(values)) / np.maximum(values[..., 1:] + values[..., :-1], 1e-300)).max(axis=0)
    )


def flat_interfaces(case: Case) -> list[float]:
    """Their depths, in the user's node numbers.

    The strongest are taken first; the rest are left to averaging.
    """
    grid, layers = case.grid, layers_on_grid(case)
    if case.medium.files or case.periodic[-1]:
        return []
    if layers:
        depths = (np.array([layer.top for layer in layers[1:]]) - grid.origin[-1]) / grid.spacing[-1]
        contrasts = _contrasts(case, *np.transpose([(layer.vp, layer.vs, layer.rho) for layer in layers]))
        values = []
    else:
        values = [case.medium.values()[key] for key in ("vp", "vs", "rho")]
        if not any(map(np.ndim, values)):
            return []
        values = [np.broadcast_to(each, grid.shape) for each in values]
        depths = np.arange(grid.shape[-1] - 1) + 0.5
        contrasts = _contrasts(case, *(each[(0,) * (grid.ndim - 1)] for each in values))

    def is_distinct(index: int) -> bool:
        """A sea floor always is. Rock that changes as much next door is a gradient or a scatterer."""
        near = slice(*np.searchsorted(depths, depths[index] + np.array([-GAP, GAP])))
        return bool(contrasts[index] == 1 or np.count_nonzero(contrasts[near] > contrasts[index] / 3) == 1)

    def is_flat(index: int) -> bool:
        return (
            not values or _contrasts(case, *(each[..., index : index + 2] for each in values)).min() > STRONG
        )

    chosen: list[float] = []
    for index in np.argsort(-contrasts, kind="stable")[
        : min(np.count_nonzero(contrasts > STRONG), 50 * MOST)
    ]:
        taken = [np.floor(depth) + 0.5 for depth in chosen] + [0] * case.boundary.free_surface
        if (
            len(chosen) < MOST
            and all(abs(np.floor(depths[index]) + 0.5 - other) >= GAP for other in taken)
            and is_distinct(index)
            and is_flat(index)
        ):
            chosen.append(float(depths[index]))
    return sorted(chosen)
