"""Expectation–maximisation for a mixture of normal regressions."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core import Data, Selector
from glamkit_mixture.layout import Array

# Every run has at least this density, so that an outlier neither drags a component nor claims one.
_LOG_BACKGROUND = np.log(1e-4)
_ODDS_PRECISION = 0.1  # a ridge that keeps the odds finite where an input separates the components
SPARE_RUNS = 5  # that a component needs beyond its number of terms
_SMOOTH_DEGREE = 4  # the highest of the scale and the odds


@attrs.frozen(eq=False)
class Terms:
    """The terms of each mean, of the common log standard deviation, and of the log-odds of components 2, 3, …"""

    means: Sequence[Array]
    scale: Array
    odds: Sequence[Array]

    def count(self) -> int:
        """The number of coefficients, with one ratio of scales for each further component."""
        return sum(map(len, [*self.means, self.scale, *self.odds])) + len(self.odds)


class NormalMixture:
    """A mixture's values at the runs, as EM improves them from a first sharing of the runs.

    Attributes:
        shares: How much of each run belongs to each component, of shape (K, n).
        means: The components' means, (K, n).
        log_sd: The log standard deviation of the first component, (n,).
        log_ratios: What each component adds to it, (K, 1).
        odds: The log-odds against the first component, (K, n).
    """

    def __init__(self, data: Data, shares: Array, terms: Terms, max_ratio: float) -> None:
        self._data, self.shares, self.terms = data, shares, terms
        self._reach = 0.8 * np.log(max_ratio)  # short of the bound, where the family's predictor is infinite
        self.means, self.odds = np.zeros((2, *shares.shape))
        self.log_sd, self.log_ratios = np.zeros(len(data.y)), np.zeros((len(shares), 1))
        self.log_likelihood = -np.inf

    @property
    def bic(self) -> float:
        """Half the Bayesian information criterion; infinite if a component has too few runs to stand on."""
        counts = self.shares @ np.minimum(self._data.weights, 1)
        if len(counts) > 1 and (counts < [len(terms) + SPARE_RUNS for terms in self.terms.means]).any():
            return np.inf
        return self.terms.count() * np.log(self._data.weights.sum()) / 2 - self.log_likelihood

    def improve(self, steps: int) -> "NormalMixture":
        """Take EM steps on the present terms, until one gains little."""
        data = self._data
        mean_bases, odds_bases = ([data.matrix(t) for t in each] for each in (self.terms.means, self.terms.odds))
        scale_basis = data.matrix(self.terms.scale)
        for step in range(steps):
            for j, basis in enumerate(mean_bases):
                self.means[j] = _fitted(basis, data.y, self._precisions(j))
            self._level_scales()
            self.log_sd = _fitted(scale_basis, *self._scale_regression())
            for j, basis in enumerate(odds_bases, 1):
                self.odds[j] = _fitted(basis, *self._odds_regression(j), ridge=_ODDS_PRECISION)
            before = self.log_likelihood
            self.share_runs()
            if step > 1 and abs(self.log_likelihood - before) < 0.02 + 2e-5 * len(data.y):
                break
        return self

    def reselect(self, selector: Selector) -> "NormalMixture":
        """Let the selector choose the terms of each regression anew."""

        def select(y: Array, weights: Array, max_degree: int | None = None) -> Array:
            relative = np.maximum(weights / weights.mean(), 1e-9)
            return selector.select(self._data.with_output(y, weights=relative, max_degree=max_degree)).expansion.terms

        self.terms = Terms(
            [self._trimmed(j, select(self._data.y, self._precisions(j))) for j in range(len(self.shares))],
            select(*self._scale_regression(), _SMOOTH_DEGREE),
            [select(*self._odds_regression(j), _SMOOTH_DEGREE) for j in range(1, len(self.shares))],
        )
        return self

    def residuals(self) -> Array:
        """Each run's distance from each mean, in standard deviations."""
        return (self._data.y - self.means) * np.exp(-self.log_sd - self.log_ratios)

    def _trimmed(self, j: int, terms: Array) -> Array:
        """Without the highest degrees that BIC rejects. A selector counts every run, not just the component's."""
        n_runs = self.shares[j] @ np.minimum(self._data.weights, 1)
        terms = terms[np.argsort(terms.sum(axis=1), kind="stable")][: 1 + int(n_runs / 5)]
        table = np.column_stack([self._data.matrix(terms), self._data.y]) * np.sqrt(self._precisions(j))[:, None]
        # The last column of R holds what each term in turn explains, and then the residual.
        left = np.cumsum(np.asarray(np.linalg.qr(table, mode="r"))[:0:-1, -1] ** 2)[::-1]
        criterion = n_runs * np.log(left + 1e-300) + np.arange(len(left)) * np.log(n_runs + 1)
        return terms[: 1 + criterion.argmin()]

    def _precisions(self, j: int) -> Array:
        relative = np.exp(-2 * np.clip(self.log_sd - self.log_sd.mean(), -6, 6))
        return self._data.weights * (self.shares[j] + 1e-12) * relative

    def _level_scales(self) -> None:
        """The exact step for each component's constant factor. A prior of one run pulls them together."""
        weights = self.shares * self._data.weights
        squares, counts = (weights * self.residuals() ** 2).sum(axis=1), weights.sum(axis=1)
        pooled = squares.sum() / (counts.sum() + 1e-12) + 1e-24
        levels = self.log_ratios + np.log((squares + pooled) / (counts + 1))[:, None] / 2
        self.log_sd = self.log_sd + levels[0]
        self.log_ratios = np.clip(levels - levels[0], -self._reach, self._reach)

    def _scale_regression(self) -> tuple[Array, Array]:
        """The working output and weights of a step of Fisher scoring."""
        claimed = self.shares.sum(axis=0) + 1e-12
        squares = (self.shares * self.residuals() ** 2).sum(axis=0) / claimed
        return np.clip(self.log_sd + (np.minimum(squares, 9) - 1) / 2, -30, 5), self._data.weights * claimed

    def _odds_regression(self, j: int) -> tuple[Array, Array]:
        claimed, weight = self.shares.sum(axis=0) + 1e-12, np.exp(self._log_weights()[j])
        curvature = np.maximum(weight * (1 - weight), 0.01)
        step = (self.shares[j] / claimed - weight) / curvature
        return self.odds[j] + step, self._data.weights * claimed * curvature

    def _log_weights(self) -> Array:
        shifted = self.odds - self.odds.max(axis=0)
        return shifted - np.log(np.exp(shifted).sum(axis=0))

    def share_runs(self) -> None:
        """The expectation step."""
        joint = self._log_weights() - self.residuals() ** 2 / 2 - self.log_sd - self.log_ratios
        densities = np.exp(np.clip(joint, -600, 600)) / np.sqrt(2 * np.pi)
        total = densities.sum(axis=0) + np.exp(_LOG_BACKGROUND)
        self.shares, self.log_likelihood = densities / total, float(self._data.weights @ np.log(total))


def _fitted(basis: Array, y: Array, weights: Array, ridge: float = 0.0) -> Array:
    weighted = basis.T * weights
    gram = weighted @ basis
    return basis @ np.linalg.solve(gram + np.diag(ridge + 1e-10 * np.diag(gram) + 1e-100), weighted @ y)
