"""A real Dask scheduler with worker processes on loopback.

    from support.dask_cluster import dask_client

    @pytest.fixture(scope="module")
    def client():
        with dask_client() as client:
            yield client

Starting one takes seconds, so share it within a module. Workers cannot import test modules: what they
run must come from glamkit, from `support`, or be a lambda or a nested function.
"""

import logging
import os
import signal
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    # On a busy machine a restart can outlast the default, and the cluster then drops the worker for good.
    "distributed.deploy.lost-worker-timeout": "10 minutes",
}


@contextmanager
def dask_client(workers=2, threads=1):
    """A client of a fresh cluster, whose nannies restart a worker that dies."""
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    import dask

    with (
        tempfile.TemporaryDirectory() as scratch,
        dask.config.set({"temporary-directory": scratch, **_SETTINGS}),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # Even without a dashboard the scheduler serves health routes, by default on a fixed port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=scratch,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def kill_this_worker_once(marker):
    """Called in a task: end its process at once, unless the file `marker` shows that this was done before."""
    try:
        Path(marker).touch(exist_ok=False)
    except FileExistsError:
        return
    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
