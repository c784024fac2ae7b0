"""The likelihood of an observed curve under a law of each next change.

It is the product over the steps if every value is known exactly. With gaps or noise, a particle filter follows some
paths that the curve may have taken. All points get the same random numbers, so that its error changes slowly with them.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from glamkit.core.fitting.network_layers import Parts
from glamkit.core.support.arrays import TINY, Array
from glamkit.curves.scale import warped_interval
from glamkit.curves.stepping import Path, Stepping

PARTICLES = 24
_MOST_PATHS = 4096  # at a time, so that the hidden layers stay in the cache
_SURPRISE, _WIDE = 1e-4, 4.0  # the chance of a change from a law so many times wider, so that no one step rules alone
_IMPOSSIBLE = 1e-12  # stands for the chance of leaving a value that is certain
_LATTICE = np.array([0.7548776662, 0.5698402910])  # its multiples fill the unit square evenly (the plastic number's)

NextParts = Callable[[Path, int], Parts]


def n_particles(observed: Array, noise: Array) -> int:
    """One will do if nothing is hidden before the last observed time."""
    is_seen = ~np.isnan(observed)
    return PARTICLES if noise[is_seen].any() or (np.diff(is_seen.astype(int)) > 0).any() else 1


def log_likelihoods(
    stepping: Stepping, parts_at: Callable[[Array], NextParts], points: Array, observed: Array, noise: Array, seed: int
) -> Array:
    """One for each point, up to a constant. `observed` has one curve, or one for each point."""
    curves = np.broadcast_to(observed, (len(points), len(noise)))
    count = n_particles(curves[0], noise)
    logs = []
    for rows in np.array_split(np.arange(len(points)), 1 + len(points) * count // _MOST_PATHS):
        copies = points[rows].repeat(count, axis=0)
        logs.append(_filtered(stepping, parts_at(copies), copies, curves[rows], noise, np.random.default_rng(seed)))
    return np.concatenate(logs)


def _filtered(
    stepping: Stepping, next_parts: NextParts, points: Array, curves: Array, noise: Array, rng: np.random.Generator
) -> Array:
    count, path, total = len(points) // len(curves), stepping.start(len(points)), np.zeros(len(curves))
    for index in range(np.flatnonzero(~np.isnan(curves[0]))[-1] + 1):
        seen, sd, shift = curves[:, index].repeat(count), noise[index], rng.random(3)
        parts, settled = _with_surprises(next_parts(path, index)), stepping.settled(path, index, points)
        if np.isnan(seen[0]) or sd:
            uniforms = np.tile((np.arange(count)[:, None] * _LATTICE + shift[:2]) % 1, (len(curves), 1)).T
            values, logs = _guided_step(stepping, path, index, parts, seen, sd, uniforms)
            values, logs = np.where(np.isnan(settled), values, settled), np.where(np.isnan(settled), logs, 0)
            logs += 0 if np.isnan(seen[0]) else -0.5 * ((seen - values) / sd) ** 2
        else:
            chances = _chances(parts, stepping.changes_for(path, index, seen))
            values, logs = seen, np.log(np.where(np.isnan(settled), chances, np.isclose(seen, settled)) + _IMPOSSIBLE)
        path, logs = stepping.after(path, index, values), logs.reshape(-1, count)
        greatest = logs.max(axis=1, keepdims=True)
        weights = np.exp(logs - greatest)
        total += greatest[:, 0] + np.log(weights.mean(axis=1))
        if count > 1:
            path = path.take(_resampled(weights, path.level.reshape(-1, count), shift[2]))
    return total


def _with_surprises(parts: Parts) -> Parts:
    weights = np.exp(parts.log_weights)
    mean = np.sum(weights * parts.locations, axis=0)
    deviation = np.sqrt(np.sum(weights * (parts.scales**2 + (parts.locations - mean) ** 2), axis=0))
    wide = Parts(np.full(len(mean), np.log(_SURPRISE)), mean, _WIDE * deviation, deviation)
    return Parts(*(np.vstack(rows, dtype=float) for rows in zip(parts, wide, strict=True)))


def _chances(parts: Parts, ends: Array) -> Array:
    lower, upper = (ends[:, None] - parts.locations) / parts.scales
    side = np.where(lower > 0, -1, 1)  # far in the upper tail, the cdf has no digits left
    return np.sum(np.exp(parts.log_weights) * np.abs(special.ndtr(side * upper) - special.ndtr(side * lower)), axis=0)


def _guided_step(
    stepping: Stepping, path: Path, index: int, parts: Parts, seen: Array, sd: float, uniforms: Array
) -> tuple[Array, Array]:
    """Next values that are drawn towards what was seen, as by Kalman's filter; and the log weights that undo this."""
    level, width = warped_interval(stepping.warp, stepping.observation, seen, sd)
    is_guided = np.isfinite(width) & (level > -np.inf)
    target = np.where(is_guided, (level - path.level) / stepping.usual_changes[index], 0)
    precision = np.where(is_guided, (stepping.usual_changes[index] / width) ** 2, 0)
    shrinking = 1 / (1 + precision * parts.scales**2)
    logs = parts.log_weights + 0.5 * (np.log(shrinking) - precision * shrinking * (target - parts.locations) ** 2)
    greatest = logs.max(axis=0)
    cumulative = np.exp(logs - greatest).cumsum(axis=0)
    chosen = np.sum(cumulative[:-1] < uniforms[0] * cumulative[-1], axis=0), np.arange(len(seen))
    mean = target + shrinking[chosen] * (parts.locations[chosen] - target)
    changes = mean + parts.scales[chosen] * np.sqrt(shrinking[chosen]) * special.ndtri(uniforms[1] + TINY)
    log_weights = greatest + np.log(cumulative[-1]) + 0.5 * precision * (target - changes) ** 2
    return stepping.values_for(path, index, changes), log_weights


def _resampled(weights: Array, levels: Array, shift: float) -> Array:
    """Each row's particles anew, evenly by their weights in the order of their levels, as flat positions."""
    n_rows, count = weights.shape
    order = levels.argsort(axis=1) + count * np.arange(n_rows)[:, None]
    cumulative = weights.ravel()[order].cumsum(axis=1)
    so_far = np.ceil(count * (cumulative / cumulative[:, -1:]) - shift).astype(int)
    return order.ravel().repeat(np.diff(so_far, prepend=0).ravel())
