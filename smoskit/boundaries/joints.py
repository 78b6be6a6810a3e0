"""Declares the joints between two blocks, at which the medium may jump."""

from dataclasses import dataclass

from smoskit.operators.axis import Face


@dataclass(frozen=True)
class Shared(Face):
    """Lets two blocks share their last and first half node, and so the velocity across the joint.

    The jump of the velocity along the joint shears that half node, whose modulus is zero beside a fluid. This
    needs a level joint, and a shear that is coupled to no other strain.
    """

    shares: tuple[float, float] = (0.5, 0.5)
    closed = True


class Sprung(Face):
    """Gives each block a half node of its own, so that the joint may slope and the medium may be tilted.

    If a fluid takes the whole jump, only its part across the joint is felt, and the fluid slips. The two half
    nodes could still swing against each other, slowly enough to ring with the waves. So the node between them
    is a fluid that cannot move sideways, and is squeezed by the jump. A true wave leaves it at rest.
    """

    closed, spring = True, 0.7
