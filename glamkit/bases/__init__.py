"""Bases: from a marginal to orthonormal functions."""

from glamkit.bases.askey import Askey
from glamkit.bases.auto import AutoBasis
from glamkit.bases.per_input import PerInput
from glamkit.bases.periodic import Periodic
from glamkit.bases.smoothed import SmoothedBasis
from glamkit.bases.spline import Spline
from glamkit.bases.stieltjes import Stieltjes

__all__ = ["Askey", "AutoBasis", "PerInput", "Periodic", "SmoothedBasis", "Spline", "Stieltjes"]
