"""Gives what the user is told of a plan: warnings, the resources that it needs, and its summary."""
