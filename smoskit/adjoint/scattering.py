"""The waves that a small change of the medium scatters, and the transpose of that.

In the transform z of the steps, the scheme is Z v = f with a symmetric

    Z = ρ (1 − 1/z + A/z) + Gᵀ C G /(z − 1),

where A is the drag of the sponges, G gives the strain rates e, and C = Σ Wⱼ ΔΦⱼ/e. So a change scatters by
−δZ v, which needs only e and the acceleration a of the incident wave: its *frame*. And as Z is symmetric, the
transpose is the same step, driven at the receivers backwards in time. If it is driven by the running sum of
the residuals, a misfit changes by

    −Σ volume (δρ a Δv† + Σⱼ δWⱼ e ΔΦⱼ†).

So three hooks do it all. `RecordIncident` takes frames, `Scatter` adds what they scatter, and `Correlate`
sums.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from smoskit.operators.vocabulary import Cells, Field, Table, Update, Value, whole_blocks
from smoskit.stepping.absorbing import Layers
from smoskit.stepping.hook import StepHook
from smoskit.stepping.memory import Relaxation
from smoskit.stepping.scheme import P_MODULUS, S_MODULUS, Scheme
from smoskit.stepping.state import State

Name = tuple[Any, ...]
"""Of a coefficient: ("modulus", row) or ("entry", i, j), with the number of a term after it; or else
("root", pair) or ("density", axis), whose changes are relative."""


class Weight(NamedTuple):
    """A modulus, or an entry of a stiffness."""

    stagger: tuple[int, ...]
    resists: tuple[tuple[int, int], ...]
    """The stress of each mode i that it makes from the strain of a mode k, as (i, k)."""
    work: dict[tuple[int, int], float]
    """The factor of εᵢ† εₖ in the energy."""


def _weights(scheme: Scheme, shears: bool) -> Iterator[tuple[Name, Weight]]:
    layout, stiffness = scheme.layout, scheme.material.stiffness
    if stiffness:
        for i, j in stiffness.entries:
            both = tuple({(i, j), (j, i)})
            yield ("entry", i, j), Weight((), both, dict.fromkeys(both, 1.0))
    else:
        yield ("modulus", P_MODULUS), Weight((), ((0, 0),), {(0, 0): 1.0})
    if not stiffness and layout.solid and shears:
        deviators = range(1, layout.ndim)  # the last is minus the sum of these
        work = {(i, k): 2.0 + 2 * (i == k) for i, k in product(deviators, repeat=2)}
        yield ("modulus", S_MODULUS), Weight((), tuple(zip(deviators, deviators, strict=True)), work)
    for pair in layout.pairs if shears and not layout.tilted else ():
        own = (layout.mode(*pair),) * 2
        yield ("modulus", scheme.modulus_row(own[0])), Weight(pair, (own,), {own: 1.0})


class Varied:
    """The coefficients that change, and the parts of a frame that they need."""

    def __init__(self, scheme: Scheme, shears: bool, density: bool) -> None:
        layout, terms = scheme.layout, range(1 + scheme.rule.terms)
        self.scheme, self.weights = scheme, dict(_weights(scheme, shears))
        self.axes, self.pairs = range(layout.ndim * density), range(len(layout.pairs) * layout.tilted)
        self.modes = sorted({mode for each in self.weights.values() for mode, _ in each.resists})
        self.staggers: dict[Name, tuple[int, ...]] = {
            **{(*name, term): each.stagger for name, each in self.weights.items() for term in terms},
            **{("root", pair): layout.pairs[pair] for pair in self.pairs},
            **{("density", axis): (axis,) for axis in self.axes},
        }
        self.numbers = {name: number for number, name in enumerate(self.staggers)}
        parts = [
            *(("strain", mode) for mode in self.modes),
            *product(("shear", "stress"), self.pairs),
            *(("acceleration", axis) for axis in self.axes),
        ]
        self.frame = layout.table(len(parts))
        self.parts = {name: self.frame[number] for number, name in enumerate(parts)}
        self._relaxation = Relaxation(scheme, 1.0)

    def table(self, components: int) -> Table:
        cells = self.scheme.layout.cells
        return Table((components, *cells[:-1], whole_blocks(cells[-1])), (0,) * len(cells), local=True)

    def advance(self, here: Cells, term: Any, variable: Field, strain_rate: Value) -> Value:
        """Gives ΔΦ of a decaying term over a whole step."""
        return self._relaxation.change(
            here, term, self._relaxation.excess(here, term, here[variable], strain_rate)
        )


class RecordIncident(StepHook):
    def __init__(self, varied: Varied, state: State) -> None:
        self._varied, self._parts, self._fields = varied, varied.parts, state.fields

    def around_kick(self, layers: Layers) -> tuple[tuple[Update, ...], tuple[Update, ...]]:
        def before(here: Cells) -> None:
            for a in self._varied.axes:
                here[self._parts["acceleration", a]] = -layers.damp(here, a, here[self._fields[a]])

        def after(here: Cells) -> None:
            for a in self._varied.axes:
                here[self._parts["acceleration", a]] += here[self._fields[a]]

        return ((before,), (after,)) if self._varied.axes else ((), ())

    def resisted(self, here: Cells, mode: int, strain_rate: Value) -> Value:
        if mode in self._varied.modes:
            here[self._parts["strain", mode]] = strain_rate
        return 0.0

    def sheared(self, here: Cells, pair: int, strain_rate: Value) -> Value:
        here[self._parts["shear", pair]] = strain_rate
        return strain_rate

    def stressed(self, here: Cells, pair: int, change: Value, first: bool) -> Value:
        here[self._parts["stress", pair]] = change if first else change + here[self._parts["stress", pair]]
        return change


class Scatter(StepHook):
    """`changes` has that of each coefficient."""

    def __init__(self, varied: Varied, state: State) -> None:
        self._varied, self._parts, self._fields = varied, varied.parts, state.fields
        self.changes = varied.table(len(varied.numbers))
        self._variables, self._stresses = (
            varied.table(varied.scheme.memory_slots),
            varied.table(len(varied.modes)),
        )

    def _change(self, here: Cells, name: Name, further: Any = 0) -> Value:
        return here[self.changes[self._varied.numbers[name] + further]]

    def around_kick(self, layers: Layers) -> tuple[tuple[Update, ...], tuple[Update, ...]]:
        def after(here: Cells) -> None:
            for a in self._varied.axes:
                here[self._fields[a]] -= (
                    self._change(here, ("density", a)) * here[self._parts["acceleration", a]]
                )

        return (), (after,) * bool(self._varied.axes)

    def before_drift(self) -> tuple[Update, ...]:
        return (self._filter,)

    def _filter(self, here: Cells) -> None:
        """The incident strain has memory variables of its own here."""
        varied, totals = self._varied, dict.fromkeys(self._varied.modes, 0.0)
        for name, weight in varied.weights.items():
            for i, k in weight.resists:
                terms = here.sum(len(varied.scheme.slots(k)), partial(self._term, here, name, k))
                totals[i] = (
                    totals[i] + terms + self._change(here, (*name, 0)) * here[self._parts["strain", k]]
                )
        for number, mode in enumerate(varied.modes):
            here[self._stresses[number]] = totals[mode]
            here.sum(len(varied.scheme.slots(mode)), partial(self._term, here, None, mode))

    def _term(self, here: Cells, name: Name | None, mode: int, term: Any) -> Value:
        """Its share of a stress; or, with no name, it advances."""
        variable = self._variables[self._varied.scheme.slots(mode).start + term]
        change = self._varied.advance(here, term, variable, here[self._parts["strain", mode]])
        if name:
            return change * self._change(here, (*name, 1), term)
        here[variable] += change
        return change

    def resisted(self, here: Cells, mode: int, strain_rate: Value) -> Value:
        modes = self._varied.modes
        return here[self._stresses[modes.index(mode)]] if mode in modes else 0.0

    def sheared(self, here: Cells, pair: int, strain_rate: Value) -> Value:
        return strain_rate + self._change(here, ("root", pair)) * here[self._parts["shear", pair]]

    def stressed(self, here: Cells, pair: int, change: Value, first: bool) -> Value:
        return (
            change + self._change(here, ("root", pair)) * here[self._parts["stress", pair]]
            if first
            else change
        )


class Correlate(StepHook):
    """`sums` gathers the factor of each coefficient's change."""

    def __init__(self, varied: Varied, state: State) -> None:
        self._varied, self._parts, self._state = varied, varied.parts, state
        self.sums = varied.table(len(varied.numbers))

    def _add(self, here: Cells, name: Name, value: Value, further: Any = 0) -> Value:
        here[self.sums[self._varied.numbers[name] + further]] += value
        return value

    def around_kick(self, layers: Layers) -> tuple[tuple[Update, ...], tuple[Update, ...]]:
        def add(sign: float, here: Cells) -> None:
            for a in self._varied.axes:
                momentum = here[self._parts["acceleration", a]] * here[self._state.fields[a]]
                self._add(here, ("density", a), sign * momentum)

        return ((partial(add, -1.0),), (partial(add, 1.0),)) if self._varied.axes else ((), ())

    def resisted(self, here: Cells, mode: int, strain_rate: Value) -> Value:
        slots = self._varied.scheme.slots(mode)

        def decaying(name: Name, incident: Value, term: Any) -> Value:
            change = self._varied.advance(here, term, self._state.memory[slots.start + term], strain_rate)
            return self._add(here, (*name, 1), incident * change, term)

        for name, weight in self._varied.weights.items():
            if own := [
                factor * here[self._parts["strain", k]] for (i, k), factor in weight.work.items() if i == mode
            ]:
                self._add(here, (*name, 0), sum(own) * strain_rate)
                here.sum(len(slots), partial(decaying, name, sum(own)))
        return 0.0

    def sheared(self, here: Cells, pair: int, strain_rate: Value) -> Value:
        self._add(here, ("root", pair), here[self._parts["stress", pair]] * strain_rate)
        return strain_rate

    def stressed(self, here: Cells, pair: int, change: Value, first: bool) -> Value:
        self._add(here, ("root", pair), here[self._parts["shear", pair]] * change)
        return change
