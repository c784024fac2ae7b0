"""Initializers: from data and a selector to terms and starting coefficients."""

from glamkit.initializers.fgls import FGLS, ModifiedFGLS, RobustFGLS
from glamkit.initializers.per_site import PerSite

__all__ = ["FGLS", "ModifiedFGLS", "PerSite", "RobustFGLS"]
