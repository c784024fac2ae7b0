"""An executor, as a campaign uses it."""

import pickle
from concurrent import futures
from typing import Any

import numpy as np

from glamkit.campaigns.running import Batch, Job, Runner, run_batch
from glamkit.campaigns.stopping import StopFlag
from glamkit.core.support.arrays import Array
from glamkit.core.support.parallel import Cluster, cannot_send, completed, is_dask, submitter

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
