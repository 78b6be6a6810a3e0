"""A splitting scheme as a cycle of passes over the grid."""

from dataclasses import dataclass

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


class Programs:
    """The `opening`, which is run once, and a `step`."""

    def __init__(self, scheme: Scheme, state: State, derivatives: Derivatives) -> None:
        layout, splitting = scheme.layout, scheme.splitting
        velocity, stress = range(layout.ndim), range(layout.ndim, layout.components)

        def substep(fraction: float, drags: bool = True) -> Substep:
            return Substep(scheme, state, derivatives, fraction, _layers(scheme, state, fraction, drags))

        def kick(fraction: float, row: int) -> Pass:
            """The receivers listen, and a sponge drags, in the first kick of a step."""
            return Pass(substep(fraction, row <= 1).kick, velocity, FORCES, row, row if row <= 1 else None)

        def drift(fraction: float, row: int) -> Pass:
            update = substep(fraction, row == len(splitting.drifts)).drift if fraction else None
            return Pass(update, stress, MOMENTS, row, None)

        # The first step begins by closing an earlier one, so the opening takes that part of its kick back.
        self.opening = (drift(0.0, 0), kick(-splitting.closing_kick, 0))
        stages = enumerate(zip(splitting.kicks, splitting.drifts, strict=True), start=1)
        self.step = tuple(
            each for row, (one, other) in stages for each in (kick(one, row), drift(other, row))
        )
        whole = substep(1.0, drags=False)
        updates = ((None, velocity), (whole.drift, stress), (whole.kick, velocity))
        self.probe = tuple(Pass(update, changes, None, 0, None) for update, changes in updates)
        """A whole drift and a whole kick, with no sources: the operator of the wave equation."""


def _layers(scheme: Scheme, state: State, fraction: float, drags: bool) -> Layers:
    layout, own = scheme.layout, {axis: scheme.absorbers[axis] for axis in state.absorbed}
    if matched := {axis: each for axis, each in own.items() if isinstance(each, Matched)}:
        return MatchedLayers(layout, state.absorbed, matched, fraction * scheme.step, scheme.dtype)
    sponges = {axis: each for axis, each in own.items() if isinstance(each, Sponge)}
    return SpongeLayers(layout, state.absorbed, sponges, scheme.dtype) if drags else Layers(layout, {})
