"""Declares a face that does not move."""

from dataclasses import dataclass

from smoskit.operators.axis import Face


@dataclass(frozen=True)
class Rigid(Face):
    """Joins the block to a wall at rest, whose whole jump in velocity strains the block.

    The jump along the wall is a shear, so a solid is clamped and a fluid slips.
    """

    shares: tuple[float, float] = (1.0, 1.0)
    closed = holds = True


class RigidFluid(Face):
    """Serves a wall that only fluid touches. The pressure is even about it, so a mirror is exact."""

    mirrors = True
