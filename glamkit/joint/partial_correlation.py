"""The fit of one partial correlation: a constant, and then only the terms that the runs call for."""

from collections.abc import Iterator
from itertools import combinations

import attrs
import numpy as np
from scipy import linalg, stats

from glamkit.core.expansions.expansion import Expansion, positions
from glamkit.core.expansions.functions import TensorBasis
from glamkit.core.support.arrays import Array, are_counts
from glamkit.joint.copula import Partial, partial_correlation
from glamkit.joint.normal import LEAST_RECTANGLE, NARROW, log_mass, rectangle

_STEP = 0.01  # of differences in Fisher's transform, in which the log-likelihood bends on a scale of 1

DEGREE = 3  # a correlation is measured too roughly to show finer shapes
_FALSE_ALARM = 0.01  # the chance of taking a term that is not there, over all the terms tried
_MOST_STEPS = 8  # of adding terms
_MOST_CROSSED = 6  # inputs, for the products of all their pairs to be tried
_PRIOR_DEVIATION = 2.0  # of the constant; it matters only where the runs say nothing
_STARTS = np.arange(-6.0, 6.5)  # the likelihood of a constant may have two peaks
_NEWTON_STEPS, _HALVINGS = 40, 12
_LEAST_GAIN = 1e-4  # in the log-likelihood
_MARGIN = 0.1  # of the variation over the runs, by which a prediction may go beyond it
_IN_THE_SPAN = 1e-8  # share of a term's information that is left when it adds nothing to the others


@attrs.frozen(eq=False)
class Evidence:
    """Weights in units of one run, and the independent units that the runs form.

    Attributes:
        groups: None, or a whole number for each run.
        copies: How many independent runs each row stands for.
    """

    weights: Array
    groups: Array | None
    copies: Array

    @classmethod
    def of(cls, weights: Array, groups: Array | None) -> "Evidence":
        """Whole weights are counts, in units of their common divisor, as for one output. Others are relative."""
        if are_counts(weights):
            counts = weights / np.gcd.reduce(weights.astype(np.int64))
            return cls(counts, groups, counts)
        return cls(weights / np.average(weights, weights=weights), groups, np.ones(len(weights)))

    def scatter(self, values: Array) -> Array:
        """The covariance of the weighted sum of the rows of `values`, if their mean is 0."""
        weighted = self.weights[:, None] * values
        if self.groups is None:
            units = weighted / np.sqrt(self.copies)[:, None]
        else:
            units = np.column_stack([np.bincount(self.groups, column) for column in weighted.T])
        return units.T @ units

    def chi_square(self, values: Array) -> float:
        """The statistic against the mean of each column being 0. It assumes nothing of their spread."""
        total = self.weights @ values
        return float(total @ np.linalg.lstsq(self.scatter(values), total, rcond=None)[0])


@attrs.frozen(eq=False)
class Pair:
    """Two standard normal scores of each run, whose correlation is offset + slope · the partial correlation.

    Attributes:
        first, second: The (2, n) ends of their intervals. Where only one is a point, it is the first.
    """

    first: Array
    second: Array
    offset: Array
    slope: Array

    @classmethod
    def of(cls, first: Array, second: Array, offset: Array, slope: Array) -> "Pair":
        first, second = narrowed(first), narrowed(second)
        is_swapped = second[0] == second[1]
        return cls(np.where(is_swapped, second, first), np.where(is_swapped, first, second), offset, slope)

    def log_likelihoods(self, predictor: Array) -> Array:
        """Each run's, up to a constant."""
        rho = self.offset + self.slope * partial_correlation(predictor)
        root = np.sqrt(1 - rho**2)
        is_first_exact, are_both_exact = self.first[0] == self.first[1], self.second[0] == self.second[1]
        given_first = (self.second - rho * np.where(is_first_exact, self.first[0], 0)) / root
        values = -np.log(root) - given_first[0] ** 2 / 2
        mixed, vague = is_first_exact & ~are_both_exact, ~is_first_exact
        values[mixed] = log_mass(*given_first[:, mixed])
        values[vague] = np.log(rectangle(self.first[:, vague], self.second[:, vague], rho[vague]) + LEAST_RECTANGLE)
        return values

    def derivatives(self, predictor: Array) -> tuple[Array, Array, Array]:
        """Each run's log-likelihood, its slope in the predictor, and minus its curvature."""
        before, at, after = (self.log_likelihoods(predictor + step) for step in (-_STEP, 0, _STEP))
        return at, (after - before) / (2 * _STEP), (2 * at - before - after) / _STEP**2


def narrowed(ends: Array) -> Array:
    """The intervals, with narrow ones drawn into their middles."""
    with np.errstate(invalid="ignore"):
        return np.where(ends[1] - ends[0] < NARROW, ends.mean(axis=0), ends)


@attrs.frozen(eq=False)
class _Fit:
    """Terms, their values at the runs, the precision of their normal prior, and their coefficients."""

    terms: Array
    matrix: Array
    precision: Array
    coefficients: Array

    def extended(self, terms: Array, matrix: Array, precision: float) -> "_Fit":
        return _Fit(
            np.vstack([self.terms, terms]),
            np.hstack([self.matrix, matrix]),
            linalg.block_diag(self.precision, precision * np.eye(len(terms))),
            np.append(self.coefficients, np.zeros(len(terms))),
        )

    def information(self, curvatures: Array) -> Array:
        """The posterior's, for the runs' weighted curvatures. Away from the peak some may need their sign turned."""
        values, vectors = np.linalg.eigh(self.matrix.T @ (curvatures[:, None] * self.matrix))
        return (vectors * np.abs(values)) @ vectors.T + self.precision


def fit_partial(pair: Pair, basis: TensorBasis, are_categories: Array, evidence: Evidence) -> Partial:
    """Add terms one by one, each shrunk by how weakly it shows, while a score test finds one."""
    n, m = basis.points.shape
    start = max(_STARTS, key=lambda value: evidence.weights @ pair.log_likelihoods(np.full(n, value)) - abs(value))
    fit = _Fit(np.zeros((1, m), int), np.ones((n, 1)), np.array([[_PRIOR_DEVIATION**-2]]), np.array([start]))
    fit = _maximised(fit, pair, evidence.weights)
    for _ in range(_MOST_STEPS):
        extended = _with_next_terms(fit, pair, basis, are_categories, evidence)
        if extended is None:
            break
        fit = _maximised(extended, pair, evidence.weights)
    predictor = fit.matrix @ fit.coefficients
    _, slopes, curvatures = pair.derivatives(predictor)
    inverse = np.linalg.inv(fit.information(evidence.weights * curvatures))
    # The outputs' own laws were fitted too. For exact scores that adds just this much to the error.
    slopes *= np.sqrt(1 + partial_correlation(predictor) ** 2)
    covariance = inverse @ (evidence.scatter(slopes[:, None] * fit.matrix) + fit.precision) @ inverse
    variation = predictor - fit.coefficients[0]
    margin = _MARGIN * np.ptp(variation)
    reach = float(variation.min() - margin), float(variation.max() + margin)
    return Partial(Expansion(fit.terms, fit.coefficients), (covariance + covariance.T) / 2, reach)


def without_folds(partial: Partial, pair: Pair, basis: TensorBasis, weights: Array, folds: Array) -> list[Partial]:
    """The partial correlation without each fold, by one step of Newton's method. A fold is a row of flags."""
    terms, coefficients = partial.expansion.terms, partial.expansion.coefficients
    fit = _Fit(terms, basis.matrix(terms), np.eye(len(terms)) / _PRIOR_DEVIATION**2, coefficients)
    _, slopes, curvatures = pair.derivatives(fit.matrix @ coefficients)
    blind = []
    for is_hidden in folds:
        pull = fit.matrix.T @ (is_hidden * weights * slopes)
        step = np.linalg.solve(fit.information(~is_hidden * weights * curvatures), pull)
        step /= max(np.abs(fit.matrix @ step).max(), 1)
        blind.append(attrs.evolve(partial, expansion=Expansion(terms, coefficients - step)))
    return blind


def _maximised(fit: _Fit, pair: Pair, weights: Array) -> _Fit:
    """The posterior's peak, by Newton's method with steps that move no run's predictor by more than 1."""
    beta = fit.coefficients
    for _ in range(_NEWTON_STEPS):
        values, slopes, curvatures = pair.derivatives(fit.matrix @ beta)
        height = weights @ values - beta @ fit.precision @ beta / 2
        gradient = fit.matrix.T @ (weights * slopes) - fit.precision @ beta
        step = np.linalg.solve(fit.information(weights * curvatures), gradient)
        if gradient @ step < _LEAST_GAIN:
            break
        step /= max(np.abs(fit.matrix @ step).max(), 1)
        for tried in beta + step / 2 ** np.arange(_HALVINGS)[:, None]:
            if weights @ pair.log_likelihoods(fit.matrix @ tried) - tried @ fit.precision @ tried / 2 > height:
                beta = tried
                break
        else:
            break
    return attrs.evolve(fit, coefficients=beta)


def _with_next_terms(
    fit: _Fit, pair: Pair, basis: TensorBasis, are_categories: Array, evidence: Evidence
) -> _Fit | None:
    """The fit with the block of terms that shows most plainly, or None if chance could explain that one."""
    _, slopes, curvatures = pair.derivatives(fit.matrix @ fit.coefficients)
    weights = evidence.weights * np.maximum(curvatures, 0)
    weighted = weights[:, None] * fit.matrix
    projection = np.linalg.pinv(fit.matrix.T @ weighted) @ weighted.T
    tests = []
    for terms in _candidates(fit.terms, basis, are_categories):
        matrix = basis.matrix(terms)
        new = matrix - fit.matrix @ (projection @ matrix)
        information = np.sum(weights @ new**2)
        if information > _IN_THE_SPAN * np.sum(weights @ matrix**2):
            tests.append((evidence.chi_square(slopes[:, None] * new), terms, information))
    log_chances = stats.chi2.logsf([test[0] for test in tests], [len(test[1]) for test in tests])
    if not tests or log_chances.min() > np.log(_FALSE_ALARM / len(tests)):
        return None
    statistic, terms, information = tests[log_chances.argmin()]
    # The prior's variance is that under which the statistic is as large as expected.
    return fit.extended(terms, basis.matrix(terms), information / (statistic - len(terms)))


def _candidates(taken: Array, basis: TensorBasis, are_categories: Array) -> Iterator[Array]:
    """Blocks of terms: all the contrasts of a category, one degree of a number, or the product of two numbers."""
    unit = np.eye(len(are_categories), dtype=int)
    degrees = np.array([functions.degree for functions in basis.functions])
    blocks = [np.arange(1, degrees[i] + 1)[:, None] * unit[i] for i in np.flatnonzero(are_categories & (degrees > 0))]
    numbers = np.flatnonzero(~are_categories & (degrees > 0))
    blocks += [degree * unit[[i]] for i in numbers for degree in range(1, min(degrees[i], DEGREE) + 1)]
    crossed = numbers if len(numbers) <= _MOST_CROSSED else numbers[taken[:, numbers].any(axis=0)]
    blocks += [unit[[i]] + unit[[j]] for i, j in combinations(crossed, 2)]
    return (block for block in blocks if positions(block[:1], taken)[0] < 0)
