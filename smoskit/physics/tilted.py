"""The drift of a medium whose stiffness couples strains that lie at different places.

Each shear strain is scaled by the root of its modulus, to g, and moved to the nodes by P, one axis at a
time. There the whole stiffness C acts, scaled so that its shears have the modulus 1. The energy is

    |g|² − |P g|² + (ε, P g)ᵀ C (ε, P g),

where ε has the stretches. P makes no field larger, so this is positive however the medium jumps. And the
elastic shear cancels between the last two terms, so only the coupling and the loss feel the error of P.

A move reads what the stage before wrote in other cells, so each stage is a pass of its own.
"""

from functools import partial

from smoskit.operators.layout import stagger_of
from smoskit.operators.vocabulary import Cells, Update, Value
from smoskit.stepping.derivatives import FourierTerm
from smoskit.stepping.step import Substep

Stage = tuple[Update, range, tuple[FourierTerm, ...]]
"""An update, the components that it changes for others to read, and any Fourier transforms that it needs."""


class TiltedDrift:
    def __init__(self, substep: Substep) -> None:
        assert substep.scheme.coupling is not None
        self._substep, self._coupling, layout = substep, substep.scheme.coupling, substep.layout
        self._layout, self._fields, self._pairs = layout, substep.state.fields, layout.pairs
        self._ends, self._halfway = layout.relays[: len(self._pairs)], layout.relays[len(self._pairs) :]
        """Components for the shears: before or after both moves, and between them."""

    @property
    def stages(self) -> list[Stage]:
        layout, ends, halfway = self._layout, self._ends, self._halfway
        shears = tuple(
            FourierTerm.slope(layout, *axes) for pair in self._pairs for axes in (pair, pair[::-1])
        )
        stretches = tuple(FourierTerm.slope(layout, a, a) for a in range(layout.ndim))
        # P takes the first axis of a pair first, and its transpose takes it last.
        start, arrive = self._moves(ends, 0, forward=False), self._moves(halfway, 1, forward=False)
        leave, finish = self._moves(ends, 1, forward=True), self._moves(halfway, 0, forward=True)
        return [
            (self._shear, ends, shears),
            (partial(self._relay, start), halfway, start),
            (partial(self._resist, arrive), ends, stretches + arrive),
            (partial(self._relay, leave), halfway, leave),
            (partial(self._finish, finish), range(layout.ndim, layout.components), finish),
        ]

    def _moves(self, components: range, side: int, forward: bool) -> tuple[FourierTerm, ...]:
        return tuple(
            FourierTerm(self._layout.slope_number(*pair), component, pair[side], forward, is_move=True)
            for component, pair in zip(components, self._pairs, strict=True)
        )

    def _shear(self, here: Cells) -> None:
        substep = self._substep
        for number, (a, b) in enumerate(self._pairs):
            rate = substep.hook.sheared(here, number, substep.slope(here, a, b) + substep.slope(here, b, a))
            root = here[self._coupling.roots[number]]
            here[self._fields[self._ends[number]]] = root * rate * self._size(here, a, b)
            self._stress(here, number, here[substep.fraction] * root * root * rate, first=True)

    def _relay(self, moves: tuple[FourierTerm, ...], here: Cells) -> None:
        for component, move in zip(self._halfway, moves, strict=True):
            here[self._fields[component]] = self._substep.derivatives.moved(here, move)

    def _resist(self, moves: tuple[FourierTerm, ...], here: Cells) -> None:
        substep, ndim, size = self._substep, self._layout.ndim, self._size(here, 0, 0)
        shears = [substep.derivatives.moved(here, move) * (1 / size) for move in moves]
        stretches = [substep.slope(here, a, a) for a in range(ndim)]
        changes = substep.memory.stresses(here, stretches + shears)
        for a in range(ndim):
            substep.add(here, self._layout.stress(a, a), changes[a])
        for component, change, rate in zip(self._ends, changes[ndim:], shears, strict=True):
            here[self._fields[component]] = size * (change - here[substep.fraction] * rate)
        substep.follow_velocity(here)

    def _finish(self, moves: tuple[FourierTerm, ...], here: Cells) -> None:
        for number, (pair, move) in enumerate(zip(self._pairs, moves, strict=True)):
            change = here[self._coupling.roots[number]] * self._substep.derivatives.moved(here, move)
            self._stress(here, number, change / self._size(here, *pair), first=False)

    def _stress(self, here: Cells, number: int, change: Value, first: bool) -> None:
        hooked = self._substep.hook.stressed(here, number, change, first)
        self._substep.add(here, self._layout.stress(*self._pairs[number]), hooked)

    def _size(self, here: Cells, a: int, b: int) -> Value:
        return self._coupling.sizes[stagger_of((a, b))].at(here)
