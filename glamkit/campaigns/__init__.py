"""Running a simulator on a design, on one core or a cluster, with a store that survives interruptions."""

from glamkit.campaigns.campaign import simulate
from glamkit.campaigns.failed_runs import FailedRun, FailedRunsWarning, failures

__all__ = ["FailedRun", "FailedRunsWarning", "failures", "simulate"]
