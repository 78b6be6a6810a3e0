"""Density and complex moduli on the staggered points.

Density is averaged arithmetically, and a modulus across an interface harmonically. A shear point on a sea
floor is free. One in the inner corner of a step is not: all the velocities around it belong to the rock.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from smoskit.case.medium import voigt
from smoskit.case.medium.voigt import Matrix, reciprocal
from smoskit.grid.mesh import Mesh
from smoskit.grid.rock import Rock
from smoskit.typing import Host


def kept_margins(mesh: Mesh) -> list[tuple[int, int]]:
    """The absorbing cells whose properties are stored: all along depth, and sideways only the nearest.

    Cells that the top layer has gained count among them, as they too repeat the first node.
    """
    before, after = mesh.margins[-1]
    return [(int(before > 0), 0) for before, _ in mesh.margins[:-1]] + [(before + mesh.inserted, after)]


class NodeAverages:
    """For properties given at the nodes. The absorbing layers continue the grid's edges."""

    def __init__(self, rock: Rock, mesh: Mesh, frequency: float) -> None:
        self._rock, self._mesh, self._frequency = rock, mesh, frequency
        self.uniform_rows = max(rock.shape[:-1], default=1) == 1
        self._shear = rock.modulus("S", frequency)
        bounds, breaks = (
            mesh.bounds(mesh.grid.ndim - 1)[1],
            np.array(mesh.closure.breaks if mesh.closure else [], int),
        )
        widths = np.diff(
            mesh.position(mesh.grid.ndim - 1, np.array([bounds[breaks], breaks + 0.5, bounds[breaks + 1]]).T)
        )
        self._upper_share = np.full(len(bounds) - 1, 0.5)
        """Of each half node along depth: on a closed interface, its two sides may be unequal."""
        self._upper_share[breaks] = widths[:, 0] / widths.sum(axis=1)

    def density(self, axis: int) -> Host:
        return self._between(self._padded(self._rock.rho.astype(float)), (axis,))

    def p_modulus(self) -> Host:
        return self._padded(self._rock.modulus("P", self._frequency))

    def s_modulus(self, stagger: tuple[int, ...] = ()) -> Host:
        return self._across(self._shear, stagger) if stagger else self._padded(self._shear)

    def on_surface(self) -> tuple[Host, Host]:
        """The moduli of P and of S."""
        return self.p_modulus()[..., :1], self.s_modulus()[..., :1]

    def shear_entries(self, staggers: tuple[tuple[int, int], ...]) -> Iterator[Host]:
        """Of an anisotropic stiffness, at each kind of shear point."""
        return map(self._across, self._rock.elasticity.shears(self._frequency), staggers)

    def slabs(self) -> Iterator[slice]:
        """Parts of the first axis, if the columns differ."""
        return self._rock.elasticity.slabs()

    def stiffness(self, frequency: float, part: slice) -> Matrix:
        """At the nodes in one of the `slabs`, without the absorbing layers at the sides."""
        matrix, margins = self._rock.elasticity.at(frequency, part), kept_margins(self._mesh)
        margins = [(0, 0)] * (len(margins) - 1) + margins[-1:]
        if self._rock.elasticity.shape[-1] == 1:
            return matrix
        return {entry: np.pad(values, margins, mode="edge") for entry, values in matrix.items()}

    def _across(self, shear: Host, stagger: tuple[int, ...]) -> Host:
        solid = self._between(self._padded((shear != 0).astype(np.float32)), stagger, evenly=True)
        share = np.where(solid > 0.5, solid, 0)
        return share * reciprocal(self._between(self._padded(reciprocal(shear)), stagger))

    def _padded(self, values: Host) -> Host:
        margins = [
            margin if size > 1 else (0, 0)
            for size, margin in zip(values.shape, kept_margins(self._mesh), strict=True)
        ]
        return np.pad(values, margins, mode="edge")

    def _between(self, values: Host, axes: tuple[int, ...], evenly: bool = False) -> Host:
        for axis in axes:
            mode = "wrap" if self._mesh.layout.periodic[axis] else "clip"
            following = values.take(np.arange(1, values.shape[axis] + 1), axis, mode=mode)  # type: ignore[call-overload]
            own = (
                self._upper_share
                if axis == values.ndim - 1 and values.shape[axis] > 1 and not evenly
                else 0.5
            )
            values = own * values + (1 - own) * following
        return values


class LayerAverages:
    """For layers: each counts by the share of a point's cell that it fills."""

    WET = 0.0
    """With more fluid than this in its cell, a shear point across the layers is free."""

    def __init__(self, rock: Rock, mesh: Mesh, frequency: float) -> None:
        values = (rock.rho, *(rock.modulus(kind, frequency) for kind in "PS"))
        self._rho, self._p, self._s = (np.broadcast_to(each, rock.shape) for each in values)
        self._mesh, self._tops, self._depth = mesh, rock.tops, mesh.grid.ndim - 1
        self._elasticity, self._frequency = rock.elasticity, frequency
        self.uniform_rows = True
        """Whether one column serves all."""

    def density(self, axis: int) -> Host:
        return self._mean(self._rho, (axis,))

    def p_modulus(self) -> Host:
        return self._harmonic(self._p, ())

    def s_modulus(self, stagger: tuple[int, ...] = ()) -> Host:
        fluid = self._mean(self._s == 0, stagger)
        if self._depth in stagger:
            return np.where(fluid > self.WET, 0, self._harmonic(self._s, stagger))
        # Backus's averages: arithmetic for shear along the layers, and at the nodes the one that keeps C₁₃.
        mean = (
            self._mean(self._s, stagger) if stagger else self.p_modulus() * self._mean(self._s / self._p, ())
        )
        return np.where(fluid > 0.5, 0, mean)

    def on_surface(self) -> tuple[Host, Host]:
        """Moduli of P and of S that give the mean stiffness along the layers, which is all that counts
        there."""
        shear, plane = (
            self._mean(each, ())[..., :1] for each in (self._s, self._s * (1 - self._s / self._p))
        )
        is_solid = self.s_modulus()[..., :1] != 0
        return np.where(
            is_solid, shear**2 * reciprocal(shear - plane), self.p_modulus()[..., :1]
        ), shear * is_solid

    def shear_entries(self, staggers: tuple[tuple[int, int], ...]) -> Iterator[Host]:
        matrix, ndim = self._elasticity.at(self._frequency), self._depth + 1
        for mode, stagger in enumerate(staggers, start=ndim):
            # Only the entries that Backus's average of this one depends on are averaged.
            used = {mode, *(other for other, axes in enumerate(voigt.MODES[ndim]) if self._depth in axes)}
            own = {entry: values for entry, values in matrix.items() if set(entry) <= used}
            shear = voigt.backus(own, ndim, partial(self._mean, stagger=stagger))[mode, mode]
            yield shear * (self.s_modulus(stagger) != 0)

    def slabs(self) -> Iterator[slice]:
        return iter([slice(None)])

    def stiffness(self, frequency: float, part: slice) -> Matrix:
        return voigt.backus(self._elasticity.at(frequency), self._depth + 1, partial(self._at_nodes, part))

    def _at_nodes(self, part: slice, values: Host) -> Host:
        return self._mean(values, ())

    def _harmonic(self, values: Host, stagger: tuple[int, ...]) -> Host:
        return reciprocal(self._mean(reciprocal(values), stagger))

    def _mean(self, values: Host, stagger: tuple[int, ...]) -> Host:
        return (self._shares[int(self._depth in stagger)] @ values)[(None,) * self._depth]

    @cached_property
    def _shares(self) -> Host:
        assert self._tops is not None
        within = np.diff(_thickness_above(self._mesh, self._tops, self._mesh.bounds(self._depth)), axis=1)
        shares = within / within.sum(axis=-1, keepdims=True)
        return np.where(shares > 1e-7, shares, 0)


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
