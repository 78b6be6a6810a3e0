"""Provides the derivative of a run's traces by its medium and its wavelets, and the transpose of that."""
