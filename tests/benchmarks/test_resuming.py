"""Stores, and studies on other processes."""

import multiprocessing
import os
import signal
import sys
import time
from concurrent import futures

import pytest
from support.dask_cluster import dask_client
from support.study_methods import SMALL, KillOnce, Pooled, untimed

import glamkit as gk
from glamkit.benchmarks import Results, study
from glamkit.fitting.recipe import resolve_method

MIXED = {"simulators": ["black-scholes", "five-dimensional"], "sizes": [40, 60], "repetitions": 2, "test_size": 10}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.jsonl"


def run(store, before_fit=None, **changes):
    return study(Pooled(before_fit=before_fit), "black-scholes", store=store, **{**SMALL, **changes})


def test_an_interrupted_study_resumes(store):
    seen = []

    def interrupt_the_third(runs):
        seen.append(runs)
        if len(seen) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(store, interrupt_the_third)
    assert len(Results.from_store(store)) == 2
    assert untimed(run(store, interrupt_the_third)) == untimed(run(None))
    assert len(seen) == 4


def test_a_store_torn_anywhere_resumes(store):
    expected, whole = untimed(run(store)), store.read_bytes()
    for length in [0, 5, 30, *range(70, len(whole), 97), len(whole) - 1]:
        store.write_bytes(whole[:length])
        assert untimed(run(store)) == expected
        assert untimed(Results.from_store(store)) == expected


def test_a_store_grows_and_returns_only_what_is_asked(store):
    first, seen = run(store), []
    assert len(run(store, seen.append, sizes=[20, 30], repetitions=4)) == 8
    assert len(seen) == 5
    assert run(store, seen.append).records == first.records
    assert len(seen) == 5
    assert untimed(run(store, metrics="crps")) == untimed(run(None, metrics="crps"))
    study({"wide": Pooled(2)}, "five-dimensional", store=store, **SMALL)
    kept = Results.from_store(store)
    assert (len(kept), kept.metrics) == (11, ("wasserstein", "crps"))
    assert kept.records[0]["wasserstein"] == first.records[0]["wasserstein"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rng": 1}, "its seed is 0, not 1"),
        ({"test_size": 11}, "its test_size is 10"),
        ({"methods": Pooled(2.0)}, "its method 'Pooled' is .*widening=1.0"),
        ({"simulators": {"black-scholes": "bimodal"}}, "its simulator"),
        ({"metrics": {"wasserstein": "crps"}}, "its metric"),
    ],
)
def test_the_store_of_another_study_is_refused_untouched(store, changes, message):
    run(store)
    store.write_bytes(before := store.read_bytes()[:-9])
    with pytest.raises(gk.FileFormatError, match=message):
        study(**{"methods": Pooled(), "simulators": "black-scholes", **SMALL, **changes}, store=store)
    assert store.read_bytes() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [("x,y", "not the store"), ('{"glamkit study": 2}\n', "format 2"), ('{"glamkit study": 1}\n[]\n', "Line 2")],
)
def test_other_files_are_refused_untouched(store, text, message):
    store.write_text(text)
    with pytest.raises(gk.FileFormatError, match=message):
        run(store)
    assert store.read_text() == text


@pytest.mark.skipif(sys.platform == "win32", reason="stores are not locked on Windows")
def test_two_studies_cannot_write_one_store(store):
    assert "in use" in run(store, lambda runs: run(store), repetitions=1).records[0]["error"]


def test_without_locks_a_second_study_stops_the_first(store, monkeypatch):
    monkeypatch.setattr("glamkit.core.support.journal._lock", lambda file: True)
    with pytest.raises(gk.FileFormatError, match="in use"):
        run(store, lambda runs: run(store))
    assert untimed(Results.from_store(store)) == untimed(run(None))


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork and locks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_orphaned_worker_of_a_killed_study_does_not_keep_the_store(store):
    def report_and_hang():
        sender.send(os.getpid())
        time.sleep(600)

    def run_on_a_pool():
        run(store, executor=futures.ProcessPoolExecutor(1, fork, report_and_hang))

    fork = multiprocessing.get_context("fork")
    receiver, sender = fork.Pipe(duplex=False)
    parent = fork.Process(target=run_on_a_pool)
    parent.start()
    try:
        assert receiver.poll(60)
        worker = receiver.recv()
    finally:
        parent.kill()
        parent.join()
    try:
        assert untimed(run(store)) == untimed(run(None))
    finally:
        os.kill(worker, signal.SIGKILL)


def test_threads_give_the_same_records():
    with futures.ThreadPoolExecutor(3) as pool:
        assert untimed(study(Pooled(), executor=pool, **MIXED)) == untimed(study(Pooled(), **MIXED))


def test_a_process_pool_that_loses_its_worker_keeps_the_finished_fits(store, tmp_path):
    method = Pooled(before_fit=KillOnce(str(tmp_path / "killed"), 60))
    with (
        futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(futures.BrokenExecutor),
    ):
        study(method, executor=pool, store=store, **MIXED)
    assert len(Results.from_store(store)) == 2
    assert untimed(study(method, store=store, **MIXED)) == untimed(study(Pooled(), **MIXED))


def test_dask_gives_the_same_records_though_a_worker_is_killed(store, tmp_path):
    normal = resolve_method("paper", {"family": "normal"})
    methods = {"pooled": Pooled(before_fit=KillOnce(str(tmp_path / "killed"), 60)), "normal": normal}
    with dask_client() as client:
        results = study(methods, executor=client, store=store, **MIXED)
    assert (tmp_path / "killed").exists()
    assert untimed(results) == untimed(study(methods, **MIXED))
    assert len(Results.from_store(store)) == 16
