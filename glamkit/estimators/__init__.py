"""Estimators: from a start and an optimizer to the fitted coefficients."""

from glamkit.estimators.mle import MLE

__all__ = ["MLE"]
