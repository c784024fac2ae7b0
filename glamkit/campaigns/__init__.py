"""Running a simulator on a design, on one core or a cluster, with a store that survives interruptions."""

from glamkit.campaigns.campaign import simulate
from glamkit.campaigns.failed_runs import FailedRun, FailedRunsWarning, failures
from glamkit.campaigns.program import Program
from glamkit.campaigns.rounds import Round
from glamkit.campaigns.table import StoredRuns, TargetedRuns, read

__all__ = [
    "FailedRun",
    "FailedRunsWarning",
    "Program",
    "Round",
    "StoredRuns",
    "TargetedRuns",
    "failures",
    "read",
    "simulate",
]
