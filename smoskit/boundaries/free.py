"""Declares a face that is free of traction."""

from smoskit.operators.axis import Face


class Free(Face):
    """Does no work on its block, which is what a closure gives by itself."""

    closed = True


class FreeFluid(Face):
    """Serves a flat face that only fluid touches. The pressure is odd about it, so a mirror is exact."""

    mirrors, parity = True, (-1, 1)
