"""The runs as a fit uses them."""

import attrs
import numpy as np

import glamkit as gk
from glamkit.core import Runs
from glamkit_spce.latent import Array

_LEAST_RUNS = 5  # effective ones; a mean and a spread take two
_SITES_A_FOLD = 10  # with fewer, leaving whole sites out would test extrapolation,
_FEW_REPLICATIONS = 3  # but so would leaving rows out, if a site has no more than these


@attrs.frozen(eq=False)
class Sample:
    """Points, outputs, how many runs each row counts for, and labels 0, 1, … that are equal for equal points."""

    points: Array
    y: Array
    weights: Array
    sites: Array

    @classmethod
    def of(cls, runs: Runs) -> "Sample":
        """Whole weights are counts, in units of their common divisor. Others add up to the effective number of runs."""
        weights = runs.weights
        if (weights == np.round(weights)).all() and weights.max() < 2**53:
            weights = weights / np.gcd.reduce(weights.astype(np.int64))
        else:
            weights = weights / weights.max()
            weights = weights / np.average(weights, weights=weights)
        if weights.sum() < _LEAST_RUNS:
            raise gk.DataError(
                f"The weights are so unequal that the runs count as {weights.sum():.2g}, which is too few."
            )
        return cls(runs.X, runs.y, weights, np.unique(runs.X, axis=0, return_inverse=True)[1].ravel())

    @property
    def n_sites(self) -> int:
        return int(self.sites.max()) + 1

    def folds(self, count: int, rng: np.random.Generator) -> list[Array]:
        """For each fold, a mask of its rows. Replications stay together unless there are many, at few sites."""
        is_by_site = self.n_sites >= min(_SITES_A_FOLD * count, len(self.y) / _FEW_REPLICATIONS)
        labels = self.sites if is_by_site else np.arange(len(self.y))
        dealt = rng.permutation(labels.max() + 1)[labels] % count
        return [dealt == fold for fold in range(dealt.max() + 1)]
