"""Whatever crosses to another process is the same there."""

import copy
import multiprocessing
import pickle
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import ModuleType

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

import glamkit as gk
from glamkit.core.inputs.marginal import to_scores
from glamkit.core.support.parallel import completed
from glamkit.sklearn import GLaMRegressor

NORMAL = stats.Normal(mu=1, sigma=0.2)
MARGINALS = {
    "truncated": stats.truncate(NORMAL, 0.5, 1.5),
    "mixture": stats.Mixture([NORMAL, stats.Normal(mu=2, sigma=0.1)]),
    "shifted": 2 * NORMAL + 1,
    "binomial": stats.Binomial(n=4, p=0.3),
    "vector of chances": stats.poisson_binom([0.1, 0.5, 0.7]),
    "histogram": stats.rv_histogram(np.histogram([1, 2, 2, 3, 7], 5)),
    "frozen": stats.gamma(2, loc=1),
    "gld": gk.GLD(0, 1, 0.1, 0.2),
    "category": gk.Categorical([4, 2]),
    "sample": [1.0, 2.0, 4.0],
}
SCORES = np.linspace(-3, 3, 13)[:, None]


def copies(thing):
    return pickle.loads(pickle.dumps(thing)), copy.deepcopy(thing)


@pytest.mark.parametrize("marginal", MARGINALS.values(), ids=MARGINALS)
def test_a_marginal_comes_back_exactly(marginal):
    inputs = gk.Inputs([marginal])
    for twin in copies(inputs):
        assert_array_equal(twin.from_normal(SCORES), inputs.from_normal(SCORES))


class Forgetful:
    """A law whose pickle is another law."""

    def __init__(self, mean=0):
        vars(self).update({name: getattr(stats.norm(mean), name) for name in ("ppf", "isf", "cdf", "sf", "support")})

    def __reduce__(self):
        return Forgetful, ()


@pytest.mark.parametrize("marginal", [Forgetful(5), stats.make_distribution(stats.poisson)(mu=3.0)])
def test_a_law_that_pickle_cannot_keep_travels_as_a_table(marginal):
    inputs = gk.Inputs([marginal])
    assert_allclose(copies(inputs)[0].from_normal(SCORES), inputs.from_normal(SCORES), atol=1e-6)


def test_a_normal_law_survives_in_anything_that_holds_it():
    regressor = GLaMRegressor(inputs=[NORMAL])
    for twin in (clone(regressor), *copies(regressor)):
        assert (twin.inputs[0].mean(), twin.inputs[0].icdf(0.9)) == (1, NORMAL.icdf(0.9))


@pytest.mark.parametrize("name", gk.components("families"))
def test_a_model_of_every_family_predicts_the_same(name):
    inputs = gk.Inputs([MARGINALS["truncated"]])
    X = inputs.sample(80, rng=0)
    with warnings.catch_warnings(action="ignore"):  # a plugin's family need not suit these runs
        emulator = gk.fit(X, np.random.default_rng(1).lognormal(X[:, 0], 0.2), inputs=inputs, family=name)
    for twin in copies(emulator):
        assert_array_equal(
            twin.predict(twin.inputs.sample(9, rng=1), True).cdf(3),
            emulator.predict(inputs.sample(9, rng=1), True).cdf(3),
        )


@pytest.mark.parametrize(
    ("new", "old"),
    [
        (stats.Binomial(n=4, p=0.3), stats.binom(4, 0.3)),
        (stats.make_distribution(stats.poisson)(mu=3.0), stats.poisson(3)),
    ],
)
def test_a_new_style_discrete_law_acts_as_the_frozen_one(new, old):
    first, second = (gk.Inputs([law]).marginals[0] for law in (new, old))
    between, values = np.array([-0.5, 0.5, np.nextafter(1, 0), 1, 2.7]), np.arange(4.0)
    assert_allclose([first.cdf(between), first.sf(between)], [second.cdf(between), second.sf(between)], atol=1e-12)
    assert_allclose(to_scores(first, values), to_scores(second, values))
    assert_array_equal(first.isf(np.array([0.3, 1e-3])), second.isf(np.array([0.3, 1e-3])))


@pytest.mark.skipif(sys.platform != "linux", reason="forks, to spare an import")
def test_a_class_that_the_workers_lack_is_named_and_the_pool_lives(monkeypatch):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        with warnings.catch_warnings(action="ignore"):  # Python warns of a fork among threads
            pool.submit(abs, 0).result()
        notebook = ModuleType("notebook")
        notebook.Mine = type("Mine", (gk.families.NormalFamily,), {"__module__": "notebook"})
        monkeypatch.setitem(sys.modules, "notebook", notebook)
        x = np.random.default_rng(0).random((2, 30))
        with pytest.raises(gk.DataError, match=r"cannot be pickled and loaded.*'notebook'"):
            gk.analysis.cross_validate(*x, family=notebook.Mine(), executor=pool)
        assert list(completed(abs, [-1], pool)) == [(-1, 1)]


def test_a_wait_ends_when_the_executor_is_shut_down():
    pool = ThreadPoolExecutor(1)
    threading.Timer(0.05, pool.shutdown, kwargs={"wait": False, "cancel_futures": True}).start()
    for _ in range(2):  # during the wait, and then before it
        with pytest.raises(gk.GlamkitError, match="shut down"):
            list(completed(time.sleep, [0.2, 0.21, 0.22], pool))
