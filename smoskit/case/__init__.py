"""Holds what the user describes: validated, immutable, and the same from Python and from a case file."""
