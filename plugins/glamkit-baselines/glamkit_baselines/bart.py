"""Bayesian additive regression trees."""

from functools import partial
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from glamkit_baselines.model import Array, Baseline, Predictor, at_least_one, require_extra, seed
from glamkit_baselines.tabulated import Tabulated

_WARM_STARTS = 10  # forests grown from the root before the chain begins
_SCORES = np.linspace(-8, 8, 321)  # standard deviations about the mean at which the cdf is tabulated


@attrs.frozen(kw_only=True)
class BART(Baseline):
    """stochtree's heteroskedastic BART: a forest of 200 trees for the mean, and one for the variance.

    The prediction averages the normal laws of the posterior draws.

    Attributes:
        variance_trees: The size of the second forest.
        draws: How many draws are kept. As many are discarded before them.
    """

    variance_trees: int = attrs.field(default=50, validator=at_least_one)
    draws: int = attrs.field(default=200, validator=at_least_one)
    _clips: ClassVar[bool] = True

    def _fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        require_extra("stochtree", "bart")
        from stochtree import BARTModel

        sampler = BARTModel()
        sampler.sample(
            X,
            y,
            num_gfr=_WARM_STARTS,
            num_burnin=self.draws,
            num_mcmc=self.draws,
            general_params={"random_seed": seed(rng), "sample_sigma2_global": False},
            variance_forest_params={"num_trees": self.variance_trees},
        )
        return partial(_predict, sampler)


def _predict(sampler: Any, X: Array, mean: float, sd: float) -> Tabulated:
    drawn = sampler.predict(X, terms=["y_hat", "variance_forest"])
    means, variances = (np.reshape(drawn[term], (len(X), -1)) for term in ("y_hat", "variance_forest_predictions"))
    overall_sd = np.sqrt(means.var(axis=1) + variances.mean(axis=1))
    values = means.mean(axis=1)[:, None] + overall_sd[:, None] * _SCORES
    levels = np.empty_like(values)
    for row, at in enumerate(values):
        levels[row] = special.ndtr((at[:, None] - means[row]) / np.sqrt(variances[row])).mean(axis=1)
    levels[:, [0, -1]] = 0, 1
    return Tabulated(mean + sd * values, levels)
