"""The baselines on tiny samples."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from glamkit_baselines import NGBoost, QuantileForest
from glamkit_baselines.kcde import _predict
from glamkit_baselines.sequential import sequential_hetgp
from glamkit_baselines.tabulated import Tabulated
from scipy import stats

import glamkit as gk

QUICK = {
    "kcde": "kcde",
    "hetgp": "hetgp",
    "ngboost": NGBoost(patience=3, learning_rate=0.2),
    "forest": QuantileForest(leaf_size=5),
}


def runs(n=40, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(1000, 2000, n)
    return x, x / 10 + 10 * rng.standard_normal(n)


@pytest.mark.parametrize("name", QUICK)
def test_it_learns_in_the_users_units_quietly_and_repeatably(name, capfd):
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    model = gk.fit(*runs(), method=QUICK[name], rng=0)
    law = model.predict([1250, 1750])
    x = np.linspace(1100, 1900, 50)
    assert np.std(model.predict(x).mean() - x / 10) < 10  # the noise; a constant would miss by 23
    assert np.mean(model.predict(x).mean()) == pytest.approx(150, abs=5)
    assert ((law.std() > 3) & (law.std() < 25)).all()
    gk.fit(*runs(15, seed=1), method=QUICK[name], rng=1)  # must leave nothing behind that steers the next fit
    for again in (gk.fit(*runs(), method=QUICK[name], rng=0), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(again.predict([1250, 1750]).quantiles([0.1, 0.9]), law.quantiles([0.1, 0.9]))
    assert model.predict([1500]).shape == (1,)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002
    assert capfd.readouterr() == ("", "")


def test_the_tabulated_kernel_law_is_statsmodels_own():
    from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

    rng, bandwidths = np.random.default_rng(0), np.array([0.3, 0.2, 0.4])
    X, y, points, at = rng.random((30, 2)), rng.normal(size=30), rng.random((5, 2)), rng.normal(size=5)
    theirs = KDEMultivariateConditional([y], X, "c", "cc", bw=bandwidths, rng=rng)
    ours = _predict(X, y, bandwidths, points, 0.0, 1.0)
    np.testing.assert_allclose(ours.cdf(at), theirs.cdf(at, points), atol=1e-4)
    np.testing.assert_allclose(ours.pdf(at), theirs.pdf(at, points), rtol=0.05)


def test_the_bandwidths_are_the_best_even_where_the_search_crosses_zero():
    x, y, bandwidths = gk.fit(*runs(), method="kcde")._predictor.args

    def likelihood(of_y, of_x):
        weights = stats.norm.pdf(x - x.T, scale=of_x) * (1 - np.eye(len(y)))
        return np.log(np.sum(weights * stats.norm.pdf(y, y[:, None], of_y), axis=1) / weights.sum(axis=1)).sum()

    assert likelihood(*bandwidths) >= max(likelihood(h, g) for h in (0.2, 0.3, 0.4, 0.6) for g in (0.01, 0.03, 0.1))


def test_a_table_is_a_histogram_law():
    edges, counts = np.array([0.0, 1, 3, 4]), np.array([1, 2, 5])
    truth = stats.rv_histogram((counts, edges), density=False)
    law, y = Tabulated(np.array([edges + 7, edges]), np.append(0, counts.cumsum() / 8))[1], [-1, 0.5, 2, 3.9, 5]
    np.testing.assert_allclose([law.cdf(y), law.pdf(y)], [truth.cdf(y), truth.pdf(y)])
    np.testing.assert_allclose([law.ppf(0.3), law.mean(), law.var()], [truth.ppf(0.3), truth.mean(), truth.var()])


def test_the_oracle_has_only_the_error_of_being_normal():
    results = gk.benchmarks.study("oracle-normal", ["five-dimensional", "black-scholes"], sizes=10, repetitions=1)
    sigma = np.linspace(0.1, 0.4, 1001)
    expected = np.mean(np.sqrt(2 - 2 * sigma / np.sqrt(np.expm1(sigma**2))))
    assert [record["wasserstein"] for record in results] == pytest.approx([0, expected], abs=1e-4)


def test_refusals():
    with pytest.raises(gk.DataError, match="cannot weight"):
        gk.fit(*runs(), weights=np.arange(1, 41), method="ngboost")
    with pytest.raises(gk.DataError, match="input that varies"):
        gk.fit(np.ones(40), runs()[1], method="quantile-forest")
    with pytest.raises(gk.ComponentError, match="leaf_size"):
        QuantileForest(leaf_size=0)


def test_a_look_up_imports_none_of_the_libraries():
    code = "import sys, glamkit; print('kcde' in glamkit.components('methods'), *sys.modules)"
    found, *modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert found == "True"
    assert not {"statsmodels", "hetgpy", "ngboost", "quantile_forest", "sklearn"} & set(modules)


def test_hetgpy_chooses_its_own_runs():
    class Line(gk.core.Simulator):
        inputs = gk.Inputs([stats.uniform(1000, 1000)])

        def run(self, X, rng):
            seen.extend(X[:, 0])
            return X[:, 0] / 10 + rng.standard_normal(len(X))

    seen = []
    model = sequential_hetgp(Line(), 12, rng=0, horizon=1, starts=1)
    assert len(seen) == 12
    assert model.predict([1250, 1750]).mean() == pytest.approx([125, 175], abs=3)
    with pytest.raises(gk.DataError, match="bounded"):
        sequential_hetgp(gk.components("simulators")["reliability"](), 12)
