import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

import glamkit as gk
from glamkit.sklearn import GLaMRegressor, log_likelihood_scorer

pytestmark = pytest.mark.slow

RNG = np.random.default_rng(0)
X = RNG.random((300, 2))
TRUTH = stats.norm(3 * X[:, 0] - X[:, 1], 0.2 + 0.3 * X[:, 0])
Y = TRUTH.rvs(random_state=RNG)
WEIGHTS = RNG.integers(1, 4, len(Y))
FRAME = pd.DataFrame(X, columns=["load", "span"])


# The checks' tiny tables of class labels rightly draw warnings.
@pytest.mark.filterwarnings("ignore::glamkit.GlamkitWarning")
@parametrize_with_checks([GLaMRegressor()])
@pytest.mark.slow
def test_estimator_checks(estimator, check):
    check(estimator)


def test_column_names_are_checked_as_scikit_learn_does():
    check_dataframe_column_names_consistency("GLaMRegressor", GLaMRegressor())


def test_predictions_are_the_emulators_and_near_the_truth():
    model = GLaMRegressor(family="normal").fit(X, Y, sample_weight=WEIGHTS)
    emulator = gk.fit(X, Y, weights=WEIGHTS, family="normal")
    np.testing.assert_array_equal(model.predict(X), emulator.predict(X).mean())
    wide = emulator.predict(X, uncertainty=True).quantiles([0.99])
    np.testing.assert_array_equal(model.predict_quantiles(X, [0.99], uncertainty=True), wide)
    assert np.abs(model.predict_quantiles(X, [0.1, 0.9]) - TRUTH.ppf([[0.1], [0.9]]).T).mean() < 0.1


def test_whole_weights_equal_repeated_rows():
    weighted = GLaMRegressor().fit(X, Y, sample_weight=WEIGHTS)
    repeated = GLaMRegressor().fit(X.repeat(WEIGHTS, axis=0), Y.repeat(WEIGHTS))
    np.testing.assert_allclose(weighted.predict(X), repeated.predict(X), rtol=1e-7)


def test_names_reach_the_emulator_and_match_declared_inputs():
    model = GLaMRegressor(inputs={"span": stats.uniform(0, 2), "load": stats.uniform()}).fit(FRAME, Y)
    assert list(model.feature_names_in_) == list(model.emulator_.inputs.names) == ["load", "span"]
    assert model.emulator_.inputs.marginals[1].support() == (0, 2)
    assert model.score(FRAME, Y) > 0.8


@pytest.mark.filterwarnings("ignore:.*extrapolated:glamkit.GlamkitWarning")
def test_a_pipeline_is_cross_validated_with_weights():
    pipeline = make_pipeline(StandardScaler(), GLaMRegressor())
    params = {"glamregressor__sample_weight": WEIGHTS}
    scores = cross_val_score(pipeline, FRAME, Y, cv=3, params=params, scoring=log_likelihood_scorer)
    assert scores.mean() == pytest.approx(TRUTH.logpdf(Y).mean(), abs=0.1)


@pytest.mark.filterwarnings("ignore:.*extrapolated:glamkit.GlamkitWarning")
@pytest.mark.filterwarnings("ignore:The intervals are too narrow")  # whole weights pass for runs that tie
def test_a_grid_search_finds_the_skewed_family():
    y = X[:, 0] + np.random.default_rng(1).exponential(size=len(X))
    search = GridSearchCV(GLaMRegressor(), {"family": ["normal", "gld"]}, cv=KFold(2), scoring=log_likelihood_scorer)
    assert search.fit(X, y, sample_weight=WEIGHTS).best_params_ == {"family": "gld"}


def test_the_scorer_weighs_runs_and_takes_a_column():
    model = GLaMRegressor().fit(X, Y)
    repeated = log_likelihood_scorer(model, X.repeat(WEIGHTS, axis=0), Y.repeat(WEIGHTS))
    assert log_likelihood_scorer(make_pipeline(model), X, Y[:, None], WEIGHTS) == pytest.approx(repeated)


def test_a_failed_refit_leaves_no_stale_model():
    model = GLaMRegressor(random_state=np.random.RandomState(0)).fit(X, Y)
    with pytest.raises(gk.ComponentError, match="no family named 'gdl'"):
        model.set_params(family="gdl").fit(FRAME, Y)
    with pytest.raises(NotFittedError):
        model.predict(FRAME)


def test_importing_without_scikit_learn_names_the_extra():
    code = "import sys; sys.modules['sklearn'] = None; import glamkit.sklearn"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "'sklearn' extra: run pip install scikit-learn" in result.stderr


def test_the_module_is_reached_from_a_plain_import():
    code = "import sys, glamkit; print('sklearn' in sys.modules, glamkit.sklearn.GLaMRegressor.__name__)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout == "False GLaMRegressor\n", result.stderr


@pytest.mark.parametrize("options", [{"output": gk.Output("cost", lower=-9, step=0)}, {"warp": "sqrt"}])
def test_the_output_and_the_warp_reach_the_fit(options):
    model = clone(GLaMRegressor(family="normal", **options)).fit(X, Y + 3)
    expected = gk.fit(X, Y + 3, family="normal", **options)
    assert model.emulator_.summary() == expected.summary() != gk.fit(X, Y + 3, family="normal").summary()


def test_censored_runs_reach_the_fit_through_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), GLaMRegressor(family="normal"))
    pipeline.fit(X, np.minimum(Y, 1.7), glamregressor__censored=Y >= 1.7)
    high = TRUTH.mean() > 2
    assert pipeline.predict(X[high]).mean() == pytest.approx(TRUTH.mean()[high].mean(), abs=0.2)


def test_the_scorer_gets_weights_under_routing_and_scores_a_search():
    with config_context(enable_metadata_routing=True):
        model = GLaMRegressor(family="normal", inputs=[stats.uniform(-10, 20)] * X.shape[1])
        search = GridSearchCV(model.set_fit_request(sample_weight=True), {}, cv=KFold(2), scoring=log_likelihood_scorer)
        search.fit(X, Y, sample_weight=WEIGHTS)
    test, train = np.array_split(np.arange(len(Y)), 2)
    weighted = log_likelihood_scorer(model.fit(X[train], Y[train], WEIGHTS[train]), X[test], Y[test], WEIGHTS[test])
    assert search.cv_results_["split0_test_score"] == pytest.approx(weighted)
    assert log_likelihood_scorer(search, X, Y) == log_likelihood_scorer(search.best_estimator_, X, Y)
