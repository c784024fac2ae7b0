"""The likelihood of runs of which some are known only to lie in an interval."""

import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import NORMAL_IQR, Distribution
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.family import Family
from glamkit.core.support.arrays import BLOCK, Array

_FAR = 8.0  # normal scores beyond it add nothing but underflow
_LEAST_SHARE = 1e-6  # so that a run deep inside its interval still has a defined leverage
_INSIDE = 1e-9  # keeps a drawn level from 0 and 1, whose quantiles may be infinite
_NARROWEST = 1e-3  # in normal scores; the variance in a narrower interval is lost to rounding


def run_derivatives(family: Family, data: Data, predictors: Array) -> tuple[Array, Array, Array]:
    """Each run's log-likelihood, with its gradient and Hessian in the predictors."""
    if data.intervals is None:
        return family.derivatives(data.y, predictors)
    k, n = predictors.shape
    totals = np.empty(n), np.empty((k, n)), np.empty((k, k, n))
    lower, upper = data.intervals
    exact, vague = np.flatnonzero(lower == upper), np.flatnonzero(lower != upper)
    parts = [(exact, family.derivatives(data.y[exact], predictors[:, exact]))] if exact.size else []
    for start in range(0, len(vague), BLOCK):
        runs = vague[start : start + BLOCK]
        parts.append((runs, family.interval_derivatives(lower[runs], upper[runs], predictors[:, runs])))
    for runs, terms in parts:
        for total, term in zip(totals, terms, strict=True):
            total[..., runs] = term
    return totals


def nearest_outputs(family: Family, data: Data, predictors: Array) -> Array:
    """For each run, the point of its interval that is nearest to the middle of its law. The support must hold it."""
    if data.intervals is None:
        return data.y
    return np.clip(family.law(predictors).median(), *data.intervals)


def information_share(family: Family, intervals: Array, predictors: Array) -> Array:
    """1 − Var(Z | its interval) for each run's normal score Z: what the run keeps of an exact one's information.

    For a normal law that is the curvature of its log-likelihood in the mean.
    """
    share = np.ones(intervals.shape[1])
    vague = np.flatnonzero(intervals[0] != intervals[1])
    first, median, third = family.law(predictors[:, vague]).ppf(np.array([[0.25], [0.5], [0.75]]))
    with np.errstate(all="ignore"):
        ends = np.nan_to_num((intervals[:, vague] - median) * NORMAL_IQR / (third - first))
    # Mirrored into the lower half, where the cdf keeps its digits.
    lower, upper = np.where(ends[0] > -ends[1], -ends[::-1], ends)
    upper = np.clip(upper, -_FAR, _FAR)
    lower = np.clip(lower, -2 * _FAR, upper - _NARROWEST)
    mass = np.sqrt(2 * np.pi) * (special.ndtr(upper) - special.ndtr(lower))
    at_lower, at_upper = np.exp(-(lower**2) / 2) / mass, np.exp(-(upper**2) / 2) / mass
    share[vague] = np.clip(upper * at_upper - lower * at_lower + (at_lower - at_upper) ** 2, _LEAST_SHARE, 1)
    return share


def imputed(law: Distribution, data: Data, chances: Array | float) -> Array:
    """y, with each inexact run put at the level `chances` of its law within its interval."""
    if data.intervals is None:
        return data.y
    lower, upper = data.intervals
    below, within = law.cdf(lower), law.cdf(upper)
    drawn = law.ppf(np.clip(below + chances * (within - below), _INSIDE, 1 - _INSIDE))
    return np.where((drawn > lower) & (drawn < upper), drawn, data.y)


def levels_of_runs(law: Distribution, y: Array, censored: Array | None) -> tuple[Array, Array]:
    """The two levels of its law between which each run lies: P(Y < y) and P(Y ≤ y), or 0 or 1 where it is censored."""
    upper = law.cdf(y)
    lower = np.maximum(upper - law.pmf(y), 0)
    if censored is None:
        return lower, upper
    return np.where(censored < 0, 0.0, lower), np.where(censored > 0, 1.0, upper)


def drawn_levels(law: Distribution, y: Array, censored: Array | None, rng: np.random.Generator) -> Array:
    """The randomised PIT: for each run, a level drawn between the two of `levels_of_runs`."""
    lower, upper = levels_of_runs(law, y, censored)
    return lower + rng.random(y.shape) * (upper - lower)


def log_likelihoods(law: Distribution, y: Array, censored: Array | None) -> Array:
    """The log of each run's density or mass, or of the probability of its side if it is censored."""
    values = np.array(law.logpdf(y))
    if censored is None:
        return values
    with np.errstate(divide="ignore"):
        return np.select([censored < 0, censored > 0], [np.log(law.cdf(y)), np.log(law.sf(y) + law.pmf(y))], values)
