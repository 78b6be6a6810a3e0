"""Earthquakes and faults."""
