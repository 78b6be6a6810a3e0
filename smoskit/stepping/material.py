"""Provides the medium on the staggered points, relative to a typical density and modulus."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from smoskit.attenuation.rule import MemoryRule
from smoskit.operators.layout import Layout, Stagger, aligned_zeros
from smoskit.operators.vocabulary import Field, Table
from smoskit.stepping.physics import Mode
from smoskit.typing import Host


@dataclass(frozen=True)
class Contact:
    """Marks where fluid meets solid as a staircase, with no joint between them."""

    masks: dict[Stagger, Field]
    """For each kind of shear point, this is 0 in the fluid beside a solid, and otherwise 1."""
    zone: Table
    """These are the cells whose stencils reach a 0."""


@dataclass(frozen=True)
class Stiffness:
    """Holds the matrix of the coupled modes at the nodes, as Σ Aₖ mₖ(ω): real matrices times laws of constant
    Q."""

    entries: tuple[tuple[int, int], ...]
    """These are the pairs of modes on and above the diagonal."""
    losses: Host
    """These are the losses of the laws."""
    table: Table

    def fields(self, law: int) -> dict[tuple[int, int], Field]:
        return {entry: self.table[law * len(self.entries) + n] for n, entry in enumerate(self.entries)}

    def combined(self, layout: Layout, rule: MemoryRule, factors: Host) -> dict[tuple[int, int], Host]:
        """Returns Σ Wⱼ factorⱼ over the terms of a rule, in the computed cells."""
        laws = list(enumerate(factors @ rule.weights_at(self.losses)))
        return {
            entry: np.asarray(sum(factor * layout.spread(self.fields(law)[entry]) for law, factor in laws))
            for entry in self.entries
        }


@dataclass(frozen=True)
class Material:
    """Holds the coefficients of the medium. Their components have the names that the physics declares."""

    buoyancy: Table
    """This is 1/ρ, for each velocity."""
    modulus: Table
    loss: Table
    contact: Contact | None
    bulk_floor: float
    """No term of a sum of moduli is less than this. 0 keeps a passive medium passive, and −inf leaves it
    be."""
    stiffness: Stiffness | None = None

    @cached_property
    def roots(self) -> Table:
        """Returns the square roots of the moduli."""
        values = self.modulus.values
        assert values is not None
        return replace(
            self.modulus, values=np.sqrt(values, out=aligned_zeros(values.shape, values.dtype.type))
        )

    def weights(self, layout: Layout, rule: MemoryRule, mode: Mode) -> Iterator[Host]:
        """Yields the weight of each term of a rule in the law of a mode, in the computed cells."""
        moduli = [
            (factor * layout.spread(self.modulus[name]), layout.spread(self.loss[name]))
            for name, factor in mode.law
        ]
        for powers in rule.weights.astype(moduli[0][0].dtype):
            weight = sum(modulus * polyval(loss, powers) for modulus, loss in moduli)
            yield np.maximum(weight, self.bulk_floor if len(moduli) > 1 else -np.inf)

    def first_column(self) -> "Material":
        """Returns a material that has the coefficients of its first column in every column."""

        def column(table: Table) -> Table:
            assert table.values is not None
            lateral = len(table.first) - 1
            shape = (table.shape[0], *[1] * lateral, table.shape[-1])
            first = (*[0] * lateral, table.first[-1])
            return replace(table, shape=shape, first=first, values=table.values[:, *[slice(1)] * lateral])

        stiffness = self.stiffness and replace(self.stiffness, table=column(self.stiffness.table))
        tables: dict[str, Any] = {key: column(getattr(self, key)) for key in ("buoyancy", "modulus", "loss")}
        return replace(self, contact=None, stiffness=stiffness, **tables)
