"""Pictures of a result, and of a medium."""

from smoskit.plot.media import directions
from smoskit.plot.results import animation, gathers, save_all, snapshots

__all__ = ["animation", "directions", "gathers", "save_all", "snapshots"]
