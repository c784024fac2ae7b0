"""Giving up on a simulator whose first runs all fail in the same way."""

from collections.abc import Collection, Iterable

from glamkit.campaigns.outcomes import Failure, Outcome
from glamkit.campaigns.running import Job

# A simulator that fails at half of its points, always alike, is stopped in one campaign of a thousand.
TRIAL_RUNS = 10


def are_alike(outcomes: Collection[Outcome]) -> bool:
    """Whether these are enough runs to judge by, and all failed in one way."""
    kinds = {outcome.kind if isinstance(outcome, Failure) else None for outcome in outcomes}
    return len(outcomes) >= TRIAL_RUNS and len(kinds) == 1 and None not in kinds


class Trial:
    """The jobs that start first, and whether they have shown the rest to be hopeless.

    They are chosen beforehand. The first to end would not do, since a failure is often quicker than a success.
    """

    def __init__(self, jobs: Iterable[Job]) -> None:
        self.jobs: list[Job] = []
        # Different sites where there are enough: the replications of one bad point say nothing of the others.
        for job in sorted(jobs, key=lambda job: job.replication):
            if sum(chosen.size for chosen in self.jobs) >= TRIAL_RUNS:
                break
            self.jobs.append(job)
        self.is_hopeless = False
        self._awaited = set(self.jobs)
        self._outcomes: list[Outcome] = []

    def add(self, job: Job, outcomes: list[Outcome]) -> None:
        """Take in any finished job. One success ends the trial."""
        if not all(isinstance(outcome, Failure) for outcome in outcomes):
            self._awaited.clear()
            self.is_hopeless = False
        elif job in self._awaited:
            self._awaited.remove(job)
            self._outcomes += outcomes
            self.is_hopeless = not self._awaited and are_alike(self._outcomes)

    @property
    def is_in_doubt(self) -> bool:
        """Whether only failures have come back so far, and the verdict is still out."""
        return bool(self._outcomes and self._awaited)
