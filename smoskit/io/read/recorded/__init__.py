"""Reads traces that were recorded elsewhere."""
