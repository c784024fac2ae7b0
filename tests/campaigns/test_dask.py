import signal
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_equal
from support.campaign_simulators import INPUTS, Logged, noisy, noisy_rows
from support.dask_cluster import dask_client

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning
from glamkit.core.support.parallel import completed

X, Y = gk.simulate(noisy, INPUTS, 16, rng=0)


@pytest.fixture(scope="module")
def client():
    with dask_client() as client:
        yield client


@pytest.mark.parametrize(("simulator", "n", "vectorized"), [(noisy, 20, False), (noisy_rows, 600, True)])
def test_a_client_and_its_executor_match_serial(client, simulator, n, vectorized):
    def run(executor):
        return gk.simulate(simulator, INPUTS, n, 2, vectorized=vectorized, rng=0, executor=executor)

    assert_equal([run(client), run(client.get_executor())], [run(None)] * 2)


def test_many_cheap_runs_of_a_lambda(client):
    X, y = gk.simulate(lambda x, rng: x[0] * x[1], INPUTS, 200, 5, rng=0, executor=client)
    assert_equal(y, X.prod(axis=1))


def test_equal_tasks_are_each_run(client):
    results = completed(lambda task: np.random.default_rng().random(), [0] * 4, client.get_executor())
    assert len({result for _, result in results}) == 4


def test_an_unpicklable_simulator_is_explained(client):
    lock = threading.Lock()
    with pytest.raises(gk.DataError, match="cannot be pickled"):
        gk.simulate(lambda x, rng: lock.locked(), INPUTS, 3, executor=client)


def test_a_worker_killed_in_mid_run_repeats_and_loses_nothing(client, tmp_path):
    simulator = Logged(tmp_path, seconds=0.01)
    simulator.tell("crash-once", X[[9]])
    assert_equal(gk.simulate(simulator, INPUTS, 16, rng=0, executor=client, store=tmp_path / "s"), (X, Y))
    assert not (tmp_path / "crash-once").exists()
    assert sorted(simulator.noted()) == sorted(X[:, 0])


def test_the_same_client_resumes_after_ctrl_c(client, tmp_path):
    def interrupt_half_way():
        while len(simulator.noted()) < 6:
            time.sleep(0.005)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    def run():
        return gk.simulate(simulator, INPUTS, 16, rng=0, executor=client, store=tmp_path / "s")

    simulator = Logged(tmp_path, seconds=0.1)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt_half_way, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            run()
    finally:
        signal.signal(signal.SIGINT, handler)
    assert_equal(run(), (X, Y))
    # Only what the two workers had in hand can have been done twice.
    assert all(simulator.noted().count(first) == 1 for first in simulator.noted()[:4])


def test_a_run_that_kills_every_worker_fails_alone(client, tmp_path, monkeypatch):
    # Fewer restarts to wait for, and the tasks queued behind the culprit are sure to be blamed too.
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    simulator = Logged(tmp_path)
    simulator.tell("crash", X[[5]])
    with pytest.warns(FailedRunsWarning, match="1 of 16.*\n  row 5 .*killed the process"):
        _, y = gk.simulate(simulator, INPUTS, 16, rng=0, executor=client)
    assert_equal(y, np.where(np.arange(16) == 5, np.nan, Y))


def test_a_cluster_that_loses_all_its_workers_is_reported(client, monkeypatch):
    monkeypatch.setattr("glamkit.campaigns.workers._PATIENCE_SECONDS", 0)
    monkeypatch.setattr(client, "nthreads", dict)  # no need to pay for a second cluster
    with pytest.warns(gk.GlamkitWarning, match="lost all its workers") as caught:
        assert_equal(gk.simulate(noisy, INPUTS, 16, rng=0, executor=client), (X, Y))
    assert len(caught) == 1
