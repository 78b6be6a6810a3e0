"""A splitting scheme as a cycle of passes over the grid."""

from dataclasses import dataclass

from smoskit.scheme.coefficients import Scheme
from smoskit.scheme.derivatives import Derivatives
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
    """The `opening`, which is run once; and a step, as it is `early` in a run and `late`."""

    def __init__(self, scheme: Scheme, state: State, derivatives: Derivatives) -> None:
        layout, splitting = scheme.layout, scheme.splitting

        def kick(fraction: float, late: bool, row: int, record_row: int | None) -> Pass:
            update = Substep(scheme, state, derivatives, fraction, late).kick
            return Pass(update, range(layout.ndim), FORCES, row, record_row)

        def drift(fraction: float, late: bool, row: int) -> Pass:
            update = Substep(scheme, state, derivatives, fraction, late).drift if fraction else None
            return Pass(update, range(layout.ndim, layout.components), MOMENTS, row, None)

        def step(late: bool) -> Program:
            stages = enumerate(zip(splitting.kicks, splitting.drifts, strict=True), start=1)
            return tuple(
                each
                for row, (one, other) in stages
                for each in (kick(one, late, row, 1 if row == 1 else None), drift(other, late, row))
            )

        # The first step begins by closing an earlier one, so the opening takes that part of its kick back.
        self.opening = (drift(0.0, False, 0), kick(-splitting.closing_kick, False, 0, 0))
        self.early, self.late = step(False), step(True)
        whole = Substep(scheme, state, derivatives, 1.0, late=False)
        velocity, stress = range(layout.ndim), range(layout.ndim, layout.components)
        updates = ((None, velocity), (whole.drift, stress), (whole.kick, velocity))
        self.probe = tuple(Pass(update, changes, None, 0, None) for update, changes in updates)
        """A whole drift and a whole kick, with no sources: the operator of the wave equation."""
