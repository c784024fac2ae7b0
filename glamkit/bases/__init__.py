"""Bases: from a marginal to orthonormal polynomials."""

from glamkit.bases.askey import Askey
from glamkit.bases.auto import AutoBasis
from glamkit.bases.smoothed import SmoothedBasis
from glamkit.bases.stieltjes import Stieltjes

__all__ = ["Askey", "AutoBasis", "SmoothedBasis", "Stieltjes"]
