"""Provides the memory variables: from a rate of strain to a change of stress."""

from typing import Any

import numpy as np

from smoskit.operators.vocabulary import Cells, Table, Value
from smoskit.stepping.hook import StepHook
from smoskit.stepping.scheme import Scheme


class Relaxation:
    """Gives the exact change of a memory variable over a fraction of the step: ΔΦⱼ = spanⱼ (ε̇ − sⱼ Φⱼ).

    The terms that decay are counted from 0.
    """

    def __init__(self, scheme: Scheme, fraction: float) -> None:
        rates, spans = scheme.rule.rates[1:] * scheme.step, scheme.spans(fraction)[1:]
        self._terms, self._table = len(rates), scheme.layout.constants([*rates, *spans, 0], scheme.dtype)

    def excess(self, here: Cells, term: Any, variable: Value, strain_rate: Value) -> Value:
        """Returns ε̇ − sⱼ Φⱼ."""
        return strain_rate - here[self._table[term]] * variable

    def change(self, here: Cells, term: Any, excess: Value) -> Value:
        return here[self._table[self._terms + term]] * excess


class Memory:
    """Advances the variables of the modes of strain over a fraction of the step."""

    def __init__(self, scheme: Scheme, variables: Table, fraction: float, hook: StepHook) -> None:
        layout, rule, spans = scheme.layout, scheme.rule, scheme.spans(fraction)
        self._scheme, self._variables, self._material, self._hook = scheme, variables, scheme.material, hook
        self._relaxation, self._is_forward = Relaxation(scheme, fraction), fraction > 0
        weights = rule.weights.T * np.abs(spans)
        self._terms = layout.constants(weights.ravel(), scheme.dtype)
        """Holds each power's share of the weights, in runs of a number a term."""
        self._powers = range(0, weights.size, 1 + rule.terms)
        if stiffness := scheme.material.stiffness:
            self._laws = layout.constants(rule.weights_at(stiffness.losses).T * spans, scheme.dtype)

    def stresses(self, here: Cells, strain_rates: dict[str, Value]) -> dict[str, Value]:
        """Returns the change in the stress of every mode."""
        physics = self._scheme.physics
        gains = {mode: self._hook.resisted(here, mode, rate) for mode, rate in strain_rates.items()}
        changes = self._coupled(here, strain_rates) if physics.coupled else {}
        changes |= {
            mode: self._alone(here, mode, rate) for mode, rate in strain_rates.items() if mode not in changes
        }
        return {
            mode: change if gains[mode] is None else change + gains[mode] for mode, change in changes.items()
        }

    def _alone(self, here: Cells, mode: str, strain_rate: Value) -> Value:
        """Returns Σ wⱼ ΔΦⱼ for a mode that has a law of its own. Term 0 is elastic, and needs no variable."""
        law, material = dict(self._scheme.physics.modes[mode].law), self._material
        moduli = {name: factor * here[material.modulus[name]] for name, factor in law.items()}

        def weight(term: Any) -> Value:
            if len(law) == 1:  # its modulus is then applied once, to the sum
                return self._weight(here, next(iter(law)), term)
            parts = [modulus * self._weight(here, name, term) for name, modulus in moduli.items()]
            return here.maximum(sum(parts[1:], parts[0]), material.bulk_floor)

        def decaying(term: Any) -> Value:
            excess = self._advance(here, mode, strain_rate, term)
            return weight(1 + term) * excess

        change = here.sum(len(self._scheme.slots[mode]), decaying) + weight(0) * strain_rate
        change = change * next(iter(moduli.values())) if len(law) == 1 else change
        return change if self._is_forward else -change

    def _coupled(self, here: Cells, strain_rates: dict[str, Value]) -> dict[str, Value]:
        """Returns the changes of the coupled modes. Each law filters the strains, for its own matrix."""
        stiffness = self._material.stiffness
        run = 1 + self._scheme.rule.terms
        modes = self._scheme.physics.coupled
        assert stiffness is not None
        changes = dict.fromkeys(modes, 0.0)
        for column, mode in enumerate(modes):
            rates = [
                strain_rates[mode],
                *(self._advance(here, mode, strain_rates[mode], j) for j in range(run - 1)),
            ]
            for law in range(len(stiffness.losses)):
                strain = sum(here[self._laws[law * run + term]] * rate for term, rate in enumerate(rates))
                for entry, field in stiffness.fields(law).items():
                    if column in entry:
                        row = modes[sum(entry) - column]
                        changes[row] = changes[row] + here[field] * strain
        return changes

    def _advance(self, here: Cells, mode: str, strain_rate: Value, term: Any) -> Value:
        """Advances one variable, and returns its `Relaxation.excess`."""
        variable = self._variables[self._scheme.slots[mode].start + term]
        old = here[variable]
        excess = self._relaxation.excess(here, term, old, strain_rate)
        here[variable] = old + self._relaxation.change(here, term, excess)
        return excess

    def _weight(self, here: Cells, modulus: str, term: Any) -> Value:
        """Returns a term's share of a modulus times its span, which is a polynomial in the cell's loss."""
        weight = here[self._terms[self._powers[-1] + term]]
        for power in reversed(self._powers[:-1]):
            weight = weight * here[self._material.loss[modulus]] + here[self._terms[power + term]]
        return weight
