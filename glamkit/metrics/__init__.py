"""Scores of predicted distributions against true distributions, runs or replications."""

from glamkit.metrics.coverage import Coverage
from glamkit.metrics.crps import CRPS, ExcessCRPS
from glamkit.metrics.log_score import LogScore
from glamkit.metrics.nmse import NormalizedMSE
from glamkit.metrics.wasserstein import UQLabWasserstein, Wasserstein

__all__ = ["CRPS", "Coverage", "ExcessCRPS", "LogScore", "NormalizedMSE", "UQLabWasserstein", "Wasserstein"]
