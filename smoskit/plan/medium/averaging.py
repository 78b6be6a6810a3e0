"""Density and complex moduli on the staggered points.

Density is averaged arithmetically, and a modulus across an interface harmonically. A shear point on a sea
floor is free. One in the inner corner of a step is not: all the velocities around it belong to the rock.
"""

import numpy as np

from smoskit.plan.medium.mesh import Mesh
from smoskit.plan.medium.rock import Rock
from smoskit.typing import Host


def _inverse(values: Host) -> Host:
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=values != 0))


def kept_margins(mesh: Mesh) -> list[tuple[int, int]]:
    """The absorbing cells whose properties are stored: all along depth, and sideways only the nearest.

    Cells that the top layer has gained count among them, as they too repeat the first node.
    """
    before, after = mesh.margins[-1]
    return [(min(before, 1), 0) for before, _ in mesh.margins[:-1]] + [(before + mesh.inserted, after)]


class NodeAverages:
    """For properties given at the nodes. The absorbing layers continue the grid's edges."""

    def __init__(self, rock: Rock, mesh: Mesh, frequency: float) -> None:
        self._rock, self._mesh, self._frequency = rock, mesh, frequency
        self._shear = rock.modulus("S", frequency)

    def density(self, axis: int) -> Host:
        return self._between(self._padded(self._rock.rho.astype(float)), (axis,))

    def p_modulus(self) -> Host:
        return self._padded(self._rock.modulus("P", self._frequency))

    def s_modulus(self, stagger: tuple[int, ...] = ()) -> Host:
        if not stagger:
            return self._padded(self._shear)
        solid = self._between(self._padded((self._shear != 0).astype(np.float32)), stagger)
        share = np.where(solid > 0.5, solid, 0)
        return np.asarray(share * _inverse(self._between(self._padded(_inverse(self._shear)), stagger)))

    def _padded(self, values: Host) -> Host:
        margins = [
            margin if size > 1 else (0, 0)
            for size, margin in zip(values.shape, kept_margins(self._mesh), strict=True)
        ]
        return np.pad(values, margins, mode="edge")

    def _between(self, values: Host, axes: tuple[int, ...]) -> Host:
        for axis in axes:
            mode = "wrap" if self._mesh.layout.periodic[axis] else "clip"
            values = (values + values.take(np.arange(1, values.shape[axis] + 1), axis, mode=mode)) / 2  # type: ignore[call-overload]
        return values


class LayerAverages:
    """For layers: each counts by the share of a point's cell that it fills."""

    def __init__(self, rock: Rock, mesh: Mesh, frequency: float) -> None:
        assert rock.tops is not None
        self._rho, self._p, self._s = np.broadcast_arrays(
            rock.rho, *(rock.modulus(kind, frequency) for kind in "PS")
        )
        self._depth = mesh.grid.ndim - 1
        points = mesh.points(self._depth)
        upper = np.maximum(points - 0.5, 0) if mesh.surface else points - 0.5
        above, below = (_thickness_above(mesh, rock.tops, index) for index in (upper, points + 0.5))
        shares = (below - above) / (below - above).sum(axis=-1, keepdims=True)
        self._shares = np.where(shares > 1e-7, shares, 0)

    def density(self, axis: int) -> Host:
        return self._mean(self._rho, axis == self._depth)

    def p_modulus(self) -> Host:
        return 1 / self._mean(1 / self._p, False)

    def s_modulus(self, stagger: tuple[int, ...] = ()) -> Host:
        across = self._depth in stagger
        fluid = self._mean(self._s == 0, across)
        if across:
            return np.where(fluid > 0, 0, _inverse(self._mean(_inverse(self._s), True)))
        # Backus's averages: arithmetic for shear along the layers, and at the nodes the one that keeps C₁₃.
        mean = (
            self._mean(self._s, False) if stagger else self.p_modulus() * self._mean(self._s / self._p, False)
        )
        return np.where(fluid > 0.5, 0, mean)

    def _mean(self, values: Host, half: bool) -> Host:
        return np.array(self._shares[int(half)] @ values, ndmin=self._depth + 1)


def _thickness_above(mesh: Mesh, tops: Host, index: Host) -> Host:
    """How much of each layer lies between the grid's top and each index, along a new last axis."""
    grid = mesh.grid
    depth = mesh.position(grid.ndim - 1, index)[..., None] - grid.origin[-1]
    inner = tops[1:] - grid.origin[-1]
    if not mesh.layout.periodic[-1]:
        return np.asarray(np.clip(depth, [-np.inf, *inner], [*inner, np.inf]))
    period = grid.shape[-1] * grid.spacing[-1]
    bounds = np.array([0, *inner, period])
    return np.asarray(depth // period * np.diff(bounds) + np.clip(depth % period, bounds[:-1], bounds[1:]))
