"""Reads arrays on a grid: models and heights."""
