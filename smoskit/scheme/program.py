"""A splitting scheme as a cycle of passes over the grid."""

from dataclasses import dataclass, replace

from smoskit.scheme.absorbing import Layers
from smoskit.scheme.coefficients import Scheme
from smoskit.scheme.derivatives import Derivatives
from smoskit.scheme.matched import Matched, MatchedLayers
from smoskit.scheme.sponge import Sponge, SpongeLayers
from smoskit.scheme.state import State
from smoskit.scheme.step import Substep
from smoskit.scheme.vocabulary import Update

FORCES, MOMENTS = 0, 1


@dataclass(frozen=True, eq=False)
class Pass:
    """In each cell: the update; then the sources, the ghosts of periodic axes, and the receivers."""

    update: Update | None
    changes: range
    """The components of the fields that it changes."""
    sources: int | None
    """FORCES or MOMENTS, if any."""
    series_row: int
    """Of the sources' series, in the first cycle. Each later cycle takes the next rows."""
    record_row: int | None
    """Likewise of the records, if the receivers listen after this pass."""


Program = tuple[Pass, ...]


def series_rows(program: Program) -> int:
    """Those that one cycle takes."""
    return sum(each.sources == FORCES for each in program)


class Programs:
    """The `opening`, which is run once, and a `step`."""

    def __init__(self, scheme: Scheme, state: State, derivatives: Derivatives) -> None:
        self._scheme, self._state, self._derivatives = scheme, state, derivatives
        splitting = scheme.splitting
        # The first step begins by closing an earlier one, so the opening takes that part of its kick back.
        self.opening = self._drift(0.0, 0) + self._kick(-splitting.closing_kick, 0, drags=True)
        self.step: Program = ()
        for row, (kick, drift) in enumerate(zip(splitting.kicks, splitting.drifts, strict=True), start=1):
            self.step += self._kick(kick, row, drags=row == 1)
            self.step += self._drift(drift, row, drags=row == len(splitting.drifts))
        self.first_kick = 1 + next(number for number, each in enumerate(self.step) if each.sources == FORCES)
        """The passes of a step up to the end of its first kick, when the receivers listen."""
        self.probe, self.dragging_probe = self._probe(drags=False), self._probe(drags=True)

    def _probe(self, drags: bool) -> Program:
        """A whole drift and a whole kick, with no sources: the operator of the wave equation."""
        passes = self._kick(0.0, 0) + self._drift(1.0, 0, drags) + self._kick(1.0, 0, drags)
        return tuple(replace(each, sources=None, record_row=None) for each in passes)

    def _kick(self, fraction: float, row: int, drags: bool = False) -> Program:
        update = self._substep(fraction, drags).kick if fraction else None
        return self._prepared(
            Pass(update, range(self._scheme.layout.ndim), FORCES, row, row if row <= 1 else None)
        )

    def _drift(self, fraction: float, row: int, drags: bool = False) -> Program:
        update, layout = self._substep(fraction, drags).drift if fraction else None, self._scheme.layout
        return self._prepared(Pass(update, range(layout.ndim, layout.components), MOMENTS, row, None))

    def _prepared(self, main: Pass) -> Program:
        first = main.update and self._derivatives.preparation(of_velocity=main.sources == MOMENTS)
        return (Pass(first, self._scheme.layout.spares, None, 0, None), main) if first else (main,)

    def _substep(self, fraction: float, drags: bool) -> Substep:
        layers = _layers(self._scheme, self._state, fraction, drags)
        return Substep(self._scheme, self._state, self._derivatives, fraction, layers)


def _layers(scheme: Scheme, state: State, fraction: float, drags: bool) -> Layers:
    layout, own = scheme.layout, {axis: scheme.absorbers[axis] for axis in state.absorbed}
    if matched := {axis: each for axis, each in own.items() if isinstance(each, Matched)}:
        return MatchedLayers(layout, state.absorbed, matched, fraction * scheme.step, scheme.dtype)
    sponges = {axis: each for axis, each in own.items() if isinstance(each, Sponge)}
    return SpongeLayers(layout, state.absorbed, sponges, scheme.dtype) if drags else Layers(layout, {})
