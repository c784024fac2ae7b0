"""Quantile regression forests."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit_baselines.model import Array, Baseline, Predictor, at_least_one, seed
from glamkit_baselines.tabulated import Tabulated

_LEVELS = np.linspace(0, 1, 201)
_LEAF_SIZES = (3, 5, 10, 20, 40)
_TUNING_LEVELS = np.linspace(0.05, 0.95, 10)


@attrs.frozen(kw_only=True)
class QuantileForest(Baseline):
    """quantile-forest's random forest, whose leaves keep all their runs. Other settings are the library's.

    Attributes:
        leaf_size: The fewest runs in a leaf. None takes the size from 3 to 40 with the least out-of-bag CRPS.
    """

    leaf_size: int | None = attrs.field(default=20)

    @leaf_size.validator
    def _check_size(self, field: Any, value: Any) -> None:
        if value is not None:
            at_least_one(self, field, value)

    def _fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        if self.leaf_size is not None:
            return partial(_predict, _grown(X, y, self.leaf_size, rng))
        forests = (_grown(X, y, size, rng) for size in _LEAF_SIZES)
        return partial(_predict, min(forests, key=lambda forest: _out_of_bag_loss(forest, X, y)))


def _grown(X: Array, y: Array, leaf_size: int, rng: np.random.Generator) -> Any:
    from quantile_forest import RandomForestQuantileRegressor

    # By default a leaf keeps only one of its runs, which makes the quantiles much noisier.
    forest = RandomForestQuantileRegressor(min_samples_leaf=leaf_size, max_samples_leaf=None, random_state=seed(rng))
    return forest.fit(X, y)


def _out_of_bag_loss(forest: Any, X: Array, y: Array) -> float:
    """The pinball loss of each run, from the trees that did not see it."""
    errors = y[:, None] - forest.predict(X, quantiles=_TUNING_LEVELS.tolist(), oob_score=True)
    return float(np.mean(errors * (_TUNING_LEVELS - (errors < 0))))


def _predict(forest: Any, X: Array, mean: float, sd: float) -> Tabulated:
    quantiles = forest.predict(X, quantiles=_LEVELS.tolist())
    return Tabulated(mean + sd * np.maximum.accumulate(quantiles, axis=1), _LEVELS)
