"""Real processes, real signals."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_equal
from support.campaign_simulators import INPUTS, Logged, noisy, wait_until

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, failures
from glamkit.core.support.parallel import completed

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]
N = 12
X, Y = gk.simulate(noisy, INPUTS, N, rng=0)
FORK = None if sys.platform == "win32" else get_context("fork")


@contextmanager
def script(folder, workers):
    command = [sys.executable, "-m", "support.campaign_simulators", str(folder), str(N), str(workers)]
    with subprocess.Popen(
        command, cwd=Path(__file__).parents[1], stderr=subprocess.DEVNULL, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def resume(folder, executor=None):
    return gk.simulate(Logged(folder), INPUTS, N, rng=0, executor=executor, store=folder / "store")


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("how", ["ctrl-c", "kill -9"])
def test_a_stopped_script_resumes_and_repeats_nothing(tmp_path, how, workers):
    simulator = Logged(tmp_path)
    simulator.tell("hang", X[[5, 8]])
    with script(tmp_path, workers) as process:
        wait_until(lambda: len(simulator.noted("hanging")) == max(workers, 1))
        with pytest.raises(gk.FileFormatError, match="in use"):
            resume(tmp_path)
        if how == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        else:
            process.kill()  # its workers live on, and must not keep the store locked
        assert process.wait(30) == -(signal.SIGINT if how == "ctrl-c" else signal.SIGKILL)
        assert len(simulator.noted()) == (7 if workers else 5)
        simulator.tell("hang", [])
        assert_equal(resume(tmp_path), (X, Y))
    assert sorted(simulator.noted()) == sorted(X[:, 0])


def test_a_run_that_ends_just_after_an_interrupt_is_kept(tmp_path):
    def model(x, rng):
        calls.append(x[0])
        if x[0] == X[1, 0] and calls.count(x[0]) == 1:
            raise KeyboardInterrupt
        time.sleep(0.2 if x[0] == X[0, 0] else 0)
        return noisy(x, rng)

    calls = []
    with ThreadPoolExecutor(2) as threads, pytest.raises(KeyboardInterrupt):
        gk.simulate(model, INPUTS, N, rng=0, executor=threads, store=tmp_path / "s")
    assert_equal(gk.simulate(model, INPUTS, N, store=tmp_path / "s"), (X, Y))
    assert len(calls) == N + 1


def test_a_run_whose_child_ctrl_c_has_killed_is_not_stored_as_failed(tmp_path):
    def model(x, rng):
        if is_interrupted and x[0] == X[1, 0]:
            raise KeyboardInterrupt
        if is_interrupted:
            time.sleep(0.2)
            raise subprocess.CalledProcessError(-signal.SIGINT, "solver")
        return noisy(x, rng)

    is_interrupted = True
    with ThreadPoolExecutor(2) as threads, pytest.raises(KeyboardInterrupt):
        gk.simulate(model, INPUTS, N, rng=0, executor=threads, store=tmp_path / "s")
    is_interrupted = False
    assert_equal(gk.simulate(model, INPUTS, N, store=tmp_path / "s"), (X, Y))


def test_waiting_ends_when_a_shutdown_cancels_the_tasks():
    pool = ThreadPoolExecutor(1)
    results = completed(time.sleep, [0, 0.2, 0.2], pool)
    next(results)
    pool.shutdown(wait=False, cancel_futures=True)
    with pytest.raises(gk.GlamkitError, match="was shut down"):
        list(results)


def test_a_costly_run_among_cheap_ones_is_stored_before_the_next_starts(tmp_path):
    def model(x, rng):
        if x[0] == design[1500, 0]:
            time.sleep(0.15)
            return np.nan
        if x[0] == design[1501, 0]:
            seen.extend(run.site for run in failures(tmp_path / "s"))
        return 0

    seen, (design, _) = [], gk.simulate(noisy, INPUTS, 4000, rng=0)
    with ThreadPoolExecutor(1) as thread, pytest.warns(FailedRunsWarning):
        gk.simulate(model, INPUTS, 4000, rng=0, executor=thread, store=tmp_path / "s")
    assert seen == [1500]


def test_interrupts_never_count_against_a_run(tmp_path):
    def model(x, rng):
        if is_impatient:
            raise KeyboardInterrupt
        return noisy(x, rng)

    is_impatient = True
    for _ in range(5):
        with pytest.raises(KeyboardInterrupt):
            gk.simulate(model, INPUTS, N, rng=0, store=tmp_path / "s")
    is_impatient = False
    assert_equal(gk.simulate(model, INPUTS, N, store=tmp_path / "s"), (X, Y))


def test_a_broken_pool_is_explained_and_a_new_one_resumes(tmp_path):
    simulator = Logged(tmp_path)
    simulator.tell("crash-once", X[[5]])
    with ProcessPoolExecutor(1, FORK) as pool, pytest.raises(gk.GlamkitError, match=r"died.*The 5 finished runs"):
        resume(tmp_path, pool)
    with ProcessPoolExecutor(2, FORK) as pool:
        assert_equal(resume(tmp_path, pool), (X, Y))
    assert sorted(simulator.noted()) == sorted(X[:, 0])


def assert_only_run_5_failed(folder):
    with pytest.warns(FailedRunsWarning, match="1 of 12.*\n  row 5 .*killed the process"):
        assert_equal(resume(folder)[1], np.where(np.arange(N) == 5, np.nan, Y))


def test_a_run_that_always_breaks_the_pool_is_singled_out(tmp_path):
    Logged(tmp_path).tell("crash", X[[5]])
    for message in ("worker process died", "worker process died", "recorded as failed"):
        with ProcessPoolExecutor(2, FORK) as pool, pytest.raises(gk.GlamkitError, match=message):
            resume(tmp_path, pool)
    assert_only_run_5_failed(tmp_path)


def test_a_run_that_always_kills_a_serial_campaign_is_given_up(tmp_path):
    Logged(tmp_path).tell("crash", X[[5]])
    for _ in range(4):
        process = FORK.Process(target=resume, args=[tmp_path])
        process.start()
        process.join()
        assert process.exitcode == -signal.SIGKILL
    assert_only_run_5_failed(tmp_path)


def test_a_full_disk_is_explained_and_harms_nothing(tmp_path):
    def on_a_small_disk():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (size - 100, size - 100))
        with pytest.raises(gk.FileFormatError, match="cannot be written"):
            gk.simulate(noisy, INPUTS, N, rng=0, store=tmp_path / "s")

    gk.simulate(noisy, INPUTS, N, rng=0, store=tmp_path / "whole")
    size = (tmp_path / "whole").stat().st_size
    process = FORK.Process(target=on_a_small_disk)
    process.start()
    process.join()
    assert process.exitcode == 0
    assert_equal(gk.simulate(noisy, INPUTS, N, store=tmp_path / "s"), (X, Y))
