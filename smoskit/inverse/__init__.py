"""Derivatives of the traces by the medium, and the imaging and inversion that are built on them."""
