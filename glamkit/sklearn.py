"""glamkit as a scikit-learn regressor."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import require
from glamkit.fitting.pipeline import PART_KINDS
from glamkit.modelling import fit

if not TYPE_CHECKING:
    require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_consistent_length, check_is_fitted, column_or_1d, validate_data

__all__ = ["GLaMRegressor", "log_likelihood_scorer"]


class GLaMRegressor(RegressorMixin, BaseEstimator):
    """A regressor that predicts the whole distribution of y. `score` is the R² of its mean.

    Args:
        method: As in `glamkit.fit`, and so are `output` and the parts from `family` to `warp`.
        inputs: The marginals of the columns that reach this step. None means the sample's own.
        random_state: A seed, `Generator` or `RandomState`. None acts as seed 0.

    Attributes:
        emulator_: The fitted `Emulator`, for saving, figures and analyses.
        n_features_in_: The number of inputs.
        feature_names_in_: Their names, if X was a data frame with text labels.
    """

    warp = output = None  # for regressors that were pickled before these existed

    def __init__(
        self,
        *,
        method: Any = "auto",
        inputs: Any = None,
        family: Any = None,
        basis: Any = None,
        selector: Any = None,
        initializer: Any = None,
        estimator: Any = None,
        optimizer: Any = None,
        warp: Any = None,
        output: Any = None,
        random_state: Any = None,
    ) -> None:
        self.method = method
        self.inputs = inputs
        self.family = family
        self.basis = basis
        self.selector = selector
        self.initializer = initializer
        self.estimator = estimator
        self.optimizer = optimizer
        self.warp = warp
        self.output = output
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, censored: Any = None) -> Self:
        """Fit an emulator. Whole weights count as repeated rows; others are relative. `censored` is as in `gk.fit`."""
        self.__dict__.pop("emulator_", None)  # a failed refit must not leave the old model under new feature names
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        rng = self.random_state
        self.emulator_ = fit(
            self._named(X),
            y,
            inputs=self.inputs,
            weights=sample_weight,
            output=self.output,
            censored=censored,
            method=self.method,
            rng=rng.randint(2**31 - 1) if isinstance(rng, np.random.RandomState) else rng,
            **{part: getattr(self, part) for part in PART_KINDS},
        )
        return self

    def predict(self, X: Any) -> Array:
        """The mean of y at each row."""
        return self.predict_distribution(X).mean()

    def predict_quantiles(self, X: Any, levels: ArrayLike, *, uncertainty: bool = False) -> Array:
        """Each row's quantiles at k levels: shape (n, k)."""
        return self.predict_distribution(X, uncertainty=uncertainty).quantiles(levels)

    def predict_distribution(self, X: Any, *, uncertainty: bool = False) -> Distribution:
        """The distribution of y at each row, as `Emulator.predict` gives it."""
        check_is_fitted(self)
        points = self._named(validate_data(self, X, dtype=np.float64, reset=False))
        # A plugin's method need not know the option.
        return self.emulator_.predict(points, uncertainty=True) if uncertainty else self.emulator_.predict(points)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "emulator_")

    def _named(self, X: Array) -> Any:
        return dict(zip(self.feature_names_in_, X.T, strict=True)) if hasattr(self, "feature_names_in_") else X


def log_likelihood_scorer(model: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
    """The mean log-density of y under the predictive distribution, for `scoring=`. Greater is better.

    `model` is a `GLaMRegressor`, a `Pipeline` that ends in one, or a search over either.
    """
    check_consistent_length(X, y, sample_weight)
    while isinstance(model := getattr(model, "best_estimator_", model), Pipeline):
        X = model[:-1].transform(X) if len(model) > 1 else X
        model = model[-1]
    log_density = model.predict_distribution(X, uncertainty=True).logpdf(column_or_1d(y, dtype=np.float64))
    return float(np.average(log_density, weights=sample_weight))


def _request_weights() -> MetadataRequest:
    """With metadata routing, a scorer gets only what it asks for."""
    request = MetadataRequest(owner="log_likelihood_scorer")
    request.score.add_request(param="sample_weight", alias=True)
    return request


log_likelihood_scorer.get_metadata_routing = _request_weights  # type: ignore[attr-defined]
