"""Declares a face that is a mirror."""

from smoskit.operators.axis import Face


class Symmetric(Face):
    """Folds the plain stencils back, so that it gives just what the model and its image would."""

    mirrors = copies = True
