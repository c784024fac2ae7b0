"""How much the runs count: by their weights, and by their groups where they share noise."""

import attrs
import numpy as np

from glamkit.core.support.arrays import Array, are_counts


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
