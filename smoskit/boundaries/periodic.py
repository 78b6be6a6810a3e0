"""Declares a face that is joined to the opposite one."""

from smoskit.operators.axis import Face


class Periodic(Face):
    """Has ghost cells that copy the other end of the axis."""

    wraps = True
