"""Provides the blocks of the computing grid, and the medium averaged onto them."""
