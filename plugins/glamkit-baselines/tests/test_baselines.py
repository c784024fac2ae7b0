"""The baselines on tiny samples."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from glamkit_baselines import BART, Flow, NGBoost, QuantileForest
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
    "flow": Flow(flows=2, patience=15),
    "bart": BART(draws=50),
}
EXTRAS = {"flow": "zuko", "bart": "stochtree"}


def quick(name):
    if name in EXTRAS:
        pytest.importorskip(EXTRAS[name])
    return QUICK[name]


def runs(n=40, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(1000, 2000, n)
    return x, x / 10 + 10 * rng.standard_normal(n)


@pytest.mark.parametrize("name", QUICK)
def test_it_learns_in_the_users_units_quietly_and_repeatably(name, capfd):
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    model = gk.fit(*runs(), method=quick(name), rng=0)
    law = model.predict([1250, 1750])
    x = np.linspace(1100, 1900, 50)
    assert np.std(model.predict(x).mean() - x / 10) < 10  # the noise; a constant would miss by 23
    assert np.mean(model.predict(x).mean()) == pytest.approx(150, abs=5)
    assert ((law.std() > 3) & (law.std() < 25)).all()
    gk.fit(*runs(15, seed=1), method=quick(name), rng=1)  # must leave nothing behind that steers the next fit
    copies = [] if name == "bart" else [pickle.loads(pickle.dumps(model))]
    for again in (gk.fit(*runs(), method=quick(name), rng=0), *copies):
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


def test_the_bandwidths_are_those_that_statsmodels_finds():
    from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

    rng = np.random.default_rng(0)
    X = rng.random((50, 2))
    X, y, bandwidths = gk.fit(X, X @ [3, 2] + rng.normal(0, 0.3, 50), method="kcde")._predictor.args
    with np.errstate(invalid="ignore"):  # its search tries negative bandwidths
        theirs = KDEMultivariateConditional([y], X, "c", "cc", bw="cv_ml", rng=rng)
    np.testing.assert_allclose(bandwidths, theirs.bw, rtol=0.02)


@pytest.mark.parametrize(("noise", "sizes"), [(0.001, (3, 5)), (100, (20, 40))])
def test_the_tuned_forest_has_larger_leaves_for_more_noise(noise, sizes):
    rng = np.random.default_rng(0)
    x = rng.random(150)
    model = gk.fit(x, x + rng.normal(0, noise, 150), method=QuantileForest(leaf_size=None), rng=0)
    assert model._predictor.args[0].min_samples_leaf in sizes


@pytest.mark.parametrize("name", ["flow", "bart"])
def test_the_newer_rivals_learn_a_spread_and_predict_counts(name):
    rng = np.random.default_rng(0)
    x = rng.uniform(0.5, 20, 400)
    law = gk.fit(x, rng.poisson(x), method=quick(name), rng=0).predict([2, 16])
    np.testing.assert_allclose(law.mean(), [2, 16], atol=1.5)
    np.testing.assert_allclose(law.std(), np.sqrt([2, 16]), rtol=0.35)
    np.testing.assert_allclose(law.pmf(np.arange(100)[:, None]).sum(axis=0), 1)


@pytest.mark.parametrize(("name", "library"), EXTRAS.items())
def test_a_missing_extra_is_named(name, library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(gk.ComponentError, match=f"pip install {library}"):
        gk.fit(*runs(), method=name)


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
    assert not {"statsmodels", "hetgpy", "ngboost", "quantile_forest", "sklearn", "torch", "stochtree"} & set(modules)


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


def test_a_flow_leaves_torch_as_it_was():
    method, torch = quick("flow"), pytest.importorskip("torch")
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    gk.fit(*runs(), method=method, rng=0)
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.get_num_threads() == threads
