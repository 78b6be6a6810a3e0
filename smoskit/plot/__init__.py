"""Pictures of a result."""

from smoskit.plot.results import animation, gathers, save_all, snapshots

__all__ = ["animation", "gathers", "save_all", "snapshots"]
