"""Runs a plan through the time loop, and turns its records into traces and snapshots."""
