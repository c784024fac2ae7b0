"""The particle filter: runs that are drawn a value at a time, and weighed by what was observed.

Each point has its own group of runs, called particles. When their weights have become uneven, copies of the heavy ones
replace the light ones. So the mean weight of a group estimates the likelihood at its point without bias.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.measurements import Measurements
from glamkit.core.fitting.network_layers import Parts
from glamkit.core.support.arrays import TINY, Array
from glamkit.curves.scale import warped, warped_interval

_SURPRISE, _WIDE = 1e-4, 4.0  # the chance of a change from a law so many times wider, so that no one step rules alone
_IMPOSSIBLE = 1e-12  # stands for the chance of leaving a value that is certain
_LATTICE = np.array([0.7548776662, 0.5698402910])  # its multiples fill the unit square evenly (the plastic number's)
_UNGUIDED = 0.01  # of the particles ignore an observation, in case it is a slip; this bounds their weights too
_LEAST_EVEN = 0.6  # a group is resampled when its effective share of particles falls below this


class NextValue(NamedTuple):
    """The distribution of the next value of one series, in each run. Its level is origin + unit · change.

    Attributes:
        parts: The normal parts of the change, along the first axis.
        settled: The value where that is certain, and else NaN.
        values_for, changes_for: The values that changes lead to, and the two ends of the changes that lead to values.
    """

    parts: Parts
    origin: Array
    unit: Array | float
    warp: Warp | None
    observation: Observation
    settled: Array
    values_for: Callable[[Array], Array]
    changes_for: Callable[[Array], Array]


class Walk(Protocol):
    """Some runs on their way through the times."""

    def next_value(self, position: int, index: int) -> NextValue | None:
        """That of one series, or None if its values are given already."""

    def step(self, position: int, values: Array) -> None:
        """Give one series its next values."""

    def replace(self, targets: Array, sources: Array) -> None:
        """Make the runs at some positions copies of those at others."""


def filtered(
    walk: Walk,
    turns: Array,
    measured: Sequence[Measurements],
    curves: Sequence[Array],
    log_weights: Array,
    rng: np.random.Generator,
) -> Array:
    """Fill in the past of some curves, of shape (size, n, T), and give their (size, n) log weights.

    `turns` lists the series that makes each step. The runs start with these `log_weights`. To the `walk`, which knows
    no groups, they are one flat list.
    """
    shape, n_steps = log_weights.shape, np.zeros(len(curves), int)
    error_scores = np.zeros((len(curves), *shape))
    for position in turns:
        index, own, series = n_steps[position], measured[position], curves[position]
        n_steps[position] += 1
        if index >= len(own):
            continue
        law = walk.next_value(position, index)
        if law is not None:
            logs, error_scores[position] = _weighed_step(law, own, series, index, error_scores[position], rng)
            log_weights = log_weights + logs
        walk.step(position, series[..., index].ravel().copy())
        if law is not None and shape[0] > 1 and not np.isnan(own.observed[index]):
            targets, sources, log_weights = _resampled(log_weights, rng)
            if len(targets):
                walk.replace(targets, sources)
                for kept in (*curves, *error_scores):
                    flat = kept.reshape(log_weights.size, -1)
                    flat[targets] = flat[sources]
    return log_weights


def _weighed_step(
    law: NextValue, measured: Measurements, curves: Array, index: int, last_scores: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Fill in one series' values at one time. This gives their log weights, and the scores of the errors there."""
    shape, observed = curves.shape[:2], measured.observed[index]
    curves[..., index] = 0
    before = measured.totals(curves, index)
    if measured.is_exact[index] and not np.isnan(observed):
        values, logs = _forced(law, (observed - before).ravel())
        curves[..., index] = values.reshape(shape)
        return logs.reshape(shape), last_scores
    level, width = np.zeros(1), np.full(1, np.inf)
    if not np.isnan(observed):
        lower, upper = (np.ravel(total - before) for total in measured.likely_totals(index, last_scores))
        level, width = warped_interval(law.warp, law.observation, lower, upper)
    changes, logs = _guided(law, level, width, _even_uniforms(shape, rng))
    is_free = np.isnan(law.settled)
    curves[..., index] = np.where(is_free, law.values_for(changes), law.settled).reshape(shape)
    logs = np.where(is_free, logs, 0).reshape(shape)
    if np.isnan(observed):
        return logs, last_scores
    log_densities, scores = measured.weigh(index, before + curves[..., index], last_scores)
    return logs + log_densities, scores


def _even_uniforms(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Three uniform numbers for each particle. The first two are spread evenly within each group."""
    lattice = _LATTICE[:, None, None] * np.arange(shape[0])[:, None] + rng.random((2, 1, shape[1]))
    return np.vstack([(lattice % 1).reshape(2, -1), rng.random(shape).ravel()])


def _forced(law: NextValue, values: Array) -> tuple[Array, Array]:
    """The values that an exact observation demands, and their log probabilities. An impossible one gets a stand-in."""
    is_possible = law.observation.is_possible(values) & np.isfinite(warped(law.warp, values))
    if not is_possible.all():
        values = np.where(is_possible, values, law.values_for(np.zeros(len(values))))
    parts = _with_surprises(law.parts)
    lower, upper = (law.changes_for(values)[:, None] - parts.locations) / parts.scales
    side = np.where(lower > 0, -1, 1)  # far in the upper tail, the cdf has no digits left
    chances = np.sum(
        np.exp(parts.log_weights) * np.abs(special.ndtr(side * upper) - special.ndtr(side * lower)), axis=0
    )
    chances = np.where(np.isnan(law.settled), chances, np.isclose(values, law.settled))
    return values, np.log(is_possible * chances + _IMPOSSIBLE)


def _with_surprises(parts: Parts) -> Parts:
    weights = np.exp(parts.log_weights)
    mean = np.sum(weights * parts.locations, axis=0)
    deviation = np.sqrt(np.sum(weights * (parts.scales**2 + (parts.locations - mean) ** 2), axis=0))
    wide = Parts(np.full(len(mean), np.log(_SURPRISE)), mean, _WIDE * deviation, deviation)
    return Parts(*(np.vstack(rows, dtype=float) for rows in zip(parts, wide, strict=True)))


def _guided(law: NextValue, level: Array, width: Array, uniforms: Array) -> tuple[Array, Array]:
    """Changes that are drawn towards a measured level, as by Kalman's filter; and the log weights that undo this."""
    parts, is_guided = law.parts, np.isfinite(width) & (level > -np.inf)
    target = np.where(is_guided, (level - law.origin) / law.unit, 0)
    precision = np.where(is_guided, (law.unit / width) ** 2, 0)
    shrinking = 1 / (1 + precision * parts.scales**2)
    logs = parts.log_weights + (np.log(shrinking) - precision * shrinking * (target - parts.locations) ** 2) / 2
    greatest = logs.max(axis=0)
    shares = np.exp(logs - greatest)
    log_evidence = greatest + np.log(shares.sum(axis=0))

    ignores = uniforms[2] < _UNGUIDED
    shares[:, ignores], shrinking[:, ignores] = np.exp(parts.log_weights[:, ignores]), 1
    cumulative = shares.cumsum(axis=0)
    chosen = np.sum(cumulative[:-1] < uniforms[0] * cumulative[-1], axis=0), np.arange(len(target))
    mean = target + shrinking[chosen] * (parts.locations[chosen] - target)
    changes = mean + parts.scales[chosen] * np.sqrt(shrinking[chosen]) * special.ndtri(uniforms[1] + TINY)
    log_pull = -precision * (target - changes) ** 2 / 2 - log_evidence
    return changes, -np.logaddexp(np.log(_UNGUIDED), np.log1p(-_UNGUIDED) + log_pull)


def _resampled(log_weights: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The flat positions of the particles that end, those of the ones that take their places, and the new weights."""
    size, n_groups = log_weights.shape
    greatest = log_weights.max(axis=0)
    weights = np.exp(log_weights - greatest)
    totals = weights.sum(axis=0)
    groups = np.flatnonzero(totals**2 < _LEAST_EVEN * size * np.sum(weights**2, axis=0))
    cumulative = weights[:, groups].cumsum(axis=0)
    so_far = np.ceil(size * (cumulative / cumulative[-1]) - rng.random(len(groups))).astype(int)
    copies = np.diff(so_far, axis=0, prepend=0).T.ravel()
    positions = (groups[:, None] + n_groups * np.arange(size)).ravel()
    log_weights = log_weights.copy()
    log_weights[:, groups] = greatest[groups] + np.log(totals[groups] / size)
    return positions[copies == 0], positions.repeat(np.maximum(copies - 1, 0)), log_weights
