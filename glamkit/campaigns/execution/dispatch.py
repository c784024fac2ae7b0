"""Getting jobs done and recorded, through interruptions and dying workers, unless the first all fail alike."""

import pickle
from collections import deque
from collections.abc import Callable, Collection, Iterable
from concurrent import futures
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import attrs
import numpy as np

from glamkit.campaigns.execution.clones import Clones
from glamkit.campaigns.execution.runner import BATCH_SECONDS, Batch, Runner, StopFlag, run_batch
from glamkit.campaigns.odd_runs import Sweeper
from glamkit.campaigns.outcomes import Failure, Outcome, Outcomes, Traced
from glamkit.campaigns.store.ledger import Job, Ledger
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import GlamkitError
from glamkit.core.support.parallel import (
    POLL_SECONDS,
    Cluster,
    WorkerLostError,
    cannot_send,
    completed,
    is_dask,
    is_worker_death,
    submitter,
)

# A simulator that fails at half of its points, always alike, is stopped in one campaign of a thousand.
TRIAL_RUNS = 10

_IN_FLIGHT = 1024  # where the number of workers is unknown

# A job earns strikes when a process dies under it. One may be bad luck, and costs it only its place in a batch.
_STRIKES_TO_RUN_ALONE = 2
_STRIKES_TO_FAIL = 3
_KILLED = Failure("killed the process that ran it, repeatedly")

_LEAST_BATCHES = 500  # a campaign of fewer jobs is not batched at all
_GRACE_SECONDS = 2.0


def are_alike(outcomes: Collection[Outcome | Traced]) -> bool:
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
        self._outcomes: list[Outcome | Traced] = []

    def add(self, job: Job, outcomes: Outcomes) -> None:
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


def pack(thing: Any, executor: Any) -> Any:
    """The simulator, or its runner, as bytes if the executor is known to need them."""
    if is_dask(executor):
        from cloudpickle import dumps
    elif isinstance(executor, futures.ProcessPoolExecutor):
        dumps = pickle.dumps
    else:
        return thing
    try:
        return dumps(thing)
    except Exception as error:
        raise cannot_send(error, "The simulator") from error


class Workers:
    """Sends batches of jobs to an executor.

    Attributes:
        cluster: To be polled while waiting.
        stop: Raised to end the runs that are under way.
    """

    def __init__(self, executor: Any, runner: Runner) -> None:
        self._submit = submitter(executor)
        self._runner = pack(runner, executor)
        self._on_dask, self.cluster = is_dask(executor), Cluster(executor)
        self._pool_size: int = getattr(executor, "_max_workers", None) or _IN_FLIGHT
        self.stop = StopFlag()
        # An empty batch first, so that no run is blamed for workers that cannot start or load the simulator.
        try:
            empty = Batch(self._runner, [], np.empty(0), False, self.stop)
            list(completed(run_batch, [empty], executor))
        except (pickle.PickleError, AttributeError, ImportError, TypeError) as error:
            raise cannot_send(error, "The simulator") from error

    @property
    def capacity(self) -> int:
        """How many batches to submit at a time.

        A pool gets one for each worker, so that nothing starts after an interruption, and a crash has few suspects.
        On Dask a backlog hides the latency, and lets an adaptive cluster see demand.
        """
        return self._pool_size if self.cluster.threads is None else 16 + 4 * self.cluster.threads

    def submit(self, jobs: list[Job], sites: Array) -> futures.Future[Any]:
        """Start `run_batch` on these jobs."""
        points = np.concatenate([sites[job.start : job.stop] for job in jobs])
        return self._submit(run_batch, Batch(self._runner, jobs, points, self._on_dask, self.stop))


@attrs.frozen(eq=False)
class Work:
    """Jobs to do, every site as the simulator takes it, and those who hear of each outcome."""

    jobs: list[Job]
    points: Array
    ledger: Ledger
    trial: Trial = attrs.field(factory=lambda: Trial([]))
    progress: Callable[[int], Any] = lambda count: None
    sweeper: Sweeper | None = None

    def record(self, results: list[tuple[Job, Outcomes]]) -> None:
        """Store finished jobs, and count them."""
        self.ledger.add_results(results)
        for job, outcomes in results:
            self.trial.add(job, outcomes)
        if self.sweeper is not None:
            self.sweeper.add(results)
        self.progress(sum(job.size for job, _ in results))

    def do(self, runner: Runner, executor: Any) -> None:
        """Return when every job has an outcome, or the trial is hopeless."""
        try:
            if executor is None:
                _run_serially(self, runner)
            elif self.jobs:
                Dispatcher(self, Workers(executor, runner)).run()
        finally:
            if self.sweeper is not None:
                self.sweeper.close()


def _run_serially(work: Work, runner: Runner) -> None:
    jobs, ledger = work.jobs, work.ledger
    for job in jobs:
        if work.trial.is_hopeless:
            return
        strikes = ledger.strikes.get(job.key, 0)
        # A job that kills this process is the first of every later call, so only that one is marked beforehand.
        is_marked = job is jobs[0]
        outcomes: Outcomes = [_KILLED] * job.size
        if strikes < _STRIKES_TO_FAIL:
            try:
                if is_marked:
                    ledger.set_strikes({job: strikes + 1})
                outcomes = runner.run(job, work.points[job.start : job.stop])
            except BaseException:
                if is_marked:
                    ledger.set_strikes({job: strikes})
                raise
        work.record([(job, outcomes)])


class Dispatcher:
    """Runs jobs on workers, in batches sized by the time that runs have taken."""

    def __init__(self, work: Work, workers: Workers) -> None:
        self._work, self._workers, self._ledger = work, workers, work.ledger
        self._clones = Clones()
        self._waiting = deque[Job]()
        self._suspects = deque[Job]()
        self._alone: Job | None = None
        self._running: dict[futures.Future[Any], list[Job]] = {}
        self._finished = SimpleQueue[futures.Future[Any]]()
        self._batch_size, self._largest_batch = 1, max(1, len(work.jobs) // _LEAST_BATCHES)
        self._enqueue(work.jobs)

    def run(self) -> None:
        """Do the work. Whatever ends it early, finished runs are recorded first."""
        try:
            while (self._waiting or self._suspects or self._running) and not self._work.trial.is_hopeless:
                self._workers.cluster.poll()
                if not (self._finished.empty() and self._submit_next()):
                    with suppress(Empty):
                        self._collect(self._finished.get(timeout=POLL_SECONDS))
        except futures.BrokenExecutor as error:
            self._salvage()
            raise self._blame_for_broken_pool() from error
        except futures.CancelledError as error:
            self._salvage()
            raise GlamkitError(f"The executor was shut down, or lost its scheduler. {self._advice()}") from error
        except BaseException:
            self._salvage()
            raise
        self._salvage()

    def _strikes(self, job: Job) -> int:
        return self._ledger.strikes.get(job.key, 0)

    def _enqueue(self, jobs: Iterable[Job]) -> None:
        for job in jobs:
            (self._suspects if self._strikes(job) >= _STRIKES_TO_RUN_ALONE else self._waiting).append(job)

    def _submit_next(self) -> bool:
        """Submit one batch if there is room. Suspects come last and alone, so that a death has one explanation."""
        if self._waiting and len(self._running) < self._workers.capacity and not self._is_holding_back():
            jobs = [self._waiting.popleft()]
            while self._waiting and len(jobs) < self._batch_size:
                if self._strikes(jobs[0]) or self._strikes(self._waiting[0]):
                    break
                jobs.append(self._waiting.popleft())
        elif self._suspects and not self._running:
            self._alone = self._suspects.popleft()
            jobs = [self._alone]
        else:
            return False
        future = self._workers.submit(jobs, self._work.points)
        self._running[future] = jobs
        future.add_done_callback(self._finished.put)
        return True

    def _is_holding_back(self) -> bool:
        """While all that has ended has failed, start nothing beyond the trial, whose verdict is on its way."""
        trial = self._work.trial
        return trial.is_in_doubt and bool(self._running) and self._waiting[0] not in trial.jobs

    def _collect(self, future: futures.Future[Any]) -> None:
        jobs, error = self._running[future], future.exception()
        if is_worker_death(error) and not isinstance(error, futures.BrokenExecutor):
            # Dask has tried several workers by now, but it also blames tasks that were only queued on them.
            self._enqueue(self._strike(jobs, _STRIKES_TO_RUN_ALONE if len(jobs) == 1 else 1))
        else:
            results, seconds, draws = future.result()
            self._work.record(list(zip(jobs, results, strict=False)))
            self._clones.add(draws)
            self._waiting.extendleft(reversed(jobs[len(results) :]))
            affordable = int(0.5 * BATCH_SECONDS * len(results) / max(seconds, 1e-9))
            self._batch_size = max(1, min(affordable, 2 * self._batch_size, self._largest_batch))
        del self._running[future]

    def _strike(self, jobs: list[Job], count: int) -> list[Job]:
        """Note that a process died under these jobs, and return those that get another chance."""
        if jobs == [self._alone]:
            self._work.record([(jobs[0], [_KILLED] * jobs[0].size)])
            return []
        self._ledger.set_strikes({job: min(self._strikes(job) + count, _STRIKES_TO_RUN_ALONE) for job in jobs})
        return jobs

    def _salvage(self) -> None:
        """Stop what can be stopped, and record what has succeeded or does so within moments.

        A failure is left to be run again: Ctrl-C also kills the processes that a healthy simulator has started.
        """
        if not self._running:
            return
        with self._workers.stop.raised(), suppress(TimeoutError):
            # Newest first: Dask cancels one at a time, even in mid-run, while its workers go on with the oldest.
            started = [future for future in reversed(self._running) if not future.cancel()]
            for future in futures.as_completed(started, _GRACE_SECONDS):
                if future.exception() is None:
                    results = zip(self._running.pop(future), future.result().results, strict=False)
                    self._work.record([(job, outcomes) for job, outcomes in results if not _has_failure(outcomes)])

    def _blame_for_broken_pool(self) -> WorkerLostError:
        jobs = [job for batch in self._running.values() for job in batch]
        if jobs and not self._strike(jobs, 1):
            cause = f"The run at x = {self._work.points[jobs[0].start]} killed its worker, and is recorded as failed"
        else:
            cause = "A worker process died (it was killed, ran out of memory or crashed)"
        return WorkerLostError(
            f"{cause}. The pool is broken, so make a new one. {self._advice()} "
            "A run that crashes every time is singled out by the third call on a store."
        )

    def _advice(self) -> str:
        if self._ledger.log is None:
            return "With store=, a campaign keeps its finished runs and can be resumed."
        count, path = len(self._ledger.outcomes), self._ledger.log.path
        return f"The {count:,} finished runs are in {path}, and the same call resumes."


def _has_failure(outcomes: Outcomes) -> bool:
    return any(isinstance(outcome, Failure) for outcome in outcomes)
