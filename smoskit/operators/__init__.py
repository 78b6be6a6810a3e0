"""Provides discrete derivatives and interpolation, and the few words in which a step is written."""
