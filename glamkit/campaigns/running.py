"""The part of a campaign that runs on a worker."""

import math
import pickle
import reprlib
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from glamkit.campaigns import streams
from glamkit.core.support.arrays import Array

Outcome: TypeAlias = float | str  # a finite output, or why there is none

BATCH_SECONDS = 0.1
_COLLECTION_SECONDS = 2.0
_ERROR_LENGTH = 1000

_last_task = threading.local()


class Job(NamedTuple):
    """One call of the simulator: one replication of the sites from `start` up to `stop`."""

    start: int
    stop: int
    replication: int

    @property
    def key(self) -> tuple[int, int]:
        """The site and replication of its first run."""
        return self.start, self.replication

    @property
    def size(self) -> int:
        """The number of runs."""
        return self.stop - self.start

    def runs(self) -> Iterator[tuple[int, int]]:
        """The site and replication of each run."""
        return ((site, self.replication) for site in range(self.start, self.stop))


@attrs.frozen
class Runner:
    """Calls a simulator, and turns whatever happens into outcomes."""

    simulator: Callable[..., Any]
    vectorized: bool
    seed: int

    def run(self, job: Job, points: Array) -> list[Outcome]:
        """One outcome for each of the job's points."""
        if not self.vectorized:
            return [self._run_one(points[0], job.key)]
        try:
            values = self.simulator(points.copy(), streams.stream(self.seed, streams.BLOCK, *job.key))
        except (Exception, SystemExit):  # find the rows at fault, so that they do not take the block with them
            return [self._run_one(x[None], run) for x, run in zip(points, job.runs(), strict=True)]
        return _block_outcomes(values, job.size)

    def _run_one(self, x: Array, run: tuple[int, int]) -> Outcome:
        try:
            value = self.simulator(x.copy(), streams.stream(self.seed, streams.RUN, *run))
        except (Exception, SystemExit) as error:  # wrapped programs often give up through sys.exit
            return _described(error)
        return _outcome(value)


@attrs.frozen
class Batch:
    """Jobs on their way to a worker, with their points stacked in order.

    The runner travels as bytes where it can: a process pool dies of a task that it cannot unpickle.
    """

    runner: Runner | bytes
    jobs: list[Job]
    points: Array
    on_dask: bool


def run_batch(batch: Batch) -> tuple[list[list[Outcome]], float]:
    """The outcomes of the first jobs, and the seconds they took.

    It stops once `BATCH_SECONDS` have passed, so that a costly run goes to the store as soon as it ends.
    """
    runner = pickle.loads(batch.runner) if isinstance(batch.runner, bytes) else batch.runner
    if batch.on_dask:
        _wait_for_collection()
    results, row, began = [], 0, time.perf_counter()
    for job in batch.jobs:
        results.append(runner.run(job, batch.points[row : row + job.size]))
        row += job.size
        if time.perf_counter() - began > BATCH_SECONDS:
            break
    return results, time.perf_counter() - began


def _wait_for_collection() -> None:
    """Dask leaves results on the worker until they are fetched. A run that crashed before then would lose them."""
    from distributed import get_worker

    worker, deadline = get_worker(), time.monotonic() + _COLLECTION_SECONDS
    # Only for this thread's last task: an interrupted call may leave results that nobody will ever fetch.
    previous, _last_task.key = getattr(_last_task, "key", None), worker.get_current_task()
    while previous in worker.data and time.monotonic() < deadline:
        time.sleep(0.001)


def _outcome(value: Any) -> Outcome:
    try:
        number = value if isinstance(value, float) else np.asarray(value).item()
        if np.ma.is_masked(value):
            return "returned a masked value"
        if not isinstance(number, str | bytes):
            return float(number) if math.isfinite(number) else f"returned {float(number)}"
    except Exception:  # any object may come back, with any error from its conversion
        pass
    return f"returned {reprlib.repr(value)}, which is not one real number"


def _block_outcomes(values: Any, size: int) -> list[Outcome]:
    try:
        rows = list(values if isinstance(values, list | tuple) else np.atleast_1d(np.asanyarray(values)))
    except Exception:
        rows = []
    if len(rows) != size:
        return [f"returned {reprlib.repr(values)} for {size} rows, and not one number a row"] * size
    return [_outcome(row) for row in rows]


def _described(error: BaseException) -> str:
    text = "".join(traceback.format_exception_only(error)).strip()[:_ERROR_LENGTH]
    frame, line = list(traceback.walk_tb(error.__traceback__))[-1]
    if frame.f_globals is globals():  # the simulator was never entered
        return f"raised {text} (it is called as simulator(x, rng))"
    return f"raised {text} ({Path(frame.f_code.co_filename).name}, line {line})"
