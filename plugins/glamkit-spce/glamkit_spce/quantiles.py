"""Quantiles of normal mixtures, by Halley's method on the probit of the level, within a bracket."""

import numpy as np
from scipy import special

from glamkit_spce.latent import Array
from glamkit_spce.normals import Normals

_TOLERANCE = 1e-4  # of the last step, in a component's deviations and in the probit; the error left is about its cube
_MOST_STEPS = 200  # bisection alone would by then have used up a float's digits
_LEVELS_FOR_TABLE = 32  # for fewer, a table costs more than its good starts save
_PAST_THE_ENDS = np.array([1.0, 3.0, 9.0, 30.0])  # the table's knots beyond the outermost centre, in its deviations


def quantiles(normals: Normals, q: Array, from_above: bool) -> Array:
    """The outputs with these (r, v) probabilities below them, or above."""
    tails = np.minimum(q, 1 - q)
    signs = np.where((q > 0.5) == from_above, 1.0, -1.0)  # an upper tail is the lower tail of the mirrored law
    result = np.where(tails == 0, -np.inf, np.nan)
    for sign in (1.0, -1.0):
        rows, columns = np.nonzero((signs == sign) & (tails > 0))
        if len(rows):
            facing = Normals(sign * normals.centres, normals.sds, normals.weights)
            probits = special.ndtri(tails[rows, columns])
            guess = _from_table if len(rows) >= _LEVELS_FOR_TABLE * len(q) else _from_moments
            result[rows, columns] = _solved(facing, rows, probits, guess(facing, rows, probits))
    return signs * result


def _from_moments(normals: Normals, rows: Array, probits: Array) -> Array:
    """The quantiles of normal laws with the same means and variances."""
    means = normals.centres @ normals.weights
    variances = ((normals.centres - means[:, None]) ** 2 + normals.sds**2) @ normals.weights
    return means[rows] + np.sqrt(variances)[rows] * probits


def _from_table(normals: Normals, rows: Array, probits: Array) -> Array:
    """Cubic interpolation between the exact levels of the centres."""
    beyond = (normals.centres[..., None] - normals.sds[..., None] * _PAST_THE_ENDS).min(axis=1)
    knots = np.sort(np.hstack([beyond, normals.centres]), axis=1)
    table, slopes, _ = normals.probit(knots)
    right = np.clip(np.sum(table[rows] < probits[:, None], axis=1), 1, knots.shape[1] - 1)
    ends = rows, np.array([right - 1, right])
    (low, high), (start, end) = knots[ends], table[ends]
    share = (probits - start) / (end - start)
    # Slopes of over three times the chord's, as in a gap between modes, would make the cubic overshoot.
    first, last = np.minimum((end - start) / (high - low) / slopes[ends], 3) - 1
    return low + (high - low) * (share + share * (1 - share) * (first * (1 - share) - last * share))


def _solved(normals: Normals, rows: Array, probits: Array, guess: Array) -> Array:
    """The quantile of law `rows[i]` at the level Φ(probits[i]) ≤ ½. It lies among those of the components."""
    centres, sds = normals.centres[rows], normals.sds[rows]
    own = centres + sds * probits[:, None]
    lower, upper, narrowest = own.min(axis=1), own.max(axis=1), sds.min(axis=1)
    y, last_step = np.clip(np.nan_to_num(guess), lower, upper), upper - lower
    result, open_ = np.empty(len(y)), np.arange(len(y))
    for _ in range(_MOST_STEPS):
        probit, slope, bend = (part[:, 0] for part in Normals(centres, sds, normals.weights).probit(y[:, None]))
        error = probit - probits
        lower, upper = np.where(error < 0, y, lower), np.where(error < 0, upper, y)
        step = error / slope / np.clip(1 - error / slope * bend / 2, 0.5, 2)
        is_close = (np.abs(step) < _TOLERANCE * narrowest) & (np.abs(error) < _TOLERANCE)
        is_useful = (y - step > lower) & (y - step < upper) & (np.abs(step) < last_step / 2)
        moved = np.where(is_close | is_useful, y - step, lower / 2 + upper / 2)
        result[open_] = moved
        is_open = ~is_close & (moved > lower) & (moved < upper)
        if not is_open.any():
            break
        state = open_, centres, sds, narrowest, probits, lower, upper, moved, np.abs(moved - y)
        open_, centres, sds, narrowest, probits, lower, upper, y, last_step = (part[is_open] for part in state)
    return result
