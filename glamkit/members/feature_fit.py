"""Fitting a network of given units, by least squares reweighted for logistic noise."""

import attrs
import numpy as np

from glamkit.core.expansions.network import Unit, jacobian
from glamkit.core.fitting.standardise import NOISE_FLOOR
from glamkit.core.support.arrays import Array
from glamkit.core.support.linalg import inverse_root

_HEIGHT_SD, _WEIGHT_SD = 3.0, 10.0  # vague, beside an output and inputs of variance 1
_STEP_SITES = 2.0  # a step may be as narrow as the gap between so many sites
_TRIAL_STEPS = 10
_SETTLED = 0.2  # in log-likelihood
_DAMPING, _TRIAL_DAMPING = 1e-4, 1e-2  # at the start; a new unit is further from its optimum than a whole draft
_STIFFER, _SOFTER, _TRIAL_SOFTER = 10.0, 0.1, 0.2  # factors on the damping, after a failed step and a good one
_MOST_RETRIES = 6  # of one step
_LEAST_DETERMINED = 1e-3  # of a trend term by the runs; its prior would else be 0 / 0
_KEPT_VARIANCE = 0.25  # of a trend term's posterior; it holds MacKay's update off 0, from where it cannot return
_SCALE_RIDGE, _NO_RIDGE = 10.0, 1e-9  # in runs, on the slopes of the log scale and on its constant
_LEAST_DISTANCE = 1e-6  # in scales; the working weight is 0 / 0 at an exact fit
_MEAN_DISTANCE = 2 * np.log(2)  # E|r| / s for logistic noise of scale s


@attrs.frozen(eq=False)
class Remainder:
    """What a draft leaves to explain, with every run scaled to unit noise.

    Attributes:
        roots: The square roots of the runs' precisions, by which they were scaled.
        fitted: Rows that are about orthonormal, and span what the draft can still adjust.
    """

    roots: Array
    residuals: Array
    fitted: Array


@attrs.frozen(eq=False)
class Regression:
    """Outputs y at standardised inputs z, with the rows of the trend's terms."""

    z: Array
    trend_rows: Array
    least_sd: Array
    y: Array
    weights: Array


@attrs.frozen(eq=False)
class Draft:
    """A network in the making, with the logistic scale of each run's noise."""

    trend: Array
    trend_sd: Array
    units: tuple[Unit, ...]
    scale: Array

    @property
    def parameters(self) -> Array:
        return np.concatenate([self.trend, *(unit.parameters for unit in self.units)])

    def with_parameters(self, parameters: Array) -> "Draft":
        sizes = [len(self.trend), *(1 + unit.free.sum() for unit in self.units)]
        trend, *own = np.split(parameters, np.cumsum(sizes)[:-1])
        return attrs.evolve(self, trend=trend, units=tuple(map(Unit.with_parameters, self.units, own)))

    def residuals(self, problem: Regression) -> Array:
        return problem.y - self.trend @ problem.trend_rows - sum(unit.values(problem.z) for unit in self.units)


def improved(problem: Regression, fit: Draft, steps: int) -> Draft:
    """Levenberg–Marquardt on all the parameters, for logistic noise."""
    prior = _prior_precision(fit, len(problem.y))

    def loss(trial: Draft) -> tuple[float, Array]:
        residuals = trial.residuals(problem)
        distance = np.abs(residuals / fit.scale)
        misfit = problem.weights @ (distance + 2 * np.log1p(np.exp(-distance)))
        return float(misfit + prior @ trial.parameters**2 / 2), residuals

    (value, residuals), damping = loss(fit), _DAMPING
    for _ in range(steps):
        slopes, weights = jacobian(problem.trend_rows, fit.units, problem.z), _working_weights(problem, fit, residuals)
        curvature = (slopes * weights) @ slopes.T + np.diag(prior)
        gradient = slopes @ (weights * residuals) - prior * fit.parameters
        for _ in range(_MOST_RETRIES):
            trial = fit.with_parameters(
                fit.parameters + np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), gradient)
            )
            trial_value, trial_residuals = loss(trial)
            damping *= _SOFTER if trial_value < value else _STIFFER
            if trial_value < value:
                break
        gain = value - trial_value
        if gain > 0:
            fit, value, residuals = trial, trial_value, trial_residuals
        if not gain > _SETTLED:
            break
    return fit


def relearned(problem: Regression, fit: Draft) -> Draft:
    """The fit with the noise's scale and the trend's prior learned from its residuals and coefficients."""
    residuals = fit.residuals(problem)
    root = linearised(problem, fit)[2]
    variance = np.sum(root[: len(fit.trend)] ** 2, axis=1)
    determined = np.maximum(1 - variance / fit.trend_sd**2, _LEAST_DETERMINED)
    trend_sd = np.sqrt((fit.trend**2 + _KEPT_VARIANCE * variance) / determined)
    trend_sd = np.maximum(trend_sd, problem.least_sd)

    distance = np.abs(residuals)
    softened = np.log(distance + max(float(np.mean(distance)) / 2, NOISE_FLOOR))
    rows = np.vstack([problem.z, problem.y - residuals])
    ridge = np.append(np.full(len(problem.z) - 1, _SCALE_RIDGE), [_NO_RIDGE, _SCALE_RIDGE])
    shape = np.exp(np.linalg.solve(rows @ rows.T + np.diag(ridge), rows @ softened) @ rows)
    scale = shape * max(float(np.mean(distance / shape)), NOISE_FLOOR) / _MEAN_DISTANCE
    return attrs.evolve(fit, trend_sd=trend_sd, scale=scale)


def linearised(problem: Regression, fit: Draft) -> tuple[Array, Array, Array]:
    """The Jacobian, each run's precision, and a square root of the parameters' covariance."""
    slopes = jacobian(problem.trend_rows, fit.units, problem.z)
    precision = _working_weights(problem, fit, fit.residuals(problem))
    curvature = (slopes * precision) @ slopes.T + np.diag(_prior_precision(fit, len(problem.y)))
    return slopes, precision, inverse_root(curvature)


def _working_weights(problem: Regression, fit: Draft, residuals: Array) -> Array:
    """Those under which least squares has the gradient of the logistic loss."""
    distance = np.maximum(np.abs(residuals / fit.scale), _LEAST_DISTANCE)
    return problem.weights * np.tanh(distance / 2) / distance / fit.scale**2


def _prior_precision(fit: Draft, n_runs: int) -> Array:
    return np.concatenate([fit.trend_sd, *(_prior_sd(unit, n_runs) for unit in fit.units)]) ** -2


def _prior_sd(unit: Unit, n_runs: int) -> Array:
    weight_sd = n_runs / _STEP_SITES if unit.shape == "step" else _WEIGHT_SD
    return np.append(_HEIGHT_SD, np.full(unit.free.sum(), weight_sd))


def tried(unit: Unit, z: Array, remainder: Remainder) -> tuple[float, Unit]:
    """Levenberg–Marquardt on one unit, with the rest of the network following linearly. Also gives the gain."""
    orthonormal, root_weights, residuals = remainder.fitted, remainder.roots, remainder.residuals

    def loss(trial: Unit) -> tuple[float, Array]:
        values = trial.values(z) * root_weights
        shared = orthonormal @ values
        left = residuals - values
        squares = left @ left - shared @ shared + np.sum((trial.parameters / sd) ** 2)
        return float(squares) / 2, left + shared @ orthonormal

    sd, damping = _prior_sd(unit, z.shape[1]), _TRIAL_DAMPING
    value, left = loss(unit)
    for _ in range(_TRIAL_STEPS):
        slopes = unit.jacobian(z) * root_weights
        shared = slopes @ orthonormal.T
        curvature = slopes @ slopes.T - shared @ shared.T + np.diag(sd**-2)
        step = np.linalg.solve(
            curvature + damping * np.diag(np.diag(curvature)), slopes @ left - unit.parameters / sd**2
        )
        trial = unit.with_parameters(unit.parameters + step)
        trial_value, trial_left = loss(trial)
        damping *= _TRIAL_SOFTER if trial_value < value else _STIFFER
        if trial_value < value:
            unit, left, value, gain = trial, trial_left, trial_value, value - trial_value
            if gain < _SETTLED:
                break
    return float(residuals @ residuals) / 2 - value, unit


def remainder_of(problem: Regression, fit: Draft, without: int | None = None) -> Remainder:
    """What the draft leaves to explain; perhaps with one of its units taken out."""
    residuals = fit.residuals(problem)
    roots = np.sqrt(_working_weights(problem, fit, residuals))
    rest = attrs.evolve(fit, units=tuple(unit for index, unit in enumerate(fit.units) if index != without))
    slopes = jacobian(problem.trend_rows, rest.units, problem.z) * roots
    prior = _prior_precision(rest, len(problem.y))
    root = inverse_root(slopes @ slopes.T + np.diag(prior))
    left = roots * rest.residuals(problem)
    # The rest of the draft adjusts to the loss of the unit, as far as its prior lets it.
    adjustment = root @ ((slopes @ left - prior * rest.parameters) @ root)
    return Remainder(roots, left - adjustment @ slopes, root.T @ slopes)


def with_matching_trend(problem: Regression, fit: Draft, old: Draft) -> Draft:
    """The draft with the trend that suits its units, under the weights of an old draft whose residuals are small."""
    weighted = problem.trend_rows * _working_weights(problem, old, old.residuals(problem))
    root = inverse_root(weighted @ problem.trend_rows.T + np.diag(fit.trend_sd**-2))
    gradient = weighted @ fit.residuals(problem) - fit.trend / fit.trend_sd**2
    return attrs.evolve(fit, trend=fit.trend + root @ (gradient @ root))
