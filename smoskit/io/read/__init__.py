"""Reads case files, models and tables."""
