"""Describes what starts the waves, and what records them."""
