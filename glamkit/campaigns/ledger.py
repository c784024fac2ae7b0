"""What a campaign has done so far: the sum of its records, which a store keeps if there is one."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from glamkit.campaigns.identity import Identity
from glamkit.campaigns.logfile import LogFile
from glamkit.campaigns.running import Job, Outcome
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import FileFormatError

BLOCK_SITES = 256  # in one call of a vectorised simulator; part of the store's format


class Ledger:
    """A campaign's state. `add` writes each change to the store first, so the two cannot disagree.

    Attributes:
        simulators: Labels of the simulators known to belong to this campaign.
        sites: The design, one point a row.
        sizes: The sizes that the design has had.
        outcomes: By site and replication.
        strikes: By a job's key, how strongly it is suspected of killing its process.
    """

    identity: Identity
    sites: Array

    def __init__(self, log: LogFile | None = None) -> None:
        self.log = log
        self.simulators: list[str] = []
        self.sizes: list[int] = []
        self.outcomes: dict[tuple[int, int], Outcome] = {}
        self.strikes: dict[tuple[int, int], int] = {}
        if log is not None:
            try:
                for record in log.records():
                    self._apply(record)
            except FileFormatError:
                raise
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise log.damaged() from error

    @property
    def is_new(self) -> bool:
        """Whether no campaign has been recorded yet."""
        return not hasattr(self, "identity")

    def add(self, **record: Any) -> None:
        """Store one record, then take it into account."""
        if self.log is not None:
            self.log.append_record(record)
        self._apply(record)

    def add_results(self, results: Iterable[tuple[Job, list[Outcome]]]) -> None:
        """Record finished jobs. A run that has succeeded is never overwritten when its block is retried."""
        self.add(
            runs=[
                (*run, outcome)
                for job, outcomes in results
                for run, outcome in zip(job.runs(), outcomes, strict=True)
                if not self.has_succeeded(run)
            ]
        )

    def set_strikes(self, counts: dict[Job, int]) -> None:
        """Record the suspicion on some jobs."""
        if counts:
            self.add(strikes=[(*job.key, count) for job, count in counts.items()])

    def has_succeeded(self, run: tuple[int, int]) -> bool:
        """Whether this site and replication has a number."""
        return isinstance(self.outcomes.get(run), float)

    def job_of(self, run: tuple[int, int]) -> Job:
        """The job that does a run. No block spans an extension of the design, so blocks never change."""
        site, replication = run
        step = BLOCK_SITES if self.identity.vectorized else 1
        stage = bisect_right(self.sizes, site)
        start = site - (site - (self.sizes[stage - 1] if stage else 0)) % step
        return Job(start, min(start + step, self.sizes[stage]), replication)

    def jobs(self, n: int, replications: int) -> Iterator[Job]:
        """The jobs that cover the first n sites."""
        start = 0
        while start < n:
            stop = self.job_of((start, 0)).stop
            yield from (Job(start, stop, replication) for replication in range(replications))
            start = stop

    def _apply(self, record: dict[str, Any]) -> None:
        ((kind, content),) = record.items()
        if (kind == "campaign") != self.is_new:
            raise ValueError("The campaign's record comes first, and once.")
        if kind == "campaign":
            self.identity = Identity(**content)
            self.sites = np.empty((0, len(self.identity.names)))
        elif kind == "simulator":
            self.simulators.append(content)
        elif kind == "sites" and content["first"] == len(self.sites):
            self.sites = np.vstack([self.sites, np.array(content["x"], float)])
            self.sizes.append(len(self.sites))
        elif kind == "runs":
            for site, replication, outcome in content:
                if not (0 <= site < len(self.sites) and (isinstance(outcome, str) or math.isfinite(outcome))):
                    raise ValueError("A run needs a site, and a number or an error.")
                self.outcomes[site, replication] = outcome if isinstance(outcome, str) else float(outcome)
                if self.strikes:
                    self.strikes.pop(self.job_of((site, replication)).key, None)
        elif kind == "strikes":
            self.strikes.update({(site, replication): int(count) for site, replication, count in content})
        else:
            raise ValueError(f"Unexpected record {kind!r}.")


@contextmanager
def open_ledger(store: Any, *, writable: bool = True) -> Iterator[Ledger]:
    """The ledger in a file, or for None one in memory alone."""
    if store is None:
        yield Ledger()
        return
    with closing(LogFile(store, writable=writable)) as log:
        yield Ledger(log)
