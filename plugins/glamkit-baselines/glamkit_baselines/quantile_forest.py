"""Quantile regression forests."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit_baselines.model import Array, Baseline, Predictor, at_least_one, seed
from glamkit_baselines.tabulated import Tabulated

_LEVELS = np.linspace(0, 1, 201)


@attrs.frozen(kw_only=True)
class QuantileForest(Baseline):
    """quantile-forest's random forest, whose leaves keep all their runs. Other settings are the library's.

    Attributes:
        leaf_size: The fewest runs in a leaf.
    """

    leaf_size: int = attrs.field(default=20, validator=at_least_one)

    def _fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        from quantile_forest import RandomForestQuantileRegressor

        # By default a leaf keeps only one of its runs, which makes the quantiles much noisier.
        forest = RandomForestQuantileRegressor(
            min_samples_leaf=self.leaf_size, max_samples_leaf=None, random_state=seed(rng)
        )
        return partial(_predict, forest.fit(X, y))


def _predict(forest: Any, X: Array, mean: float, sd: float) -> Tabulated:
    quantiles = forest.predict(X, quantiles=_LEVELS.tolist())
    return Tabulated(mean + sd * np.maximum.accumulate(quantiles, axis=1), _LEVELS)
