"""An executor, as a campaign uses it."""

import pickle
from concurrent import futures
from typing import Any

import numpy as np

from glamkit.campaigns.running import Batch, Job, Runner, run_batch
from glamkit.core.arrays import Array
from glamkit.core.errors import DataError
from glamkit.core.parallel import completed, is_dask, submitter

_IN_FLIGHT = 1024  # where the number of workers is unknown, or may grow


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
    """

    def __init__(self, executor: Any, runner: Runner) -> None:
        self._submit = submitter(executor)
        self._runner = pack(runner, executor)
        self._on_dask = is_dask(executor)
        self.capacity: int = getattr(executor, "_max_workers", None) or _IN_FLIGHT
        # An empty batch first, so that no run is blamed for workers that cannot start or load the simulator.
        try:
            list(completed(run_batch, [Batch(self._runner, [], np.empty(0), False)], executor))
        except (pickle.PickleError, AttributeError, ImportError, TypeError) as error:
            raise _cannot_send(error) from error

    def submit(self, jobs: list[Job], sites: Array) -> futures.Future[Any]:
        """Start `run_batch` on these jobs."""
        points = np.concatenate([sites[job.start : job.stop] for job in jobs])
        return self._submit(run_batch, Batch(self._runner, jobs, points, self._on_dask))


def _cannot_send(error: Exception) -> DataError:
    return DataError(
        f"The simulator cannot be pickled and loaded in another process ({type(error).__name__}: {error}). Define it "
        "at the top level of a module that the workers can import, bind its settings with functools.partial, and "
        "open files and connections inside it. Threads need no pickling."
    )
