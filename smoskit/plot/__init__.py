"""Pictures of a result, a medium and an inversion."""

from smoskit.plot.inverse import fields, inversion
from smoskit.plot.media import directions
from smoskit.plot.results import animation, gathers, save_all, snapshots

__all__ = ["animation", "directions", "fields", "gathers", "inversion", "save_all", "snapshots"]
