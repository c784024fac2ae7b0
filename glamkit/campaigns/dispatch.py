"""Getting jobs done and recorded, through interruptions and dying workers."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent import futures
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from glamkit.campaigns.ledger import Ledger
from glamkit.campaigns.running import BATCH_SECONDS, Job, Outcome, Runner
from glamkit.campaigns.workers import POLL_SECONDS, Workers
from glamkit.core.support.errors import GlamkitError
from glamkit.core.support.parallel import WorkerLostError, is_worker_death

# A job earns strikes when a process dies under it. One may be bad luck, and costs it only its place in a batch.
_STRIKES_TO_RUN_ALONE = 2
_STRIKES_TO_FAIL = 3
_KILLED = "killed the process that ran it, repeatedly"

_LEAST_BATCHES = 500  # a campaign of fewer jobs is not batched at all
_GRACE_SECONDS = 2.0

Progress = Callable[[int], Any]


def run_serially(jobs: list[Job], runner: Runner, ledger: Ledger, progress: Progress) -> None:
    """Run the jobs in this process, and record each as it ends."""
    for job in jobs:
        strikes = ledger.strikes.get(job.key, 0)
        # A job that kills this process is the first of every later call, so only that one is marked beforehand.
        is_marked = job is jobs[0]
        outcomes: list[Outcome] = [_KILLED] * job.size
        if strikes < _STRIKES_TO_FAIL:
            try:
                if is_marked:
                    ledger.set_strikes({job: strikes + 1})
                outcomes = runner.run(job, ledger.sites[job.start : job.stop])
            except BaseException:
                if is_marked:
                    ledger.set_strikes({job: strikes})
                raise
        ledger.add_results([(job, outcomes)])
        progress(job.size)


class Dispatcher:
    """Runs jobs on workers, in batches sized by the time that runs have taken."""

    def __init__(self, jobs: list[Job], workers: Workers, ledger: Ledger, progress: Progress) -> None:
        self._workers, self._ledger, self._progress = workers, ledger, progress
        self._waiting = deque[Job]()
        self._suspects = deque[Job]()
        self._alone: Job | None = None
        self._running: dict[futures.Future[Any], list[Job]] = {}
        self._finished = SimpleQueue[futures.Future[Any]]()
        self._batch_size, self._largest_batch = 1, max(1, len(jobs) // _LEAST_BATCHES)
        self._enqueue(jobs)

    def run(self) -> None:
        """Return when every job has an outcome. Whatever ends it sooner, finished runs are recorded first."""
        try:
            while self._waiting or self._suspects or self._running:
                self._workers.poll()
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

    def _strikes(self, job: Job) -> int:
        return self._ledger.strikes.get(job.key, 0)

    def _enqueue(self, jobs: Iterable[Job]) -> None:
        for job in jobs:
            (self._suspects if self._strikes(job) >= _STRIKES_TO_RUN_ALONE else self._waiting).append(job)

    def _submit_next(self) -> bool:
        """Submit one batch if there is room. Suspects come last and alone, so that a death has one explanation."""
        if self._waiting and len(self._running) < self._workers.capacity:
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
        future = self._workers.submit(jobs, self._ledger.sites)
        self._running[future] = jobs
        future.add_done_callback(self._finished.put)
        return True

    def _collect(self, future: futures.Future[Any]) -> None:
        jobs, error = self._running[future], future.exception()
        if is_worker_death(error) and not isinstance(error, futures.BrokenExecutor):
            # Dask has tried several workers by now, but it also blames tasks that were only queued on them.
            self._enqueue(self._strike(jobs, _STRIKES_TO_RUN_ALONE if len(jobs) == 1 else 1))
        else:
            results, seconds = future.result()
            self._record(jobs, results)
            self._waiting.extendleft(reversed(jobs[len(results) :]))
            affordable = int(0.5 * BATCH_SECONDS * len(results) / max(seconds, 1e-9))
            self._batch_size = max(1, min(affordable, 2 * self._batch_size, self._largest_batch))
        del self._running[future]

    def _record(self, jobs: list[Job], results: list[list[Outcome]]) -> None:
        self._ledger.add_results(zip(jobs, results, strict=False))
        self._progress(sum(map(len, results)))

    def _strike(self, jobs: list[Job], count: int) -> list[Job]:
        """Note that a process died under these jobs, and return those that get another chance."""
        if jobs == [self._alone]:
            self._record(jobs, [[_KILLED] * jobs[0].size])
            return []
        self._ledger.set_strikes({job: min(self._strikes(job) + count, _STRIKES_TO_RUN_ALONE) for job in jobs})
        return jobs

    def _salvage(self) -> None:
        """Cancel what can be, and record what has finished or does so within moments."""
        # Newest first: Dask cancels one at a time, even in mid-run, while its workers go on with the oldest.
        started = [future for future in reversed(self._running) if not future.cancel()]
        with suppress(TimeoutError):
            for future in futures.as_completed(started, _GRACE_SECONDS):
                if future.exception() is None:
                    self._record(self._running.pop(future), future.result()[0])

    def _blame_for_broken_pool(self) -> WorkerLostError:
        jobs = [job for batch in self._running.values() for job in batch]
        if jobs and not self._strike(jobs, 1):
            cause = f"The run at x = {self._ledger.sites[jobs[0].start]} killed its worker, and is recorded as failed"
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
