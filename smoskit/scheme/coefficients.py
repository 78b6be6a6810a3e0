"""Everything that a step needs, computed once on the host.

The state is in scaled units, so that single precision serves from the laboratory to the crust: time in
steps, density and moduli relative to typical ones, and velocity times a typical impedance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smoskit.attenuation.rule import MemoryRule
from smoskit.scheme.absorbing import Absorber
from smoskit.scheme.closure import Closure
from smoskit.scheme.layout import Layout
from smoskit.scheme.splitting import Splitting
from smoskit.typing import Host

P_MODULUS, S_MODULUS, SHEAR_MODULI = 0, 1, 2
"""Rows of `Material.modulus`: P and S at the nodes, then S at each kind of shear point."""


@dataclass(frozen=True)
class Material:
    """Properties on the staggered points, in the stored layout.

    A medium that varies with depth alone has a single entry along the other axes.
    """

    buoyancy: Host
    """1/ρ, a row for each velocity."""
    modulus: Host
    loss: Host
    mask: Host | None
    """0 at the fluid's shear points beside a solid, and otherwise 1; None without such contact."""
    bulk_floor: float
    """No term of the bulk modulus is less: 0 keeps a passive medium passive, and −inf leaves it be."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.buoyancy.shape[1:]

    def bulk_weights(self, layout: Layout, rule: MemoryRule, term: int | slice = slice(None)) -> Host:
        """The weights of the bulk modulus at the nodes."""
        table = rule.weights[term].T.astype(self.loss.dtype)
        evaluate = np.polynomial.polynomial.polyval
        weights = self.modulus[P_MODULUS] * evaluate(self.loss[P_MODULUS], table)
        if layout.solid:
            weights -= layout.shear_share * self.modulus[S_MODULUS] * evaluate(self.loss[S_MODULUS], table)
        return np.asarray(np.maximum(weights, self.bulk_floor))

    def combined(self, layout: Layout, rule: MemoryRule, factors: Host) -> list[Host]:
        """Σ wⱼ factorⱼ at the computed cells: of the bulk modulus, and then of each row of S moduli."""
        window = layout.window(self.shape)
        moduli = [
            (modulus * rule.total(factors, loss))[window]
            for modulus, loss in zip(self.modulus, self.loss, strict=True)
        ]
        if layout.solid and self.bulk_floor == 0 and rule.terms:
            terms = (
                float(factor) * self.bulk_weights(layout, rule, term)[window]
                for term, factor in enumerate(factors)
            )
            moduli[P_MODULUS] = sum(terms, start=np.zeros_like(moduli[0]))
        elif layout.solid:
            moduli[P_MODULUS] -= layout.shear_share * moduli[S_MODULUS]
        return moduli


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
    late_step: int
    """From this step on, the absorbers use their late friction."""
    material: Material
    rule: MemoryRule
    splitting: Splitting
    step: float

    @property
    def dtype(self) -> type:
        return self.material.buoyancy.dtype.type

    @property
    def surface(self) -> bool:
        return self.closure is not None and self.closure.surface

    @property
    def memory_slots(self) -> int:
        """Memory variables in each cell: those of the bulk strain, then those of each shear mode."""
        return self.rule.terms + self.layout.shear_modes * self.rule.shear_terms

    @property
    def below_surface(self) -> Host:
        """Along depth: 0 on a free surface, where σ_zz stays zero and ε_zz does no work, and otherwise 1."""
        return (np.arange(self.layout.cells[-1]) >= self.surface).astype(float)

    def relaxation(self, fraction: float) -> tuple[Host, Host]:
        """Over a fraction of a step each variable changes, exactly, by `gain ε̇ − leak Φ`."""
        rates = self.rule.rates[1:] * self.step
        leak = -np.expm1(-rates * fraction)
        return np.concatenate([[fraction], leak / rates]), np.concatenate([[0.0], leak])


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
