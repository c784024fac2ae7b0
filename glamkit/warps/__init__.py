"""Warps: scales on which an output is easier to emulate."""

from glamkit.core.distributions.warped import Log
from glamkit.warps.logit import Logit
from glamkit.warps.sqrt import Sqrt

__all__ = ["Log", "Logit", "Sqrt"]
