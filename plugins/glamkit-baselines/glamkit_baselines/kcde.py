"""The kernel conditional density estimator."""

from functools import partial

import attrs
import numpy as np
from scipy import spatial, special

from glamkit_baselines.model import Array, Baseline, Predictor
from glamkit_baselines.tabulated import Tabulated

_REACH = 7.0  # bandwidths beyond the extreme runs
_STEPS_A_BANDWIDTH = 16
_MOST_STEPS = 4000
_ROWS_AT_ONCE = 500


@attrs.frozen
class KCDE(Baseline):
    """Gaussian product kernels, whose bandwidths statsmodels chooses by leave-one-out likelihood."""

    def _fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

        class Estimator(KDEMultivariateConditional):
            def _set_bw_bounds(self, bw: Array) -> Array:
                # The sign of an input's bandwidth cancels in the likelihood, so the search can end below 0.
                # statsmodels would then set it to 1e-10, and predict from the nearest run alone.
                return np.abs(bw)

        with np.errstate(all="ignore"):
            estimator = Estimator([y], X, "c", "c" * X.shape[1], bw="cv_ml", rng=rng)
        return partial(_predict, X, y, estimator.bw)


def _predict(runs: Array, y: Array, bandwidths: Array, X: Array, mean: float, sd: float) -> Tabulated:
    """statsmodels' cdf on a grid of y. It has no quantiles, and its own cdf takes one point at a time."""
    width, widths = bandwidths[0], bandwidths[1:]
    steps = min(_STEPS_A_BANDWIDTH * (np.ptp(y) / width + 2 * _REACH), _MOST_STEPS)
    grid = np.linspace(y.min() - _REACH * width, y.max() + _REACH * width, int(steps))
    kernels = special.ndtr((grid - y[:, None]) / width)
    levels = np.empty((len(X), len(grid)))
    for start in range(0, len(X), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        distances = spatial.distance.cdist(X[rows] / widths, runs / widths, "sqeuclidean")
        levels[rows] = special.softmax(-distances / 2, axis=1) @ kernels
    levels = np.maximum.accumulate(levels - levels[:, :1], axis=1)
    return Tabulated(mean + sd * grid, levels / levels[:, -1:])
