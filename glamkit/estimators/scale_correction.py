"""The correction of the scale for what the location's fit takes out of the residuals.

A fitted location absorbs the share `leverage` of a run's squared residual. Pulling the law wider by
that much, as restricted maximum likelihood does, keeps the scale from collapsing under many terms.
"""

import numpy as np

from glamkit.core.fitting.data import Data, stride_for
from glamkit.core.fitting.family import has_role, scale_powers
from glamkit.core.fitting.likelihood import Likelihood, Penalty
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.linalg import inverse_root
from glamkit.estimators.descent import descend

_NO_INFORMATION = 1e-8  # on the log of the width; any less is rounding


def leverages(likelihood: Likelihood, expected: Array, covariance: Array, stride: int = 1) -> Array:
    """The variance of each run's fitted location over that of its noise, given each run's information."""
    total = np.zeros(expected.shape[-1])
    for block in np.flatnonzero(has_role(likelihood.family, "location")).tolist():
        total += likelihood.regressors.covariance(covariance, block, block, stride) * expected[block, block]
    return total


def absorbed(data: Data, leverage: Array) -> Array:
    """The share of each squared residual that is lost. Copies of a site's only run are all absorbed at once."""
    alone = np.bincount(data.sites)[data.sites] == 1
    return np.minimum(leverage * np.where(alone, np.maximum(data.weights, 1), 1), 1)


def pull(likelihood: Likelihood, expected: Array, share: Array) -> Array:
    """The gradient to add to the log-likelihood's for the lost `share` of each run."""
    family = likelihood.family
    powers = scale_powers(family)
    # The locations are free to follow. Were their part of the pull just dropped, the rest would drive a shape that
    # can stand in for a location along that ridge, without end.
    for block in np.flatnonzero(has_role(family, "location")):
        expected = expected - expected[:, block, None] * expected[block] / np.maximum(expected[block, block], TINY)
    # Along the direction that only widens the law, scaled so that the log of its width feels exactly `share`.
    along = np.einsum("ijn,j->in", expected, powers)
    on_width = powers @ along
    scores = np.divide(along * share, on_width, out=np.zeros_like(along), where=on_width > _NO_INFORMATION)
    return likelihood.regressors.gradient(scores)


def anchored(likelihood: Likelihood, x: Array, penalty: Penalty) -> Likelihood:
    """The likelihood under `penalty`, with scales and shapes held near x at the runs of high leverage.

    The pull is exact at x alone. Where a scale shrinks further, leverage grows and the true correction with it;
    without this curvature an optimizer could collapse the scale onto a run that the location interpolates.
    """
    family, stride = likelihood.family, stride_for(likelihood.data)
    expected = likelihood.run_information(x)
    root = inverse_root(likelihood.regressors.hessian(expected, stride) + penalty.precision)
    share = absorbed(likelihood.data, leverages(likelihood, expected, root @ root.T, stride))
    free = ~has_role(family, "location")
    precision = penalty.precision + likelihood.regressors.hessian(
        expected * share * np.outer(free, free)[..., None], stride
    )
    root = inverse_root(precision)
    centre = x + root @ ((penalty.precision @ (penalty.centre - x)) @ root)
    return likelihood.with_penalty(Penalty(centre, precision))


def corrected_for_new_runs(
    likelihood: Likelihood, x: Array, penalty: Penalty, covariance: Array
) -> tuple[Likelihood, Array, Penalty]:
    """Move a fit towards other runs, such as a resample, and correct its scale for their leverages.

    `penalty` already holds the correction for the old runs, whose leverages follow from `covariance`.
    """
    precision = np.diag(penalty.precision)
    expected = likelihood.run_information(x)
    already = np.minimum(leverages(likelihood, expected, covariance), 1)
    for _ in range(10):
        expected = likelihood.run_information(x)
        information = likelihood.regressors.hessian(expected)
        root = inverse_root(information + penalty.precision)
        share = absorbed(likelihood.data, leverages(likelihood, expected, root @ root.T))
        shift = np.divide(pull(likelihood, expected, share - already), precision, out=0 * x, where=precision > 0)
        corrected = Penalty(penalty.centre + shift, penalty.precision)
        likelihood = likelihood.with_penalty(corrected)
        x, gain = descend(likelihood, x, information, root)
        if gain < 0.5:
            break
    return anchored(likelihood, x, corrected), x, corrected
