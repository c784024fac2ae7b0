"""The particle filter: runs that are drawn a value at a time, and weighed by what was observed.

When their weights have become uneven, copies of the heavy ones replace the light ones.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.measurements import Measurements
from glamkit.core.fitting.network_layers import Parts
from glamkit.core.fitting.particles import Particles
from glamkit.core.support.arrays import Array
from glamkit.curves.scale import warped, warped_interval

_SURPRISE, _WIDE = 1e-4, 4.0  # the chance of a change from a law so many times wider, so that no one step rules alone
_IMPOSSIBLE = 1e-12  # stands for the chance of leaving a value that is certain
_UNGUIDED = 0.01  # of the particles ignore an observation, in case it is a slip; this bounds their weights too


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

    def sample(self, rng: np.random.Generator) -> Array:
        """One value in each run."""
        parts, columns = self.parts, np.arange(len(self.origin))
        chosen = np.sum(np.exp(parts.log_weights[:-1]).cumsum(axis=0) < rng.random(len(columns)), axis=0)
        changes = rng.normal(parts.locations[chosen, columns], parts.scales[chosen, columns])
        return np.where(np.isnan(self.settled), self.values_for(changes), self.settled)


class Walk(Protocol):
    """Some runs on their way through the times."""

    def next_value(self, position: int, index: int) -> NextValue | None:
        """That of one series, or None if its values are given already."""

    def step(self, position: int, values: Array) -> None:
        """Give one series its next values."""


def fill_in_past(
    walk: Walk,
    turns: Array,
    measured: Sequence[Measurements],
    curves: Sequence[Array],
    particles: Particles,
    rng: np.random.Generator,
    replace: Callable[[Array, Array], None] | None = None,
) -> None:
    """Draw the particles' curves up to the last observation, and weigh them. `turns` has the series of each step.

    They are resampled only if there is a function that can `replace` the walk's runs at some positions by others.
    """
    n_steps, error_scores = np.zeros(len(curves), int), np.zeros((len(curves), len(particles)))
    for position in turns:
        index, own, series = n_steps[position], measured[position], curves[position]
        n_steps[position] += 1
        if index >= len(own):
            continue
        law = walk.next_value(position, index)
        if law is not None:
            logs = _weighed_step(law, own, series, index, particles.ancestors, error_scores[position], rng)
            particles.log_weights += logs
        walk.step(position, series[:, index].copy())
        if replace is not None and law is not None and not np.isnan(own.observed[index]):
            targets, sources = particles.resample(rng)
            if len(targets):
                replace(targets, sources)
                for kept in (*curves, *error_scores):
                    kept[targets] = kept[sources]


def _weighed_step(
    law: NextValue,
    measured: Measurements,
    curves: Array,
    index: int,
    rows: Array,
    error_scores: Array,
    rng: np.random.Generator,
) -> Array:
    """Fill in one series' values at one time, bring the scores of its errors up to date, and give the log weights."""
    observed = measured.observed[index]
    if np.isnan(observed):
        curves[:, index] = law.sample(rng)
        return np.zeros(len(curves))
    curves[:, index] = 0
    before = measured.totals(curves, index)
    if measured.is_exact[index]:
        curves[:, index], logs = _forced(law, observed - before)
        return logs
    lower, upper = measured.likely_totals(index, rows, error_scores)
    changes, logs = _guided(law, *warped_interval(law.warp, law.observation, lower - before, upper - before), rng)
    is_free = np.isnan(law.settled)
    curves[:, index] = np.where(is_free, law.values_for(changes), law.settled)
    log_densities, error_scores[:] = measured.weigh(index, before + curves[:, index], rows, error_scores)
    return np.where(is_free, logs, 0) + log_densities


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


def _guided(law: NextValue, level: Array, width: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Changes that are drawn towards a measured level, as by Kalman's filter; and the log weights that undo this."""
    parts, is_guided = law.parts, np.isfinite(width) & (level > -np.inf)
    target = np.where(is_guided, (level - law.origin) / law.unit, 0)
    precision = np.where(is_guided, (law.unit / width) ** 2, 0)
    shrinking = 1 / (1 + precision * parts.scales**2)
    logs = parts.log_weights + (np.log(shrinking) - precision * shrinking * (target - parts.locations) ** 2) / 2
    greatest = logs.max(axis=0)
    shares = np.exp(logs - greatest)
    log_evidence = greatest + np.log(shares.sum(axis=0))

    ignores = rng.random(len(target)) < _UNGUIDED
    shares[:, ignores], shrinking[:, ignores] = np.exp(parts.log_weights[:, ignores]), 1
    cumulative = shares.cumsum(axis=0)
    chosen = np.sum(cumulative[:-1] < rng.random(len(target)) * cumulative[-1], axis=0), np.arange(len(target))
    mean = target + shrinking[chosen] * (parts.locations[chosen] - target)
    changes = rng.normal(mean, parts.scales[chosen] * np.sqrt(shrinking[chosen]))
    log_pull = -precision * (target - changes) ** 2 / 2 - log_evidence
    return changes, -np.logaddexp(np.log(_UNGUIDED), np.log1p(-_UNGUIDED) + log_pull)
