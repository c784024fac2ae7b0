"""The kernel conditional density estimator."""

from functools import partial

import attrs
import numpy as np
from scipy import optimize, spatial, special

from glamkit_baselines.model import Array, Baseline, Predictor
from glamkit_baselines.tabulated import Tabulated

_REACH = 7.0  # bandwidths beyond the extreme runs
_STEPS_A_BANDWIDTH = 16
_MOST_STEPS = 4000
_ROWS_AT_ONCE = 500
_ROWS_IN_CACHE = 16  # of the kernels between all runs
_LOG_BANDWIDTHS = np.log([1e-4, 1e3])  # ties would take one to 0, and an inert input to infinity
_NEGLIGIBLE = -60.0  # the log of a weight beside the greatest; smaller ones would underflow, which is slow


@attrs.frozen
class KCDE(Baseline):
    """Gaussian product kernels, with the bandwidths of the greatest leave-one-out likelihood.

    It is statsmodels' estimator with `bw="cv_ml"`, whose own search takes minutes for a thousand runs.
    """

    def _fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        columns = np.column_stack([y, X])
        normal_reference = 1.06 * columns.std(axis=0) * len(y) ** (-1 / (4 + columns.shape[1]))
        bounds = [_LOG_BANDWIDTHS] * columns.shape[1]
        best = optimize.minimize(_left_out_loss, np.log(normal_reference), (columns,), jac=True, bounds=bounds)
        return partial(_predict, X, y, np.exp(best.x))


def _left_out_loss(log_bandwidths: Array, columns: Array) -> tuple[float, Array]:
    """The mean of −log f(yᵢ | xᵢ), where f comes from the other runs, and its gradient. The first column is y."""
    scaled = columns / np.exp(log_bandwidths)
    joint, joint_gradient = _log_kernel_sums(scaled)
    marginal, marginal_gradient = _log_kernel_sums(scaled[:, 1:])
    loss = log_bandwidths[0] + np.log(2 * np.pi) / 2 + marginal - joint
    return loss, np.append(1, marginal_gradient) - joint_gradient


def _log_kernel_sums(points: Array) -> tuple[float, Array]:
    """The mean over i of log Σⱼ exp(−|pᵢ − pⱼ|² / 2) for j ≠ i, and its gradient in the log bandwidths."""
    total, gradient, squares = 0.0, np.zeros(points.shape[1]), points**2
    for start in range(0, len(points), _ROWS_IN_CACHE):
        rows = slice(start, start + _ROWS_IN_CACHE)
        logs = -spatial.distance.cdist(points[rows], points, "sqeuclidean") / 2
        np.fill_diagonal(logs[:, rows], -np.inf)
        greatest = logs.max(axis=1, keepdims=True)
        weights = np.exp(np.maximum(logs - greatest, _NEGLIGIBLE))
        sums = weights.sum(axis=1, keepdims=True)
        total += np.sum(greatest + np.log(sums))
        mean_square_gaps = squares[rows] + (weights @ squares - 2 * points[rows] * (weights @ points)) / sums
        gradient += mean_square_gaps.sum(axis=0)
    return total / len(points), gradient / len(points)


def _predict(runs: Array, y: Array, bandwidths: Array, X: Array, mean: float, sd: float) -> Tabulated:
    """The cdf on a grid of y."""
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
