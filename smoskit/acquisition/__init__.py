"""Puts sources, receivers and initial values on the computed cells."""
