"""Provides special functions in float64. `wright` and `mainardi` take arrays of any array-API library."""

from smoskit.special.laguerre import laguerre_rule
from smoskit.special.wright_function import mainardi, wright

__all__ = ["laguerre_rule", "mainardi", "wright"]
