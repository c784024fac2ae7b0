"""Selectors: from regression data to terms, coefficients and an error estimate."""

from glamkit.selectors.aols import AOLS
from glamkit.selectors.fixed import Fixed
from glamkit.selectors.lars import LARS
from glamkit.selectors.pursuit import Pursuit

__all__ = ["AOLS", "LARS", "Fixed", "Pursuit"]
