"""Finding the few of many features that tell of a target, by forward selection in a linear regression."""

import numpy as np
from scipy import stats

from glamkit.core.support.arrays import Array

_FALSE_ALARM = 0.01  # the chance of taking any of the candidates when none tells of the target
_LEAST_LEFT = 1e-10  # of a feature's or the target's variance; what is left below this share is rounding


def screened(known: Array, candidates: Array, target: Array, most: int) -> tuple[list[int], Array]:
    """The candidates that add to what the known features tell, the best first; and the target's residuals.

    The features are columns, and a constant is added to the known ones.
    """
    basis = _orthonormal(known)
    left, residuals = (own - own.mean(axis=0) for own in (candidates, target))
    least_sizes, least_error = _LEAST_LEFT * np.sum(left**2, axis=0), _LEAST_LEFT * residuals @ residuals
    left, residuals = (own - basis @ (basis.T @ own) for own in (left, residuals))
    taken: list[int] = []
    while len(taken) < most and (freedom := len(target) - basis.shape[1] - len(taken) - 2) > 0:
        sizes, error = np.sum(left**2, axis=0), residuals @ residuals
        gains = (residuals @ left) ** 2 / np.where(sizes > least_sizes, sizes, np.inf)
        best, by_chance = int(gains.argmax()), stats.f.isf(_FALSE_ALARM / len(gains), 1, freedom)
        if error <= least_error or gains[best] * freedom <= by_chance * max(error - gains[best], 0):
            break
        taken.append(best)
        direction = left[:, best] / np.sqrt(sizes[best])
        left, residuals = left - np.outer(direction, direction @ left), residuals - direction * (direction @ residuals)
    return taken, residuals


def _orthonormal(features: Array) -> Array:
    """A basis of what the features span beside a constant."""
    varying = features[:, np.ptp(features, axis=0) > 0]
    basis, sizes, _ = np.linalg.svd((varying - varying.mean(axis=0)) / varying.std(axis=0), full_matrices=False)
    return basis[:, sizes**2 > _LEAST_LEFT * len(features)]
