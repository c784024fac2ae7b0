"""No call changes the process's state, also when calls overlap in threads; and every kind of seed repeats."""

import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.stats import qmc

import glamkit as gk
from glamkit.cli import main
from glamkit.core.support import linalg
from glamkit.core.support.errors import silenced

INPUTS = gk.Inputs([stats.uniform(), stats.uniform()])
X = INPUTS.sample(60, rng=0)
Y = X[:, 0] + np.random.default_rng(1).normal(size=60)
EMULATOR = gk.fit(X, Y, inputs=INPUTS, family="normal")


def overlap(context, inside):
    """The first thread to enter leaves first. Gives what `inside` sees in the second after that."""
    entered, left = threading.Event(), threading.Event()

    def second():
        with context():
            entered.set()
            left.wait(10)
            return inside()

    with ThreadPoolExecutor(1) as pool:
        with context():
            future = pool.submit(second)
            entered.wait(10)
        left.set()
        return future.result()


def blas_threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    def set_limit(count):  # in a thread that ends, and so does not keep the limit to itself
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpoolctl.threadpool_limits, count, "blas").result()

    before = max(blas_threads())
    set_limit(2)
    yield
    set_limit(before)


def test_blas_is_limited_until_the_last_thread_leaves(two_blas_threads):
    assert overlap(linalg.one_blas_thread, blas_threads) == {1}
    assert blas_threads() == {2}


def test_a_limit_that_holds_for_one_thread_is_set_and_restored_in_each(monkeypatch):
    class Library(threading.local):
        num_threads = 4

        def __init__(self):
            self.lib_controllers = [self]

        def limit(self, limits):
            self.num_threads = limits
            return threading.Lock()

    library = Library()
    monkeypatch.setattr(linalg, "_pools", lambda: ({}, {"mkl": library}))
    assert overlap(linalg.one_blas_thread, lambda: library.num_threads) == 1
    assert library.num_threads == 4


def test_silence_holds_for_its_own_thread_and_leaves_no_filter():
    before = list(warnings.filters)
    assert overlap(silenced, lambda: warnings.warn("unheard", stacklevel=1)) is None
    assert warnings.filters == before
    with silenced(), ThreadPoolExecutor(1) as pool, pytest.raises(UserWarning, match="heard"):
        pool.submit(warnings.warn, "heard").result()


def test_no_call_replaces_the_warning_filters_or_draws_from_numpys_generator(tmp_path, monkeypatch):
    """`catch_warnings` is the cause of the whole kind: two that overlap leave each other's filters behind."""
    callers, enter, state = set(), warnings.catch_warnings.__enter__, pickle.dumps(np.random.get_state())  # noqa: NPY002

    def noted(self):
        callers.add(sys._getframe(1).f_globals["__name__"])
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", noted)
    gk.save(
        gk.fit(X, {"a": Y, "b": np.random.default_rng(2).normal(size=60)}, inputs=INPUTS, family="normal"),
        tmp_path / "model.h5",
    )
    assert main(["show", str(tmp_path / "model.h5")]) == 0
    INPUTS.sample(5, design="sobol", rng=0)
    gk.analysis.cross_validate(X, Y, folds=2, method="paper", family="normal", optimizer="cma")
    gk.analysis.sobol(EMULATOR, n=128)
    gk.benchmarks.study("paper", "black-scholes", sizes=50, repetitions=1, test_size=5)
    gk.testing.checks(gk.warps.Sqrt())[0]()
    assert not {name for name in callers if name.startswith("glamkit")}
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


def test_a_campaign_starts_no_thread_and_leaves_the_start_method_open():
    script = """
import multiprocessing, threading, glamkit as gk
gk.simulate(lambda x, rng: 1.0, [[0, 1, 2]], 3, progress=True)
raise SystemExit(threading.active_count() > 1 or multiprocessing.get_start_method(allow_none=True) is not None)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


SEEDS = {
    "integer": lambda k: k,
    "list": lambda k: [k, 7],
    "sequence": lambda k: SEQUENCES[k],
    "bit generator": np.random.SFC64,
    "jumped": lambda k: np.random.Generator(np.random.PCG64(1).jumped(k)),
    "advanced": lambda k: np.random.Generator(np.random.PCG64(1).advance(k * 2**64)),
    "keyed": lambda k: np.random.Generator(np.random.Philox(key=k)),
    "spawned": lambda k: np.random.default_rng(1).spawn(3)[k],
}
SEQUENCES = [np.random.SeedSequence(k) for k in range(3)]  # each is used again, so a call must leave it as it is
if np.lib.NumpyVersion(np.__version__) >= "2.2.0":
    SEEDS["legacy"] = np.random.RandomState
CALLS = {
    "lhs": lambda rng: INPUTS.sample(5, rng=rng),
    "sobol": lambda rng: INPUTS.sample(5, design="sobol", rng=rng),
    "simulate": lambda rng: gk.simulate(lambda x, rng: rng.random(), INPUTS, 3, rng=rng)[1],
    "indices": lambda rng: gk.analysis.sobol(EMULATOR, rng=rng, n=128).first_error,
    "overall": lambda rng: gk.analysis.output_distribution(EMULATOR, rng=rng, n=16).mean(),
    "sample": lambda rng: EMULATOR.predict(X).sample(rng=rng),
}
COSTLY_CALLS = {
    "failure": lambda rng: gk.suggest(EMULATOR, 4, "failure", rng=rng),
    "accuracy": lambda rng: gk.suggest(EMULATOR, 4, "accuracy", rng=rng),
    "minimum": lambda rng: gk.suggest(EMULATOR, 4, "minimum", rng=rng),
    "minimize": lambda rng: gk.analysis.minimize(EMULATOR, over="x1", n=16, rng=rng).interval,
    "calibrate": lambda rng: gk.analysis.calibrate(EMULATOR, [0.5], n=100, rng=rng).samples["x1"],
}


@pytest.mark.parametrize("kind", SEEDS)
def test_every_kind_of_seed_repeats_and_streams_differ(kind):
    # A jumped generator is the hardest kind: its seed sequence is new each time, and says nothing of its state.
    for name, call in (CALLS | COSTLY_CALLS if kind == "jumped" else CALLS).items():
        first, again, other = (call(SEEDS[kind](k)) for k in (1, 1, 2))
        assert_array_equal(first, again, name)
        assert not np.array_equal(first, other), name


def test_a_generator_advances_and_its_state_decides():
    rng = np.random.default_rng(1)
    states, designs = zip(*((rng.bit_generator.state, INPUTS.sample(5, rng=rng)) for _ in range(2)), strict=True)
    assert not np.array_equal(*designs)
    for state, design in zip(states, designs, strict=True):
        rng.bit_generator.state = state
        assert_array_equal(INPUTS.sample(5, rng=rng), design)


@pytest.mark.parametrize(("design", "engine"), [("lhs", qmc.LatinHypercube), ("sobol", qmc.Sobol)])
def test_an_integer_or_its_unused_generator_gives_scipys_design(design, engine):
    with warnings.catch_warnings(action="ignore"):
        expected = engine(2, rng=np.random.default_rng(3)).random(6)
    for rng in (3, np.random.default_rng(3)):
        assert INPUTS.sample(6, design=design, rng=rng) == pytest.approx(expected, abs=1e-12)
