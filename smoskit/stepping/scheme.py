"""Everything that a step needs, computed once on the host.

The state is in scaled units, so that single precision serves from the laboratory to the crust: time in
steps, density and moduli relative to typical ones, and velocity times a typical impedance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import sparse

from smoskit.attenuation.rule import MemoryRule
from smoskit.operators.blocks import Blocks
from smoskit.operators.closure import Closure
from smoskit.operators.layout import Layout, look_up
from smoskit.operators.vocabulary import Cells, Field, Table, Value
from smoskit.stepping.absorbing import Absorber
from smoskit.stepping.splitting import Splitting
from smoskit.typing import Host

P_MODULUS, S_MODULUS, SHEAR_MODULI = 0, 1, 2
"""Rows of `Material.modulus`: P and S at the nodes, then S at each kind of shear point."""


@dataclass(frozen=True)
class Contact:
    """Where fluid meets solid without a closure."""

    mask: Table
    """For each kind of shear point: 0 in the fluid beside a solid, and otherwise 1."""
    zone: Table
    """The cells whose stencils reach a 0."""


@dataclass(frozen=True)
class Stiffness:
    """An anisotropic medium at the nodes, as Σ Aₖ mₖ(ω): real matrices times a few laws of constant Q.

    It has the stretches, and in a tilted medium the scaled shears too.
    """

    entries: tuple[tuple[int, int], ...]
    """The pairs of modes that are not zero, on and above the diagonal."""
    losses: Host
    """Of the laws."""
    table: Table

    def fields(self, law: int) -> dict[tuple[int, int], Field]:
        return {entry: self.table[law * len(self.entries) + n] for n, entry in enumerate(self.entries)}

    def combined(self, layout: Layout, factors: Host) -> dict[tuple[int, int], Host]:
        """Σ Aₖ factorₖ in the computed cells."""
        laws = [self.fields(law) for law in range(len(factors))]
        return {
            entry: np.asarray(
                sum(factor * layout.spread(law[entry]) for factor, law in zip(factors, laws, strict=True))
            )
            for entry in self.entries
        }


@dataclass(frozen=True)
class Material:
    """Properties on the staggered points."""

    buoyancy: Table
    """1/ρ, for each velocity."""
    modulus: Table
    loss: Table
    contact: Contact | None
    bulk_floor: float
    """No term of the bulk modulus is less: 0 keeps a passive medium passive, and −inf leaves it be."""
    stiffness: Stiffness | None = None
    """If there is one, it stands in place of the moduli at the nodes."""

    @property
    def dtype(self) -> type:
        assert self.buoyancy.values is not None
        return self.buoyancy.values.dtype.type

    def weights(self, layout: Layout, rule: MemoryRule, row: int) -> Iterator[Host]:
        """Each term's weight in the computed cells. The row of P gives those of the bulk modulus."""
        rows = [row] + [S_MODULUS] * (row == P_MODULUS and layout.solid)
        own = [(layout.spread(self.modulus[each]), layout.spread(self.loss[each])) for each in rows]
        for term in range(1 + rule.terms):
            powers: Host = rule.weights[term].astype(self.dtype)
            weight, *shear = (modulus * polyval(loss, powers) for modulus, loss in own)
            yield np.maximum(weight - layout.shear_share * shear[0], self.bulk_floor) if shear else weight

    def combined(self, layout: Layout, rule: MemoryRule, factors: Host) -> list[Host]:
        """Σ wⱼ factorⱼ in the computed cells: of the bulk modulus, and then of each row of S moduli."""
        powers: Host = (factors @ rule.weights).astype(self.dtype)
        moduli = [
            layout.spread(self.modulus[row]) * polyval(layout.spread(self.loss[row]), powers)
            for row in range(self.modulus.shape[0])
        ]
        if layout.solid and self.bulk_floor == 0 and rule.terms:
            terms = map(np.multiply, factors.tolist(), self.weights(layout, rule, P_MODULUS))
            moduli[P_MODULUS] = sum(terms, start=np.zeros_like(moduli[0]))
        elif layout.solid:
            moduli[P_MODULUS] -= layout.shear_share * moduli[S_MODULUS]
        return moduli


@dataclass(frozen=True)
class Products:
    """A coefficient as a sum of products of others, which are small if each varies along few axes."""

    terms: tuple[tuple[Field, ...], ...] = ((),)
    """By default it is 1."""

    def at(self, here: Cells, axis: int = 0, by: int = 0) -> Value:
        return sum(math.prod(here[each.shifted(axis, by)] for each in term) for term in self.terms)

    def look_up(self, cells: list[Host]) -> Host:
        """In some cells, given their indices along each axis."""
        return np.asarray(sum(math.prod(look_up(each, cells) for each in term) for term in self.terms))


@dataclass(frozen=True)
class Mapping:
    """How the rows of the grid follow uneven ground. Lengths are in spacings of depth."""

    blocks: Blocks
    inverse_widths: Host
    """Along depth: a row for nodes and one for half nodes."""
    heights: dict[tuple[int, ...], Products]
    """Of the cells, by the lateral axes along which they are staggered."""
    rises: dict[tuple[int, int], Products]
    """By (a, b): how far a row sinks from one column to the next along a, where σ_ab lies."""

    @property
    def is_level(self) -> bool:
        return not any(rise.terms for rise in self.rises.values())

    def height(self, stagger: tuple[int, ...], ndim: int) -> Products:
        return self.heights[tuple(axis for axis in range(ndim - 1) if axis in stagger)]


@dataclass(frozen=True)
class Coupling:
    """What scales the shears of a tilted medium on their way to the nodes."""

    roots: Table
    """Of the modulus at each kind of shear point."""
    sizes: dict[tuple[int, ...], Products]
    """The roots of the cells' volumes, by their stagger."""


@dataclass(frozen=True)
class Scheme:
    """The discrete medium, its derivatives and its edges."""

    layout: Layout
    taps: Host | None
    """The finite-difference stencil, or None for spectral derivatives."""
    closure: Closure | None
    """Of the depth derivative, at a free surface and at flat interfaces."""
    scales: tuple[Host, ...]
    """For each axis, what turns a difference into a derivative: a row for nodes and one for half nodes."""
    absorbers: tuple[Absorber, ...]
    material: Material
    rule: MemoryRule
    splitting: Splitting
    step: float
    mapping: Mapping | None = None
    coupling: Coupling | None = None

    @property
    def dtype(self) -> type:
        return self.material.dtype

    @property
    def surface(self) -> bool:
        return self.closure is not None and self.closure.surface

    @property
    def memory_slots(self) -> int:
        """Memory variables in each cell: those of the bulk strain, then those of each shear mode."""
        return self.rule.terms + self.layout.shear_modes * self.rule.shear_terms

    def slots(self, mode: int) -> range:
        """The memory variables of one mode of strain."""
        stop = self.rule.terms + mode * self.rule.shear_terms
        return range(stop - self.rule.shear_terms if mode else 0, stop)

    def modulus_row(self, mode: int) -> int:
        """The row of `Material.modulus` that resists a mode of strain."""
        if mode < self.layout.normals:
            return S_MODULUS if mode else P_MODULUS
        return SHEAR_MODULI + mode - self.layout.ndim

    @property
    def below_surface(self) -> Host:
        """Along depth: 0 on a free surface, where σ_zz stays zero and ε_zz does no work, and otherwise 1."""
        return (np.arange(self.layout.cells[-1]) >= self.surface).astype(float)

    def volumes(self, stagger: tuple[int, ...], cells: list[Host] | None = None) -> Host:
        """Of some cells of a field, given their indices along each axis; or of all of them."""
        cells = cells or list(np.ix_(*map(np.arange, self.layout.cells)))
        widths = (1 / scale[int(axis in stagger), cells[axis]] for axis, scale in enumerate(self.scales))
        heights = self.mapping.height(stagger, len(cells)).look_up(cells) if self.mapping else 1
        return np.asarray(reduce(np.multiply, widths) * heights)

    def spans(self, fraction: float) -> Host:
        """Over a fraction of a step, each term changes as if its first rate of change held for this long."""
        rates = self.rule.rates[1:] * self.step
        return np.append(fraction, -np.expm1(-rates * fraction) / rates)


@dataclass(frozen=True)
class Injection:
    """Sources: at substep n, the fields' flat `indices` gain `matrix @ series[n]`. No index repeats."""

    indices: Host
    matrix: sparse.csr_array
    series: Host


@dataclass(frozen=True)
class Sampling:
    """Receivers of one field: each is the sum over its row of `weights` times the fields' flat `indices`."""

    indices: Host
    weights: Host

    def __len__(self) -> int:
        return len(self.weights)


@dataclass(frozen=True)
class FourierSampling:
    """Receivers that weigh every cell: a sum over components of products of one weight an axis."""

    terms: tuple[tuple[int, tuple[Host, ...]], ...]
    count: int

    def __len__(self) -> int:
        return self.count


@dataclass(frozen=True)
class Acquisition:
    """The sources and receivers of one shot."""

    forces: Injection
    moments: Injection
    receivers: tuple[Sampling | FourierSampling, ...]
    steps: int
    displacement: bool
    """Whether to keep the displacement of every cell, which snapshots of it or of strain need."""
    rows: int | None = None
    """Of the records, if only the latest are held. Each new row then takes the place of the oldest."""
