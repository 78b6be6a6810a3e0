"""The memory variables: from a rate of strain to a change of stress."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from smoskit.operators.vocabulary import Cells, Table, Value
from smoskit.stepping.hook import StepHook
from smoskit.stepping.scheme import P_MODULUS, S_MODULUS, Scheme


class Relaxation:
    """Gives the exact change of a memory variable over a fraction of the step: ΔΦⱼ = spanⱼ (ε̇ − sⱼ Φⱼ).

    The terms that decay are counted from 0.
    """

    def __init__(self, scheme: Scheme, fraction: float) -> None:
        rates, spans = scheme.rule.rates[1:] * scheme.step, scheme.spans(fraction)[1:]
        self._terms, self._table = len(rates), scheme.layout.constants([*rates, *spans, 0], scheme.dtype)

    def excess(self, here: Cells, term: Any, variable: Value, strain_rate: Value) -> Value:
        """Gives the bracket."""
        return strain_rate - here[self._table[term]] * variable

    def change(self, here: Cells, term: Any, excess: Value) -> Value:
        return here[self._table[self._terms + term]] * excess


class Memory:
    """Each method advances the variables of one mode of strain, and returns the change in its stress."""

    def __init__(self, scheme: Scheme, variables: Table, fraction: float, hook: StepHook) -> None:
        self._hook = hook
        layout, rule = scheme.layout, scheme.rule
        self._scheme, self._variables, self._material = scheme, variables, scheme.material
        spans, self._sign = scheme.spans(fraction), math.copysign(1, fraction)
        weights = rule.weights.T * np.abs(spans)
        self._relaxation = Relaxation(scheme, fraction)
        self._terms = layout.constants(weights.ravel(), scheme.dtype)
        """Each power's share of the weights, in runs of a number a term."""
        self._powers = range(0, weights.size, 1 + rule.terms)
        if stiffness := scheme.material.stiffness:
            self._laws = layout.constants(rule.weights_at(stiffness.losses).T * spans, scheme.dtype)

    def bulk(self, here: Cells, strain_rate: Value) -> Value:
        """With the modulus K = M − (2 − 2/d) μ."""
        layout, material = self._scheme.layout, self._material
        p_modulus, hooked = here[material.modulus[P_MODULUS]], self._hook.resisted(here, 0, strain_rate)
        if not layout.solid:
            return hooked + p_modulus * self._relax(
                here, 0, strain_rate, partial(self._weight, here, P_MODULUS)
            )
        s_modulus = layout.shear_share * here[material.modulus[S_MODULUS]]

        def weight(term: Any) -> Value:
            own = p_modulus * self._weight(here, P_MODULUS, term)
            return here.maximum(own - s_modulus * self._weight(here, S_MODULUS, term), material.bulk_floor)

        return hooked + self._relax(here, 0, strain_rate, weight)

    def shear(self, here: Cells, a: int, b: int, strain_rate: Value) -> Value:
        """Of the shear strain 2ε_ab, or of the deviator of ε_aa, with the modulus μ."""
        mode = self._scheme.layout.mode(a, b)
        row, hooked = self._scheme.modulus_row(mode), self._hook.resisted(here, mode, strain_rate)
        change = self._relax(here, mode, strain_rate, partial(self._weight, here, row))
        return hooked + here[self._material.modulus[row]] * change

    def stresses(self, here: Cells, strain_rates: list[Value]) -> list[Value]:
        """Of the first modes of an anisotropic medium: each law filters the strains, for its own matrix."""
        stiffness, run = self._material.stiffness, 1 + self._scheme.rule.terms
        assert stiffness is not None
        changes = [self._hook.resisted(here, mode, rate) for mode, rate in enumerate(strain_rates)]
        for mode, strain_rate in enumerate(strain_rates):
            rates = [strain_rate, *(self._advance(here, mode, strain_rate, j) for j in range(run - 1))]
            for law in range(len(stiffness.losses)):
                strain = sum(here[self._laws[law * run + term]] * rate for term, rate in enumerate(rates))
                for entry, field in stiffness.fields(law).items():
                    if mode in entry:
                        other = sum(entry) - mode
                        changes[other] = changes[other] + here[field] * strain
        return changes

    def _relax(self, here: Cells, mode: int, strain_rate: Value, weight: Callable[[Any], Value]) -> Value:
        """Σ wⱼ ΔΦⱼ. Term 0 is elastic, and needs no variable."""

        def decaying(j: Any) -> Value:
            rate = self._advance(here, mode, strain_rate, j)
            return weight(1 + j) * rate

        return self._sign * (here.sum(len(self._scheme.slots(mode)), decaying) + weight(0) * strain_rate)

    def _advance(self, here: Cells, mode: int, strain_rate: Value, j: Any) -> Value:
        """Advances one variable, and returns its `Relaxation.excess`."""
        variable = self._variables[self._scheme.slots(mode).start + j]
        old = here[variable]
        excess = self._relaxation.excess(here, j, old, strain_rate)
        here[variable] = old + self._relaxation.change(here, j, excess)
        return excess

    def _weight(self, here: Cells, row: int, term: Any) -> Value:
        """A term's share of a modulus, times its span: a polynomial in the cell's loss."""
        weight = here[self._terms[self._powers[-1] + term]]
        for power in reversed(self._powers[:-1]):
            weight = weight * here[self._material.loss[row]] + here[self._terms[power + term]]
        return weight
