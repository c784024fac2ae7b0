import signal
import sys
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_equal
from support.campaign_simulators import (
    INPUTS,
    Logged,
    OwnGenerator,
    is_running,
    noisy,
    noisy_rows,
    noted_pids,
    sleeper,
    wait_until,
)
from support.dask_cluster import dask_client

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, Program, failures
from glamkit.cli import main
from glamkit.core.support.parallel import completed

pytestmark = pytest.mark.slow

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


def test_a_campaign_file_gives_the_same_runs_on_a_scheduler(client, tmp_path):
    for name, flags in {"here": [], "there": ["--scheduler", client.scheduler.address]}.items():
        (tmp_path / f"{name}.toml").write_text(
            """runs = 8\nseed = 1\ninputs = { a = "norm()", policy = ["fifo", "lifo"] }\n"""
            """program.command = ["printf", "a2,n\\\\n%s,%s%.0s", "{a}", "{seed}", "{policy}"]"""
        )
        assert main(["run", str(tmp_path / f"{name}.toml"), "-o", str(tmp_path / f"{name}.csv"), *flags]) == 0
    assert (tmp_path / "there.csv").read_text() == (tmp_path / "here.csv").read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="looks at /proc")
def test_ctrl_c_ends_the_programs_on_the_workers(client, tmp_path):
    def interrupt():
        wait_until(lambda: len(noted_pids(tmp_path)) >= 2)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    (tmp_path / "hang").touch()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            gk.simulate(Program(sleeper(tmp_path)), {"a": INPUTS["a"]}, 6, executor=client, store=tmp_path / "s")
    finally:
        signal.signal(signal.SIGINT, handler)
    wait_until(lambda: not any(map(is_running, noted_pids(tmp_path))))
    assert failures(tmp_path / "s") == ()


def test_a_generator_that_travels_with_the_simulator_is_noticed(client):
    with pytest.warns(gk.GlamkitWarning, match="repeat the same random numbers"):
        gk.simulate(OwnGenerator(), INPUTS, 6, executor=client)


def test_a_result_that_cannot_be_fetched_ends_the_wait(client, monkeypatch):
    async def lost(*arguments, **options):
        raise OSError("lost on the way")

    monkeypatch.setattr(client, "_gather", lost)
    with pytest.raises(OSError, match="lost on the way"):
        list(completed(abs, [-1], client))


def test_a_run_that_kills_every_worker_fails_alone(client, tmp_path, monkeypatch):
    # Fewer restarts to wait for, and the tasks queued behind the culprit are sure to be blamed too.
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    simulator = Logged(tmp_path)
    simulator.tell("crash", X[[5]])
    with pytest.warns(FailedRunsWarning, match="1 of 16.*\n  row 5 .*killed the process"):
        _, y = gk.simulate(simulator, INPUTS, 16, rng=0, executor=client)
    assert_equal(y, np.where(np.arange(16) == 5, np.nan, Y))


def test_a_cluster_that_loses_all_its_workers_is_reported(client, monkeypatch):
    monkeypatch.setattr("glamkit.core.support.parallel._PATIENCE_SECONDS", 0)
    monkeypatch.setattr(client, "nthreads", dict)  # no need to pay for a second cluster
    with pytest.warns(gk.GlamkitWarning, match="lost all its workers"):
        assert_equal(gk.simulate(noisy, INPUTS, 16, rng=0, executor=client), (X, Y))


def test_crashes_on_a_worker_with_several_threads_fail_only_their_own_runs(tmp_path):
    simulator = Logged(tmp_path, seconds=0.01)
    simulator.tell("crash", X[[5]])
    with dask_client(workers=1, threads=4) as client:
        client.cluster.scheduler.allowed_failures = 0
        with pytest.warns(FailedRunsWarning, match="1 of 16"):
            _, y = gk.simulate(simulator, INPUTS, 16, rng=0, executor=client)
        assert_equal(y, np.where(np.arange(16) == 5, np.nan, Y))
        threading.Timer(0.5, client.close).start()
        with pytest.raises(gk.GlamkitError, match="lost its scheduler"):
            list(completed(time.sleep, [1.5], client))
