"""Provides the time step, which is derived from a declared physics and a grid."""
