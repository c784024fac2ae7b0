import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from decimal import Decimal
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal
from scipy import stats
from support.campaign_simulators import INPUTS, noisy, noisy_rows

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, failures

UNIT_SQUARE = [stats.uniform(), stats.uniform()]


def is_latin(X):
    return all(sorted((column * len(X)).astype(int)) == list(range(len(X))) for column in X.T)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


def test_rows_pair_inputs_with_outputs():
    X, y = gk.simulate(lambda x, rng: x[0] - 2 * x[1], INPUTS, 7, 3, rng=0)
    assert (type(X), X.shape, y.shape) == (np.ndarray, (21, 2), (21,))
    assert_array_equal(X, np.repeat(X[::3], 3, axis=0))
    assert_array_equal(y, X[:, 0] - 2 * X[:, 1])
    assert is_latin(np.column_stack([law.cdf(x) for law, x in zip(INPUTS.values(), X[::3].T, strict=True)]))


@pytest.mark.parametrize("vectorized", [False, True])
def test_streams_are_independent(vectorized):
    X, y = gk.simulate(lambda x, rng: rng.random(x.shape[:-1]), UNIT_SQUARE, 1000, 2, vectorized=vectorized, rng=0)
    assert len(set(y)) == 2000
    assert stats.kstest(y, "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef([y[::2], y[1::2], *X[::2].T]) - np.eye(4)).max() < 0.11


@pytest.mark.parametrize("design", ["lhs", "sobol", "random"])
def test_designs_follow_correlated_inputs(design):
    inputs = gk.Inputs([stats.norm(), stats.expon()], correlation=[[1, 0.7], [0.7, 1]])
    X, _ = gk.simulate(noisy_rows, inputs, 2000, design=design, vectorized=True, rng=1)
    assert stats.kstest(X[:, 1], "expon").pvalue > 0.001
    assert np.corrcoef(X[:, 0], stats.norm.ppf(stats.expon.cdf(X[:, 1])))[0, 1] == pytest.approx(0.7, abs=0.04)


def test_seeds():
    def run(rng):
        return gk.simulate(noisy, INPUTS, 5, rng=rng)[1].tolist()

    generator = np.random.default_rng(0)
    assert run(0) == run(generator) == run(np.random.SeedSequence(0)) != run(1)
    assert run(generator) != run(0)
    assert run(None) != run(None)


@pytest.mark.parametrize(("simulator", "vectorized"), [(noisy, False), (noisy_rows, True)])
def test_executors_agree(pool, simulator, vectorized):
    def run(executor):
        return gk.simulate(simulator, INPUTS, 1500, 2, vectorized=vectorized, rng=0, executor=executor)

    with ThreadPoolExecutor(3) as threads:
        assert_equal([run(threads), run(pool)], [run(None)] * 2)


def test_cheap_runs_travel_in_bounded_batches():
    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            unfinished.append(sum(not future.done() for future in submitted))
            submitted.append(super().submit(*arguments))
            return submitted[-1]

    submitted, unfinished = [], []
    with Counting(2) as executor:
        gk.simulate(noisy, INPUTS, 5000, rng=0, executor=executor)
    assert len(submitted) < 2500
    assert max(unfinished) <= 2


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_simulator_may_overwrite_its_input(vectorized):
    def overwriting(x, rng):
        x *= 2
        return x[..., 0]

    X, y = gk.simulate(overwriting, UNIT_SQUARE, 6, 2, vectorized=vectorized, rng=0)
    assert is_latin(X[::2])
    assert_array_equal(y, 2 * X[:, 0])


def test_a_simulator_component_is_vectorised():
    class Problem(gk.core.Simulator):
        inputs = gk.Inputs(INPUTS)

        def run(self, X, rng):
            return noisy_rows(X, rng)

    expected = gk.simulate(noisy_rows, INPUTS, 9, vectorized=True, rng=0)
    assert_equal(gk.simulate(Problem(), Problem.inputs, 9, rng=0), expected)


@pytest.mark.parametrize("vectorized", [False, True])
def test_extensions_keep_every_run(tmp_path, vectorized):
    calls = []

    def counted(x, rng):
        calls.extend(np.atleast_2d(x))
        return rng.normal(size=x.shape[:-1])

    def run(n, replications=1):
        return gk.simulate(counted, UNIT_SQUARE, n, replications, vectorized=vectorized, store=tmp_path / "s")

    X, y = run(20)
    larger, replicated, smaller = run(60), run(60, 2), run(7)
    assert is_latin(X)
    assert is_latin(larger[0])
    assert_equal([part[:20] for part in larger], [X, y])
    assert_equal([part[::2] for part in replicated], larger)
    assert_equal(smaller, (X[:7], y[:7]))
    assert len(calls) == len(set(replicated[1])) == 120


def test_an_uneven_extension_fills_empty_strata(tmp_path):
    for n in (20, 33):
        X, _ = gk.simulate(noisy, UNIT_SQUARE, n, rng=0, store=tmp_path / "s")
    for strata in (X.T * 33).astype(int):
        assert len(set(strata[20:]) - set(strata[:20])) == 13


def test_a_sobol_extension_continues_the_sequence(tmp_path):
    for n in (5, 16):
        X, y = gk.simulate(noisy, UNIT_SQUARE, n, design="sobol", rng=0, store=tmp_path / "s")
    assert len({tuple(cell) for cell in (X * 4).astype(int)}) == 16
    assert_equal((X, y), gk.simulate(noisy, UNIT_SQUARE, 16, design="sobol", rng=0))


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        (ValueError("diverged"), "raised ValueError: diverged (test_campaign.py, line"),
        (SystemExit(3), "raised SystemExit: 3"),
        (np.nan, "returned nan"),
        (-np.inf, "returned -inf"),
        (None, "returned None"),
        ("1.5", "returned '1.5'"),
        (1j, "returned 1j"),
        ([1.0, 2.0], "gave 2 values, where most runs give 1"),
        (np.eye(2), "returned array("),
        (10**400, "returned 1000"),
        (np.ma.masked, "returned a masked"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_failed_runs_keep_their_rows(bad, error):
    def failing(x, rng):
        if x[0] > 0.6 and isinstance(bad, BaseException):
            raise bad
        return bad if x[0] > 0.6 else x[0]

    with pytest.warns(FailedRunsWarning, match=r"(?s)8 of 20 runs failed.*\(a=0\.\d+, b=.*3 more") as caught:
        X, y = gk.simulate(failing, INPUTS, 10, 2, rng=0)
    assert_array_equal(y, np.where(X[:, 0] > 0.6, np.nan, X[:, 0]))
    failed = caught[0].message.failures
    assert caught[0].filename == __file__
    assert [2 * run.site + run.replication for run in failed] == list(np.flatnonzero(np.isnan(y)))
    assert_array_equal([[run.inputs["a"], run.inputs["b"]] for run in failed], X[np.isnan(y)])
    assert all(run.error.startswith(error) for run in failed)


@pytest.mark.parametrize("one", [1, True, np.float32(1), np.ones(1), np.array(1), Decimal(1)])
def test_any_real_number_is_an_output(one):
    assert gk.simulate(lambda x, rng: one, INPUTS, 1)[1].tolist() == [1.0]


def test_a_row_that_raises_does_not_fail_its_block():
    def picky(X, rng):
        if (X[:, 0] > 0.9).any():
            raise ValueError
        return X[:, 0]

    with pytest.warns(FailedRunsWarning, match="3 of 30"):
        X, y = gk.simulate(picky, INPUTS, 30, vectorized=True, rng=0)
    assert_array_equal(y, np.where(X[:, 0] > 0.9, np.nan, X[:, 0]))


def test_a_wrong_calling_convention_is_named():
    with pytest.warns(FailedRunsWarning, match="for 4 rows, and not one number a row"):
        gk.simulate(lambda X, rng: 1.0, INPUTS, 4, vectorized=True)


@pytest.mark.parametrize("vectorized", [False, True])
def test_failures_are_stored_reported_again_and_retried(tmp_path, vectorized):
    def model(x, rng):
        return np.where(x[..., 0] > limit, np.nan, rng.normal(size=x.shape[:-1]))

    def run(**options):
        return gk.simulate(model, INPUTS, 10, vectorized=vectorized, rng=0, **options)

    store = tmp_path / "s"
    for limit, retry in [(0.7, False), *[(0.7, True)] * 4, (1, False)]:  # noqa: B007
        with pytest.warns(gk.GlamkitWarning, match="3 of 10"):
            run(store=store, retry_failed=retry)
        assert [failed.error for failed in failures(store)] == ["returned nan"] * 3
    assert_equal(run(store=store, retry_failed=True), run())
    assert failures(store) == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"simulator": "sir"}, "simulator must be"),
        ({"simulator": lambda x: 1.0}, r"called as simulator\(x, rng\).*takes \(x\)"),
        ({"simulator": lambda a, b, rng: 1.0}, "missing a required argument: 'rng'"),
        ({"points": [[1.5, 2.0]]}, "a = 1.5, outside that input's range of 0 to 1"),
        ({"points": {"a": [0.5]}}, "lacks the input 'b'"),
        ({"n": 0}, "n must be"),
        ({"n": 10**9}, "past the limit"),
        ({"replications": 1.5}, "replications must be"),
        ({"design": "grid"}, "design must be"),
        ({"rng": -1}, "rng must be"),
        ({"executor": 4}, "executor must be"),
        ({"store": True}, "store must be"),
    ],
)
def test_bad_arguments_leave_no_store(tmp_path, change, message):
    with pytest.raises(gk.DataError, match=message):
        gk.simulate(**{"simulator": noisy, "inputs": INPUTS, "n": 3, "store": tmp_path / "s", **change})
    assert not list(tmp_path.iterdir())


def test_a_simulator_that_cannot_travel_is_explained(pool):
    class Unloadable:
        __call__ = staticmethod(noisy)

        def __reduce__(self):
            return __import__, ("a_module_that_workers_lack",)

    lock = threading.Lock()
    for simulator in (lambda x, rng: lock.locked(), Unloadable()):
        with pytest.raises(gk.DataError, match=r"cannot be pickled.*top level"):
            gk.simulate(simulator, INPUTS, 3, executor=pool)
    assert pool.submit(abs, -1).result() == 1


def test_the_bar_counts_stored_runs_and_is_off_in_a_pipe(tmp_path, capsys):
    gk.simulate(noisy, INPUTS, 4, store=tmp_path / "s")
    assert capsys.readouterr() == ("", "")
    gk.simulate(noisy, INPUTS, 6, store=tmp_path / "s", progress=True)
    shown = capsys.readouterr().err
    assert "4/6" in shown
    assert "6/6" in shown
