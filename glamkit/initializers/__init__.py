"""Initializers: from data and a selector to terms and starting coefficients."""

from glamkit.initializers.fgls import FGLS, ModifiedFGLS

__all__ = ["FGLS", "ModifiedFGLS"]
