"""Feasible generalized least squares: the mean and the log-variance, fitted in turn."""

from collections.abc import Sequence

import attrs

from glamkit.core.expansions.expansion import Expansion
from glamkit.core.fitting.contracts import Initializer, Selector
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.family import Family
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import between
from glamkit.initializers.moments import log_squares, precision_weights, start_from_moments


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
