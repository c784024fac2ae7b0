"""The density of a Gaussian copula, where some scores are known only within intervals."""

import numpy as np

from glamkit.core.support.arrays import Array
from glamkit.joint.boxes import log_box
from glamkit.joint.normal import NARROW, log_mass

_POINTS = 128  # of an integral over three or more intervals


def log_copula(ends: Array, correlation: Array) -> Array:
    """log(joint density / product of the outputs' own), for the (2, n, k) ends of scores and (n, k, k) correlations."""
    widths = ends[1] - ends[0]
    is_vague = widths > 0
    if is_vague.any():
        given_the_others = np.einsum("nii->ni", np.linalg.inv(correlation)) ** -0.5
        is_vague = widths > NARROW * given_the_others
    patterns = is_vague @ 2 ** np.arange(is_vague.shape[1], dtype=np.int64)
    values = np.empty(len(patterns))
    for pattern in np.unique(patterns):
        rows = np.flatnonzero(patterns == pattern)
        order = np.argsort(is_vague[rows[0]], kind="stable")
        root = np.linalg.cholesky(correlation[np.ix_(rows, order, order)])
        values[rows] = _exact_ones_first(ends[:, rows][:, :, order], root, int(np.sum(~is_vague[rows[0]])))
    return values


def _exact_ones_first(ends: Array, root: Array, n_exact: int) -> Array:
    """The density of the exact scores times the probability of the intervals given them, over the same without ρ."""
    values, mean = np.zeros(len(root)), np.zeros(root.shape[:2])
    for j in range(n_exact):
        score = ends[:, :, j].mean(axis=0)
        innovation = (score - mean[:, j]) / root[:, j, j]
        values += (score**2 - innovation**2) / 2 - np.log(root[:, j, j])
        mean += root[:, :, j] * innovation[:, None]
    if n_exact == root.shape[1]:
        return values
    intervals, rest = ends[:, :, n_exact:], root[:, n_exact:, n_exact:]
    lower, upper = intervals - mean[:, n_exact:]
    return values + log_box(lower, upper, rest @ rest.transpose(0, 2, 1), _POINTS) - log_mass(*intervals).sum(axis=1)
