"""Declares a face through which waves leave the model."""

from smoskit.operators.axis import Face


class Absorbing(Face):
    """Has the plain stencils. The last cells before it are a layer from `pml.py` or `sponge.py`."""

    absorbs = True
