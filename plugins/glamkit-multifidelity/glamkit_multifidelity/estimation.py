"""Fitting the corrections by the CRPS, which point masses and a wrong shape cannot mislead as they do a likelihood.

Each group of terms has a normal prior, whose variance the runs set by MacKay's rule. So a correction that they do not
call for shrinks away, and one that they do is left almost free.
"""

import attrs
import numpy as np
from scipy import linalg, special, stats

from glamkit import core
from glamkit_multifidelity.quantiles import LEVELS, MASSES, SCORES, Array
from glamkit_multifidelity.terms import MEAN, N_PARAMETERS, SPREAD, Group, quantiles_of

_AS_LIKELIHOOD = 1.5  # times the CRPS over the spread, which then holds about as much evidence as a log-likelihood
_LEAST_SPREAD = 0.05  # of the mean spread, which is added to each so that no run decides the fit alone
_SMOOTHING = 0.1  # of the spread: the width over which the kink of the pinball loss is rounded
_LEAST_SLOPE = 0.3  # of the spread, for the rise of the quantiles; a point mass would else promise endless precision
_TRUST_OF_MEAN, _TRUST_OF_OTHERS = 0.4, 1.0  # as how many coefficients a group's expected size counts
_HEAD_START = 2.0  # times the expected sizes, so that a correction shows itself before it is shrunk
_LONGEST_STEP = 0.7  # in the logarithm of the spread or in a shape, beyond which the curvature is no guide
_DIFFERENCE = 1e-5  # in a shape, for its derivative
_TOLERANCE = 3e-3  # of the log posterior, which is far below the 0.5 that a standard error changes it by
_JITTER = 1e-10  # of the information, which keeps it positive definite where the runs have no noise
_MOST_STEPS, _MOST_HALVINGS = 200, 12


@attrs.frozen(eq=False)
class Estimate:
    """The fitted coefficients, a square root of their covariance, their effective number, and how the search ended."""

    coefficients: Array
    root: Array
    degrees_of_freedom: float
    optimum: core.Optimum


class Design:
    """Some groups' terms side by side, with the parameter and the group that each belongs to."""

    def __init__(self, groups: list[Group]) -> None:
        widths = [group.values.shape[1] for group in groups]
        self.values = np.hstack([group.values for group in groups])
        self.parameters = np.repeat([group.parameter for group in groups], widths)
        self.groups = np.repeat(np.arange(len(groups)), widths)

    def terms_of(self, parameter: int) -> Array:
        """The values of the terms, with 0 for those of the other parameters."""
        return self.values * (self.parameters == parameter)

    def corrections(self, coefficients: Array) -> Array:
        """What these coefficients add to the (5, n) parameters."""
        return (coefficients * (self.parameters == np.arange(N_PARAMETERS)[:, None])) @ self.values.T


@attrs.frozen(eq=False)
class Problem:
    """Costly runs with what `Terms.at` gives for them. `bounds` are those of their output."""

    start: Array
    shape: Array
    groups: list[Group]
    y: Array
    weights: Array
    bounds: tuple[float, float]

    def solve(self) -> Estimate:
        """Alternate a step of Fisher's scoring with an update of the priors, until the step gains next to nothing."""
        design = Design(self.groups)
        expected = np.array([group.size**2 for group in self.groups])
        trust = np.array([_TRUST_OF_MEAN if group.parameter == MEAN else _TRUST_OF_OTHERS for group in self.groups])
        coefficients, variances = np.zeros(len(design.groups)), _HEAD_START**2 * expected
        for _ in range(_MOST_STEPS):
            precisions = 1 / variances[design.groups]
            coefficients, root, gain = self._step(design, coefficients, precisions)
            determined = np.bincount(design.groups, 1 - precisions * np.sum(root**2, axis=1), len(expected))
            squares = np.bincount(design.groups, coefficients**2, len(expected))
            variances = (squares + trust * expected) / (determined + trust)
            if gain < _TOLERANCE:
                break
        message = "" if gain < _TOLERANCE else "The corrections to the cheap emulator did not settle."
        optimum = core.Optimum(coefficients, np.nan, not message, ("scoring",), message)
        return Estimate(coefficients, root, float(determined.sum()), optimum)

    def _step(self, design: Design, coefficients: Array, precisions: Array) -> tuple[Array, Array, float]:
        """Better coefficients, a root of their covariance, and by how much the log posterior rose."""
        parameters = self.start + design.corrections(coefficients)
        spreads = np.exp(parameters[SPREAD])[:, None]
        widths = _SMOOTHING * spreads
        factors = 2 * _AS_LIKELIHOOD * MASSES * self.weights[:, None] / (spreads + _LEAST_SPREAD * spreads.mean())
        gradient, information, weights_of_mean = self._derivatives(design, parameters, factors)
        lower = linalg.cholesky(information + np.diag(precisions + _JITTER * information.diagonal()), lower=True)
        root = linalg.solve_triangular(lower, np.eye(len(lower)), lower=True).T
        leverages = weights_of_mean * np.sum((design.terms_of(MEAN) @ root) ** 2, axis=1)
        widening = (factors.sum(axis=1) * spreads[:, 0] * _undue_narrowing(leverages)) @ design.terms_of(SPREAD)

        def loss(trial: Array) -> float:
            table = quantiles_of(self.start + design.corrections(trial), self.shape)
            excess = table.clip(*self.bounds) - self.y[:, None]
            pinball = widths * np.logaddexp(0, excess / widths) - LEVELS * excess
            return np.sum(factors * pinball) + precisions @ trial**2 / 2 - widening @ trial

        step = root @ (root.T @ (gradient + precisions * coefficients - widening))
        step /= max(np.abs(design.corrections(step)[SPREAD:]).max() / _LONGEST_STEP, 1.0)
        before = loss(coefficients)
        for halvings in range(_MOST_HALVINGS):
            trial = coefficients - step / 2**halvings
            if (gain := before - loss(trial)) > 0:
                return trial, root, gain
        return coefficients, root, 0.0

    def _derivatives(self, design: Design, parameters: Array, factors: Array) -> tuple[Array, Array, Array]:
        """The loss's gradient and its expected second derivatives: in the coefficients, and in each run's mean."""
        table, spreads = quantiles_of(parameters, self.shape), np.exp(parameters[SPREAD])[:, None]
        slopes = [np.ones(table.shape), table - parameters[MEAN][:, None]]
        for nudge in _DIFFERENCE * np.eye(N_PARAMETERS)[SPREAD + 1 :, :, None]:
            slopes.append((quantiles_of(parameters + nudge, self.shape) - table) / _DIFFERENCE)
        jacobian = np.stack(slopes, axis=1)
        factors = factors * ((table > self.bounds[0]) & (table < self.bounds[1]))
        is_above = special.expit((table - self.y[:, None]) / (_SMOOTHING * spreads))
        scores = np.einsum("nkq,nq->nk", jacobian, factors * (is_above - LEVELS))
        densities = stats.norm.pdf(SCORES) / np.maximum(np.gradient(table, SCORES, axis=1), _LEAST_SLOPE * spreads)
        local = (jacobian * (factors * densities)[:, None]) @ jacobian.transpose(0, 2, 1)
        terms, owners = design.values, design.parameters
        information = np.empty((len(owners), len(owners)))
        for parameter in range(N_PARAMETERS):
            information[owners == parameter] = terms[:, owners == parameter].T @ (local[:, parameter, owners] * terms)
        return np.sum(terms * scores[:, owners], axis=0), information, local[:, MEAN, MEAN]


def _undue_narrowing(leverages: Array) -> Array:
    """The slope of the mean pinball loss in the spread, if the fit has drawn a normal run's mean so far towards it.

    Taking it off does what dividing by n − p does for a variance. Without that, the spread can collapse onto the runs.
    """
    return (np.sqrt(2 / (2 - leverages.clip(max=1))) - 1) / (2 * np.sqrt(np.pi))
