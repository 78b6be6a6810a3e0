"""Traces that were recorded elsewhere."""
