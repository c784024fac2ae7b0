"""Estimators: from a start and an optimizer to the fitted coefficients."""

from glamkit.estimators.mle import MLE, MLEBIC
from glamkit.estimators.shrinkage import Shrinkage

__all__ = ["MLE", "MLEBIC", "Shrinkage"]
