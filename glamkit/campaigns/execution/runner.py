"""The part of a campaign that runs on a worker, and how it learns that the campaign no longer waits for it.

Ctrl-C reaches neither a thread nor another machine, and no executor can cancel a task that has started.
So a run that can end early, as a program's can, asks from time to time.
"""

import os
import secrets
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import attrs

from glamkit.campaigns.execution.clones import Draw, Watch
from glamkit.campaigns.outcomes import Outcome, Outcomes, Trace, Traced, block_outcomes, failure_of, outcome_of
from glamkit.campaigns.store import streams
from glamkit.campaigns.store.ledger import Job, Run
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError

_is_abandoned = ContextVar[Callable[[], bool]]("whether this run is still wanted", default=lambda: False)

BATCH_SECONDS = 0.1
_COLLECTION_SECONDS = 2.0

_last_task = threading.local()


class AbandonedError(Exception):
    """A run was ended because its campaign had stopped. It has not failed."""


class CampaignError(DataError):
    """A run could not be made, through no fault of the simulator. It has not failed, and the campaign stops."""


@attrs.define
class Ticket:
    """What passes between a campaign and a program beside the call: the run's seed, or 0, and then its trace."""

    seed: int
    trace: Trace | None = None


_ticket = ContextVar[Ticket | None]("that of the run under way", default=None)


def current_ticket() -> Ticket | None:
    """That of the run which this thread is making."""
    return _ticket.get()


class StopFlag:
    """Tells threads to stop, and by a file's existence the other processes of this machine."""

    def __init__(self) -> None:
        self.name = os.path.join(tempfile.gettempdir(), f"glamkit-stop-{secrets.token_hex(8)}")
        self._was_raised = False  # lasts, even if a second Ctrl-C removes the file at once

    def is_raised(self) -> bool:
        """Whether the campaign is stopping."""
        return self._was_raised or os.path.exists(self.name)

    @contextmanager
    def raised(self) -> Iterator[None]:
        """Show the flag for the length of the block, in which the caller waits for the runs."""
        self._was_raised = True
        with suppress(OSError), open(self.name, "x"):  # a full disk must not cost the finished runs
            pass
        try:
            yield
        finally:
            with suppress(OSError):
                os.unlink(self.name)


@contextmanager
def _abandoned_when(condition: Callable[[], bool]) -> Iterator[None]:
    """Make this the question that `check_wanted` asks in this thread."""
    token = _is_abandoned.set(condition)
    try:
        yield
    finally:
        _is_abandoned.reset(token)


def check_wanted() -> None:
    """Raise `AbandonedError` if the campaign of the current run has stopped."""
    if _is_abandoned.get()():
        raise AbandonedError


@attrs.frozen
class Runner:
    """Calls a simulator, and turns whatever happens into outcomes."""

    simulator: Callable[..., Any]
    vectorized: bool
    seed: int

    def run(self, job: Job, points: Array) -> Outcomes:
        """One outcome for each of the job's points."""
        if not self.vectorized:
            token = _ticket.set(ticket := Ticket(job.seed))
            try:
                outcome = self._run_one(points[0], job.key, job.attempt)
            finally:
                _ticket.reset(token)
            return [outcome if ticket.trace is None else Traced(outcome, ticket.trace)]
        try:
            values = self.simulator(points.copy(), streams.of_run(self.seed, streams.BLOCK, job.key, job.attempt))
        except (AbandonedError, CampaignError):
            raise
        except (Exception, SystemExit):  # find the rows at fault, so that they do not take the block with them
            return [self._run_one(x[None], run, job.attempt) for x, run in zip(points, job.runs(), strict=True)]
        return block_outcomes(values, job.size)

    def _run_one(self, x: Array, run: Run, attempt: int) -> Outcome:
        try:
            value = self.simulator(x.copy(), streams.of_run(self.seed, streams.RUN, run, attempt))
        except (AbandonedError, CampaignError):
            raise
        except (Exception, SystemExit) as error:  # wrapped programs often give up through sys.exit
            return failure_of(error)
        return block_outcomes(value, 1)[0] if self.vectorized else outcome_of(value)


@attrs.frozen
class Batch:
    """Jobs on their way to a worker, with their points stacked in order.

    The runner travels as bytes where it can: a process pool dies of a task that it cannot unpickle.
    """

    runner: Runner | bytes
    jobs: list[Job]
    points: Array
    on_dask: bool
    stop: StopFlag


class Done(NamedTuple):
    """The outcomes of a batch's first jobs, the seconds they took, and the foreign generators they drew from."""

    results: list[Outcomes]
    seconds: float
    draws: set[Draw]


def run_batch(batch: Batch) -> Done:
    """Run jobs until `BATCH_SECONDS` have passed, so that a costly run goes to the store as soon as it ends."""
    watch = Watch(batch.runner, batch.stop.name) if isinstance(batch.runner, bytes) else None
    runner: Any = batch.runner if watch is None else watch.unpacked
    if batch.on_dask:
        _wait_for_collection()
    results, row, began = [], 0, time.perf_counter()
    with _abandoned_when(_is_cancelled_on_dask if batch.on_dask else batch.stop.is_raised), suppress(AbandonedError):
        for job in batch.jobs:
            results.append(runner.run(job, batch.points[row : row + job.size]))
            row += job.size
            if time.perf_counter() - began > BATCH_SECONDS:
                break
    return Done(results, time.perf_counter() - began, set() if watch is None else watch.draws())


def _is_cancelled_on_dask() -> bool:
    """The scheduler also cancels the tasks of a client that has died."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"


def _wait_for_collection() -> None:
    """Dask leaves results on the worker until they are fetched. A run that crashed before then would lose them."""
    from distributed import get_worker

    worker, deadline = get_worker(), time.monotonic() + _COLLECTION_SECONDS
    # Only for this thread's last task: an interrupted call may leave results that nobody will ever fetch.
    previous, _last_task.key = getattr(_last_task, "key", None), worker.get_current_task()
    while previous in worker.data and time.monotonic() < deadline:
        time.sleep(0.001)
