"""Feasible generalized least squares: the mean and the log-variance, fitted in turn; plainly, or robustly."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, shifted
from glamkit.core.fitting.contracts import Initializer, Selector
from glamkit.core.fitting.data import Data, stride_for
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.outliers import fenced
from glamkit.core.support.arrays import Array
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import between
from glamkit.initializers.moments import log_squares, precision_weights, start_from_moments

_CLIP = 3.0  # residuals count up to this many standard deviations
_SOFTENING = 0.3


@attrs.frozen(kw_only=True)
class FGLS(Initializer):
    """Alternate between least squares of the log squared residuals and weighted least squares of y.

    The selector chooses the terms of the mean, and those of the variance, once.

    Attributes:
        rounds: How often to alternate.
        variance_degree: The highest degree of the log-variance.
    """

    rounds: int = attrs.field(default=10, validator=between(1, 1000, whole=True))
    variance_degree: int = attrs.field(default=5, validator=between(0, MAX_DEGREE, whole=True))

    def initialize(self, data: Data, family: Family, selector: Selector) -> Sequence[Expansion]:
        mean = selector.select(data).expansion
        terms = selector.select(self._variance_data(data, mean)).expansion.terms
        for _ in range(self.rounds):
            log_variance = self._variance_data(data, mean).regress(terms)
            mean = _reweighted(data, mean, log_variance)
        return start_from_moments(data, family, mean, log_variance)

    def _variance_data(self, data: Data, mean: Expansion) -> Data:
        return data.with_output(log_squares(data.y - data.values(mean)), max_degree=self.variance_degree)


@attrs.frozen(kw_only=True)
class ModifiedFGLS(FGLS):
    """FGLS that selects the variance's terms anew in each round, and keeps the round of least error."""

    def initialize(self, data: Data, family: Family, selector: Selector) -> Sequence[Expansion]:
        mean = selector.select(data).expansion
        rounds = []
        for _ in range(self.rounds):
            variance = selector.select(self._variance_data(data, mean))
            mean = _reweighted(data, mean, variance.expansion)
            rounds.append((round(variance.error, 9), mean, variance.expansion))
        _, mean, log_variance = min(rounds, key=lambda entry: entry[0])
        return start_from_moments(data, family, mean, log_variance)


def _reweighted(data: Data, mean: Expansion, log_variance: Expansion) -> Expansion:
    return data.with_output(data.y, weights=precision_weights(data, log_variance)).regress(mean.terms)


@attrs.frozen(kw_only=True)
class RobustFGLS(Initializer):
    """Select the mean and the log-variance in turn, on residuals that are clipped at three standard deviations.

    Attributes:
        rounds: How often each is selected.
        variance_degree: The highest degree of the log-variance.
    """

    rounds: int = attrs.field(default=2, validator=between(1, 1000, whole=True))
    variance_degree: int = attrs.field(default=5, validator=between(0, MAX_DEGREE, whole=True))

    def initialize(self, data: Data, family: Family, selector: Selector) -> Sequence[Expansion]:
        if (stride := stride_for(data)) > 1:  # a start needs only so many sites
            data = data.subset(data.sites % stride == 0)
        weighted = data.with_output(fenced(data.y))
        sd = np.ones(len(data.y))
        for _ in range(self.rounds):
            mean = selector.select(weighted).expansion
            fitted = data.values(mean)
            log_variance = self._log_variance(data, data.y - fitted, sd, selector)
            sd = np.exp(np.clip(data.values(log_variance), -200, 200) / 2)
            clipped = fitted + np.clip(data.y - fitted, -_CLIP * sd, _CLIP * sd)
            weighted = data.with_output(clipped, weights=precision_weights(data, log_variance))
        return start_from_moments(data, family, weighted.regress(mean.terms), log_variance)

    def _log_variance(self, data: Data, residuals: Array, sd: Array, selector: Selector) -> Expansion:
        """Regress log(r² + a share of the variance), which is far less noisy than log r²; then set the level."""
        typical = sd * _robust_sd(residuals / sd)
        observed = np.log(residuals**2 + (_SOFTENING * typical) ** 2)
        shape = selector.select(data.with_output(observed, max_degree=self.variance_degree)).expansion
        level = 2 * np.log(_robust_sd(residuals * np.exp(-np.clip(data.values(shape), -200, 200) / 2)))
        return shifted(shape, level)


def _robust_sd(residuals: Array) -> float:
    """The standard deviation of a normal law with the same 80th percentile of the absolute value."""
    return max(float(np.quantile(np.abs(residuals), 0.8)) / 1.2816, 1e-12)
