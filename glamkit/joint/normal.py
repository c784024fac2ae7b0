"""The probabilities of normal variables in intervals and, if they are correlated, in boxes, far into the tails.

Two variables have a closed form. More, and small probabilities, take Genz's (1992) separation of variables on fixed
Sobol' points, with Botev's (2017) minimax tilting, which keeps the relative error small however far out the box lies.
"""

from functools import cache

import numpy as np
from scipy import special
from scipy.stats import qmc

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.support.arrays import Array

FARTHEST = 37.0  # the last normal score whose tail a float holds
NARROW = 0.02  # in deviations: an interval that is narrower is as good as its middle
_COARSE_TAIL = 1e-6  # below it, 1 − cdf has lost too many digits

LEAST_RECTANGLE = 1e-10  # the closed form is good to about 1e-16, so a smaller probability has too few digits
_OFF_ZERO = 1e-100  # Owen's formula divides by each limit
_VALUES_AT_ONCE = 2**16  # boxes × points
_NEWTON_STEPS, _HALVINGS = 50, 20
_SOLVED = 1e-3  # any tilt gives the right probability on average, so this need not be tight


def score_above(law: Distribution, y: Array) -> Array:
    """Φ⁻¹(P(Y ≤ y))."""
    return _scores(law, y, np.zeros(()))[1]


def score_ends(law: Distribution, y: Array) -> Array:
    """The two normal scores between which each y lies, along a new first axis. They differ only at a point mass."""
    return _scores(law, y, law.pmf(y))


def _scores(law: Distribution, y: Array, mass: Array) -> Array:
    level = law.cdf(y)
    ends = special.ndtri(np.clip([level - mass, level], 0, 1))
    is_high = level > 1 - _COARSE_TAIL
    if not np.any(is_high):
        return ends
    tail = law.sf(y)
    from_above = -special.ndtri(np.clip([tail + mass, tail], 0, 1))
    return np.where(is_high & (ends > 0), from_above, ends)


def within(ends: Array, far: float) -> Array:
    """The intervals, with those that lie wholly beyond ±far brought back to it."""
    reaching = [np.minimum(ends[0], far), np.maximum(ends[1], -far)]
    return np.where(ends[0] == ends[1], np.clip(ends, -far, far), reaching)


def mirrored(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The intervals turned into the lower half, where the cdf keeps its digits; and −1 for those that were turned."""
    is_turned = lower > -upper
    return np.where(is_turned, -upper, lower), np.where(is_turned, -lower, upper), np.where(is_turned, -1.0, 1.0)


def log_mass(lower: Array, upper: Array) -> Array:
    """log P(lower < Z ≤ upper)."""
    lower, upper, _ = mirrored(lower, upper)
    log_below = special.log_ndtr(upper)
    return log_below + np.log(-np.expm1(special.log_ndtr(lower) - log_below))


def truncated_quantile(lower: Array, upper: Array, level: Array) -> tuple[Array, Array]:
    """The quantile of Z within each interval, and the interval's `log_mass`."""
    lower, upper, sign = mirrored(lower, upper)
    log_below = special.log_ndtr(upper)
    share = -np.expm1(special.log_ndtr(lower) - log_below)
    from_upper = np.where(sign > 0, 1 - level, level)
    return sign * special.ndtri_exp(log_below + np.log1p(-share * from_upper)), log_below + np.log(share)


def truncated_moments(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The mean and the variance of Z within each interval, which may be a point."""
    with np.errstate(all="ignore"):
        a, b, sign = mirrored(lower, upper)
        share = -np.expm1(special.log_ndtr(a) - special.log_ndtr(b))
        at_b = np.sqrt(2 / np.pi) / special.erfcx(-b / np.sqrt(2)) / share  # the truncated density
        at_a = np.where(np.isfinite(a), at_b * np.exp((b - a) * (b + a) / 2), 0)
        mean = at_a - at_b
        variance = 1 + np.nan_to_num(a) * at_a - np.nan_to_num(b) * at_b - mean**2
        is_point = (b - a) * np.maximum(np.abs(b), 1) < NARROW
        mean = np.where(is_point, (a + b) / 2, mean)
        variance = np.where(is_point, (b - a) ** 2 / 12, variance)
    return sign * mean, np.clip(variance, 0, 1)


def log_box(lower: Array, upper: Array, covariance: Array, n_points: int) -> Array:
    """log P(lower < Z ≤ upper) for (n, d) ends and (n, d, d) covariances, where Z has mean 0."""
    deviations = np.sqrt(np.einsum("nii->ni", covariance))
    lower, upper = lower / deviations, upper / deviations
    correlation = covariance / deviations[:, :, None] / deviations[:, None, :]
    result = np.full(len(lower), -np.inf)
    left = np.flatnonzero((lower < upper).all(axis=1))
    with np.errstate(all="ignore"):
        if lower.shape[1] == 1:
            result[left] = log_mass(lower[left, 0], upper[left, 0])
            return result
        if lower.shape[1] == 2:
            first, second = np.stack([lower[left].T, upper[left].T], axis=1)
            closed = rectangle(first, second, correlation[left, 0, 1])
            result[left] = np.log(closed)
            left = left[closed < LEAST_RECTANGLE]
        at_once = max(_VALUES_AT_ONCE // n_points, 1)
        for start in range(0, len(left), at_once):
            rows = left[start : start + at_once]
            result[rows] = _integrated(lower[rows], upper[rows], correlation[rows], n_points)
    return np.minimum(result, 0)


def rectangle(first: Array, second: Array, rho: Array) -> Array:
    """The probability that two standard normal variables lie between their (2, n) ends."""
    a, b, first_sign = mirrored(*first)
    c, d, second_sign = mirrored(*second)
    rho = rho * first_sign * second_sign
    total = np.zeros(len(rho))
    for h, k, sign in ((b, d, 1), (a, d, -1), (b, c, -1), (a, c, 1)):
        rows = (h > -FARTHEST) & (k > -FARTHEST)
        total[rows] += sign * _corner(h[rows], k[rows], rho[rows])
    return np.maximum(total, 0)


def _corner(h: Array, k: Array, rho: Array) -> Array:
    """P(Z₁ ≤ h, Z₂ ≤ k), by Owen's T function."""
    h, k = (np.where(end == 0, _OFF_ZERO, np.minimum(end, FARTHEST)) for end in (h, k))
    root = np.sqrt((1 - rho) * (1 + rho))
    wedges = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    return (special.ndtr(h) + special.ndtr(k) - (h * k < 0)) / 2 - wedges


def _integrated(lower: Array, upper: Array, correlation: Array, n_points: int) -> Array:
    """Draw each variable within its ends, given those before it, and average the weights of the draws."""
    lower, upper, root = _tightest_first(lower, upper, correlation)
    diagonal = np.einsum("nii->ni", root)
    lower, upper, root = lower / diagonal, upper / diagonal, root / diagonal[:, :, None]
    tilts = _tilts(lower, upper, root)
    n, d = lower.shape
    draws, log_weights = np.zeros((n, d, n_points)), np.zeros((n, n_points))
    for j, levels in enumerate(_points(d, n_points)):
        tilt = tilts[:, j, None]
        shift = tilt + np.einsum("ni,nip->np", root[:, j, :j], draws[:, :j]) if j else tilt
        drawn, log_share = truncated_quantile(lower[:, j, None] - shift, upper[:, j, None] - shift, levels)
        draws[:, j] = tilt + drawn
        log_weights += log_share - tilt * (drawn + tilt / 2)
    return special.logsumexp(np.where(np.isnan(log_weights), -np.inf, log_weights), axis=1) - np.log(n_points)


def _tightest_first(lower: Array, upper: Array, correlation: Array) -> tuple[Array, Array, Array]:
    """The ends and the Cholesky factor, with each variable the least likely to be inside given those before it."""
    n, d = lower.shape
    rows, order = np.arange(n), np.empty((n, d), int)
    mean, left, root = np.zeros((n, d)), correlation, np.zeros((n, d, d))
    is_taken = np.zeros((n, d), bool)
    for j in range(d):
        deviations = np.sqrt(np.einsum("nii->ni", left))
        ends = (np.array([lower, upper]) - mean) / deviations
        order[:, j] = taken = np.where(is_taken, np.inf, log_mass(*ends)).argmin(axis=1)
        column = np.where(is_taken, 0, left[rows, taken] / deviations[rows, taken, None])
        mean = mean + column * truncated_moments(*ends[:, rows, taken])[0][:, None]
        left = left - column[:, :, None] * column[:, None, :]
        root[:, :, j], is_taken[rows, taken] = column, True
    return lower[rows[:, None], order], upper[rows[:, None], order], root[rows[:, None], order]


def _tilts(lower: Array, upper: Array, root: Array) -> Array:
    """The means to draw about, for a factor L with a unit diagonal: (L − I)ᵀ m, where t = (L Lᵀ − I) m.

    Here m is the mean of a standard normal variable between the ends less t. Newton's method finds t.
    """
    identity = np.eye(lower.shape[1])
    coupling = root @ root.transpose(0, 2, 1) - identity
    scale = np.sqrt(np.einsum("nij,nij->ni", root, root))

    def misfit(rows: Array, t: Array) -> tuple[Array, Array, Array]:
        means, variances = truncated_moments(lower[rows] - t, upper[rows] - t)
        residual = t - np.einsum("nij,nj->ni", coupling[rows], means)
        return np.linalg.norm(residual / scale[rows], axis=1), residual, variances

    t, rows = np.zeros(lower.shape), np.arange(len(lower))
    for _ in range(_NEWTON_STEPS):
        size, residual, variances = misfit(rows, t[rows])
        step = np.linalg.solve(identity + coupling[rows] * (1 - variances[:, None, :]), residual[..., None])[..., 0]
        tried = t[rows] - step
        for _ in range(_HALVINGS):
            is_better = misfit(rows, tried)[0] < size
            if (is_better | (size < _SOLVED)).all():
                break
            tried[~is_better] = (tried + t[rows])[~is_better] / 2
        t[rows[is_better]] = tried[is_better]
        rows = rows[is_better & (size > _SOLVED)]
        if not rows.size:
            break
    return np.einsum("nji,nj->ni", root - identity, truncated_moments(lower - t, upper - t)[0])


@cache
def _points(dimension: int, count: int) -> Array:
    return qmc.Sobol(dimension, bits=52, rng=np.random.default_rng(0)).random(count).T
