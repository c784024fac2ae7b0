"""Initializers: from data and a selector to terms and starting coefficients."""

from glamkit.initializers.fgls import FGLS, ModifiedFGLS
from glamkit.initializers.per_site import PerSite
from glamkit.initializers.robust_fgls import RobustFGLS

__all__ = ["FGLS", "ModifiedFGLS", "PerSite", "RobustFGLS"]
