"""A splitting scheme as a cycle of passes over the grid."""

from dataclasses import dataclass, replace

from smoskit.boundaries.pml import Pml, PmlLayers
from smoskit.boundaries.sponge import Sponge, SpongeLayers
from smoskit.operators.vocabulary import Update
from smoskit.physics.tilted import TiltedDrift
from smoskit.stepping.absorbing import Layers
from smoskit.stepping.derivatives import Derivatives, FourierTerm
from smoskit.stepping.hook import StepHook
from smoskit.stepping.scheme import Scheme
from smoskit.stepping.state import State
from smoskit.stepping.step import Substep

FORCES, MOMENTS = 0, 1


@dataclass(frozen=True, eq=False)
class Pass:
    """One visit to every cell.

    Each row of cells gets the updates, the sources, the afterword, any periodic ghosts, and the receivers.
    What one of its updates wrote, a later one may read along the row, and only there.
    """

    updates: tuple[Update, ...]
    afterword: tuple[Update, ...]
    changes: range
    """The components of the fields that it changes."""
    sources: int | None
    """FORCES or MOMENTS, if any."""
    series_row: int
    """Of the sources' series, in the first cycle. Each later cycle takes the next rows."""
    record_row: int | None
    """Likewise of the records, if the receivers listen after this pass."""
    given: tuple[FourierTerm, ...] = ()
    """What Fourier transforms must find before it, if derivatives are spectral."""


Program = tuple[Pass, ...]


def kicks_in(program: Program) -> int:
    """And so the rows of the sources' series that a cycle takes."""
    return sum(each.sources == FORCES for each in program)


def records_in(program: Program) -> int:
    return sum(each.record_row is not None for each in program)


def unrolled(step: Program, hooked: Program, steps: int, first: int = 0, listens: bool = True) -> Program:
    """So many of Strang's steps as one cycle. From the pass `first` on, one step's passes are hooked.

    Long cycles let a schedule carry many passes through the cache.
    """
    passes = []
    for number in range(steps * len(step)):
        later, place = divmod(number, len(step))
        own = (hooked if (number - first) % (steps * len(step)) < len(step) else step)[place]
        row = own.record_row + later if listens and own.record_row is not None else None
        passes.append(replace(own, series_row=own.series_row + later, record_row=row))
    return tuple(passes)


class Programs:
    """The `opening`, which is run once, and a `step`."""

    def __init__(
        self, scheme: Scheme, state: State, derivatives: Derivatives, hook: StepHook | None = None
    ) -> None:
        self._scheme, self._state, self._derivatives, self._hook = (
            scheme,
            state,
            derivatives,
            hook or StepHook(),
        )
        splitting = scheme.splitting
        # The first step begins by closing an earlier one, so the opening takes that part of its kick back.
        self.opening = (*self._drift(0.0, 0), self._kick(-splitting.closing_kick, 0, drags=True))
        self.step: Program = ()
        for row, (kick, drift) in enumerate(zip(splitting.kicks, splitting.drifts, strict=True), start=1):
            self.step += (
                self._kick(kick, row, row == 1),
                *self._drift(drift, row, row == len(splitting.drifts)),
            )
        self.probe, self.dragging_probe = self._probe(drags=False), self._probe(drags=True)

    def _probe(self, drags: bool) -> Program:
        """A whole drift and a whole kick, with no sources: the operator of the wave equation."""
        passes = (self._kick(0.0, 0), *self._drift(1.0, 0, drags), self._kick(1.0, 0, drags))
        return tuple(replace(each, sources=None, record_row=None) for each in passes)

    def _kick(self, fraction: float, row: int, drags: bool = False) -> Pass:
        """The receivers listen, and a sponge drags, in the first kick of a step."""
        layout, (before, after) = self._scheme.layout, self._derivatives.around_kick
        substep = self._substep(fraction, drags)
        first, last = self._hook.around_kick(substep.layers)
        updates = (*first, *before, substep.kick) if fraction else ()
        changes, given = range(layout.spares.stop if after else layout.ndim), self._slopes(of_velocity=False)
        return Pass(
            updates, last + after, changes, FORCES, row, row if row <= 1 else None, given * bool(fraction)
        )

    def _drift(self, fraction: float, row: int, drags: bool = False) -> Program:
        layout = self._scheme.layout
        stresses = range(layout.ndim, layout.components)
        if not fraction:
            return (Pass((), (), stresses, MOMENTS, row, None),)
        substep = self._substep(fraction, drags)
        whole = (substep.drift, stresses, self._slopes(of_velocity=True))
        first, *rest = (
            Pass((update,), (), changes, MOMENTS if changes == stresses else None, row, None, given)
            for update, changes, given in (TiltedDrift(substep).stages if layout.tilted else [whole])
        )
        return (replace(first, updates=self._hook.before_drift() + first.updates), *rest)

    def _slopes(self, of_velocity: bool) -> tuple[FourierTerm, ...]:
        layout = self._scheme.layout
        return tuple(
            FourierTerm.slope(layout, *key) for key in layout.slopes if (key[0] < layout.ndim) == of_velocity
        )

    def _substep(self, fraction: float, drags: bool) -> Substep:
        layers = _layers(self._scheme, self._state, fraction, drags)
        return Substep(self._scheme, self._state, self._derivatives, fraction, layers, self._hook)


def _layers(scheme: Scheme, state: State, fraction: float, drags: bool) -> Layers:
    layout, own = scheme.layout, {axis: scheme.absorbers[axis] for axis in state.absorbed}
    if matched := {axis: each for axis, each in own.items() if isinstance(each, Pml)}:
        return PmlLayers(layout, state.absorbed, matched, fraction * scheme.step, scheme.dtype)
    sponges = {axis: each for axis, each in own.items() if isinstance(each, Sponge)}
    return SpongeLayers(layout, state.absorbed, sponges, scheme.dtype) if drags else Layers(layout, {})
