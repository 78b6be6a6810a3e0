"""Turns the step into fused kernels and runs them. Nothing here knows any physics."""
