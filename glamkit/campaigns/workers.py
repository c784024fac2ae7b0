"""An executor, as a campaign uses it."""

import asyncio
import pickle
import time
from concurrent import futures
from typing import Any

import numpy as np

from glamkit.campaigns.running import Batch, Job, Runner, run_batch
from glamkit.campaigns.stopping import StopFlag
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, warn
from glamkit.core.support.parallel import POLL_SECONDS, completed, is_dask, submitter

_PATIENCE_SECONDS = 60.0
_IN_FLIGHT = 1024  # where the number of workers is unknown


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
        raise _cannot_send(error) from error


class Workers:
    """Sends batches of jobs to an executor.

    Attributes:
        capacity: How many batches to submit at a time. A pool gets one for each worker, so that
            nothing starts after an interruption, and a crash has few suspects.
        stop: Raised to end the runs that are under way.
    """

    def __init__(self, executor: Any, runner: Runner) -> None:
        self._submit = submitter(executor)
        self._runner = pack(runner, executor)
        self._client = getattr(executor, "_client", executor) if is_dask(executor) else None
        self.capacity: int = getattr(executor, "_max_workers", None) or _IN_FLIGHT
        self.stop = StopFlag()
        self._polled_at, self._staffed_at = -float("inf"), time.monotonic()
        # An empty batch first, so that no run is blamed for workers that cannot start or load the simulator.
        try:
            empty = Batch(self._runner, [], np.empty(0), False, self.stop)
            list(completed(run_batch, [empty], executor, while_waiting=self.poll))
        except (pickle.PickleError, AttributeError, ImportError, TypeError) as error:
            raise _cannot_send(error) from error

    def poll(self) -> None:
        """Follow a Dask cluster as it grows and shrinks, and say so if it stays empty."""
        now = time.monotonic()
        if self._client is not None and self._client.status == "closed":
            raise futures.CancelledError
        if self._client is None or self._client.status != "running" or now - self._polled_at < POLL_SECONDS:
            return
        self._polled_at = now
        try:
            threads = sum(self._client.nthreads().values())
        except (OSError, asyncio.CancelledError):  # the client is closing, which its futures will report
            return
        self.capacity = 16 + 4 * threads  # a backlog hides the latency, and lets an adaptive cluster see demand
        if threads:
            self._staffed_at = now
        elif now - self._staffed_at > _PATIENCE_SECONDS:
            self._staffed_at = float("inf")
            warn(
                "The Dask cluster has lost all its workers, or has none yet. "
                "The campaign waits until some join, or you stop it."
            )

    def submit(self, jobs: list[Job], sites: Array) -> futures.Future[Any]:
        """Start `run_batch` on these jobs."""
        points = np.concatenate([sites[job.start : job.stop] for job in jobs])
        return self._submit(run_batch, Batch(self._runner, jobs, points, self._client is not None, self.stop))


def _cannot_send(error: Exception) -> DataError:
    return DataError(
        f"The simulator cannot be pickled and loaded in another process ({type(error).__name__}: {error}). Define it "
        "at the top level of a module that the workers can import, bind its settings with functools.partial, and "
        "open files and connections inside it. Threads need no pickling."
    )
