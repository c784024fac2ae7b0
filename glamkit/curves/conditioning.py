"""Curves by components, given what was observed of them.

A run is its scores, the amounts of a few patterns of chance, and a part that is independent at each time. The scores
and the amounts are drawn from a normal distribution about the values that suit the observations best, which a few
Gauss-Newton steps find. The independent part is then drawn time by time. The weights correct what was rough.
No run is resampled on the way, since each has been drawn for all the observations already.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from glamkit.core.distributions.mixture import rough_bulk
from glamkit.core.fitting.measurements import Measurements
from glamkit.core.fitting.network_layers import Parts
from glamkit.core.fitting.noise import innovations
from glamkit.core.fitting.particles import Particles
from glamkit.core.support.arrays import TINY, Array
from glamkit.curves.decomposition import ComponentSeries
from glamkit.curves.filtering import NextValue, fill_in_past
from glamkit.curves.scale import unwarped, warped, warped_interval
from glamkit.joint.law import JointLaw

_NEWTON_STEPS = 3  # the levels are linear in all but the bend, so few are needed
_LEAST_OWN_SHARE = 0.05  # of the chance's variance is taken as independent, since the runs show only so many patterns
_LEAST_WIDTH = 1e-3  # of an exact value's interval, in the least deviations of the independent part
_LEAST_KEPT = 0.1  # of a score's variance, when the part that independent chance explains is taken out of it
_FAR = 4.0  # deviations, beyond which an observation pulls less and less
_OBSERVATIONS_AT_ONCE = 2**15  # of all the runs in a block, so that their slopes stay in the cache
_STUDENT_SHARE, _DEGREES = 0.1, 10  # of the scores' distribution, so that no score beyond a bounded one is ruled out


class _Bulk(NamedTuple):
    """The rough centres and spreads of one series' scores, and the logs of the size of its chance, with a row a run."""

    names: list[str]
    centres: Array
    spreads: Array
    log_sizes: Array


def _bulks(all_series: Sequence[ComponentSeries], law: JointLaw, rng: np.random.Generator | None) -> list[_Bulk]:
    """One for each series. The size of the chance is drawn, or is at its centre if there is no generator."""
    bulks, names = [], iter(law.outputs)
    for series in all_series:
        own = [next(names) for _ in series.decomposition.components]
        centres, spreads = np.transpose([rough_bulk(law[name]) for name in own], (1, 2, 0))
        log_sizes = np.full(len(centres), np.median(series.decomposition.remainder_model.log_sizes))
        if series.has_size:
            sizes = law[next(names)]
            log_sizes = rough_bulk(sizes)[0] if rng is None else sizes.sample(1, rng=rng)[0]
        bulks.append(_Bulk(own, np.nan_to_num(centres), np.fmax(spreads, TINY), np.nan_to_num(log_sizes)))
    return bulks


@attrs.frozen(eq=False)
class _Series:
    """One series of some runs, as a function of their standard scores and of their amounts of the patterns.

    Attributes:
        units: What a standard score of 1 adds to a score. A score's own spread includes what the independent chance
            adds to it, and that must not be counted twice.
        patterns: Those that have amounts. A series that was not observed has none, and borrows a run's whole pattern.
    """

    series: ComponentSeries
    bulk: _Bulk
    measured: Measurements
    units: Array
    patterns: Array

    @classmethod
    def of(cls, series: ComponentSeries, bulk: _Bulk, measured: Measurements) -> "_Series":
        own = series.decomposition
        patterns, own_variances = own.remainder_model.normal_patterns
        if not measured.seen.size:
            return cls(series, bulk, measured, bulk.spreads, patterns[:0])
        scale = own.remainder_model.chance_scale(bulk.centres, bulk.log_sizes)
        explained = (scale**2 * own_variances) @ own.components.T**2
        units = np.sqrt(np.maximum(bulk.spreads**2 - explained, _LEAST_KEPT * bulk.spreads**2))
        return cls(series, bulk, measured, units, patterns)

    def course(self, standard: Array, amounts: Array) -> tuple[Array, Array, Array]:
        """At each time: the level without its independent part, that part's deviation, and the scale of the chance."""
        own, scores = self.series.decomposition, self.bulk.centres + self.units * standard
        scale = own.remainder_model.chance_scale(scores, self.bulk.log_sizes)
        variances = np.maximum(own.remainder_model.normal_patterns[1], _LEAST_OWN_SHARE)
        levels = own.smooth_levels(scores) + scale * (amounts @ self.patterns)
        return levels, np.sqrt(scale**2 * variances + self.series.least_deviation**2), scale

    def misfits(self, found: Array, likely: Array) -> tuple[Array, Array]:
        """How far each observation in a row lies above the levels `found`, and its error, which is NaN if it is no use.

        `likely` has the true values one deviation below and above each. Near a bound the warp would distort them, so
        there the warp is taken as linear about the level found.
        """
        seen, warp, (lower, upper) = self.series.observation, self.series.warp, likely
        levels, errors = warped_interval(warp, seen, lower, upper)
        values = unwarped(warp, found)
        slopes = 1.0 if warp is None else np.exp(warp.log_slope(values))
        is_on_bound = ((values < seen.lower) & (lower <= seen.lower)) | ((values > seen.upper) & (upper >= seen.upper))
        near_errors = np.where(is_on_bound, np.nan, slopes * np.hypot(upper - lower, seen.step) / 2)
        is_clear = np.isfinite(errors)
        misfits = np.where(is_clear, levels - found, slopes * ((lower + upper) / 2 - values))
        return misfits, np.where(is_clear, errors, near_errors)

    def linearised(self, standard: Array, amounts: Array, likely: Array, is_robust: bool) -> Array:
        """The observations' misfits, after their slopes in the scores and the amounts: (n, observations, columns).

        They are in deviations of independent errors, so that the best values solve a problem of least squares.
        """
        own, measured = self.series.decomposition, self.measured
        levels, deviations, scale = self.course(standard, amounts)
        bend, seen, window = own.remainder_model.bend, measured.seen, measured.noise.window
        found = levels[:, seen]
        if window > 1:
            found = warped(self.series.warp, _window_means(unwarped(self.series.warp, levels), seen, window))
        bending = bend.slopes(self.bulk.centres + self.units * standard) @ _window_means(bend.directions, seen, window)
        of_scores = self.units[..., None] * (_window_means(own.components, seen, window) + bending)
        of_amounts = _window_means(scale, seen, window)[:, None] * _window_means(self.patterns, seen, window)

        misfits, errors = self.misfits(found.T, likely / np.minimum(seen + 1, window)[:, None])
        is_counted = np.isfinite(misfits + errors)
        misfits = np.where(is_counted, misfits, 0)
        lasting, passing = np.where(is_counted, errors, 0), deviations[:, seen].T / np.sqrt(window)
        if is_robust:
            passing = np.hypot(passing, np.maximum(np.abs(misfits) - _FAR * np.hypot(lasting, passing), 0))
        rows = np.concatenate([of_scores, of_amounts, misfits.T[:, None]], axis=1).transpose(2, 0, 1)
        columns = (part[..., None] for part in (lasting, passing, measured.persistences))
        return innovations(rows * is_counted[..., None], *columns)[0].swapaxes(0, 1)


def _window_means(values: Array, indices: Array, window: int) -> Array:
    """The means along the last axis over the windows that end at some indices."""
    if window == 1:
        return values[..., indices]
    starts, sums = np.maximum(indices + 1 - window, 0), np.insert(values.cumsum(axis=-1), 0, 0, axis=-1)
    return (sums[..., indices + 1] - sums[..., starts]) / (indices + 1 - starts)


def conditioned(
    all_series: Sequence[ComponentSeries],
    law: JointLaw,
    measured: Sequence[Measurements],
    particles: Particles,
    rng: np.random.Generator,
) -> list[Array]:
    """What `CurveModel.follow` gives, for the `law` of all the scores at its points."""
    n_blocks = 1 + len(particles) * sum(own.seen.size for own in measured) // _OBSERVATIONS_AT_ONCE
    blocks = np.array_split(particles.ancestors, min(n_blocks, len(particles)))
    drawn = [_runs(all_series, law[rows], [own[rows] for own in measured], rng) for rows in blocks]
    log_weights, *by_series = zip(*drawn, strict=True)
    particles.log_weights += np.nan_to_num(np.concatenate(log_weights), nan=-np.inf)
    curves, levels, deviations = zip(*(np.concatenate(own, axis=1) for own in by_series), strict=True)
    turns = np.concatenate([np.full(len(own) if own.seen.size else 0, at) for at, own in enumerate(measured)])
    walk = _IndependentWalk(all_series, levels, deviations)
    fill_in_past(walk, turns, measured, curves, particles, rng)
    return [series.in_direction(own) for series, own in zip(all_series, curves, strict=True)]


def _runs(
    all_series: Sequence[ComponentSeries], law: JointLaw, measured: Sequence[Measurements], rng: np.random.Generator
) -> list[Array]:
    """A run at each point, whose independent part has not seen the observations yet.

    This gives the runs' log weights; and for each series their curves, the levels about which the independent part
    lies and its deviations, in one array of shape (3, n, T).
    """
    bulks = _bulks(all_series, law, rng)
    parts = [_Series.of(*own) for own in zip(all_series, bulks, measured, strict=True)]
    names = [name for bulk in bulks for name in bulk.names]
    kept = [law.outputs.index(name) for name in names]
    scores_law = JointLaw({name: law[name] for name in names}, law.correlation[:, kept][:, :, kept])
    standard, amounts, log_weights = _proposed(parts, scores_law.correlation, rng)
    log_weights += _log_prior(scores_law, bulks, np.hstack(standard)) - np.sum(np.hstack(amounts) ** 2, axis=1) / 2

    lenders, found = rng.integers(len(all_series[0].decomposition.scores), size=len(law)), [log_weights]
    for own, scores, amount in zip(parts, standard, amounts, strict=True):
        decomposition = own.series.decomposition
        centres, deviations, scale = own.course(scores, amount)
        if own.measured.seen.size:
            levels = rng.normal(centres, scale * np.sqrt(decomposition.remainder_model.normal_patterns[1]))
        else:
            levels = centres + scale * decomposition.remainder_model.patterns[lenders]
        found.append(np.array([own.series.curves(levels), centres, deviations]))
    return found


def _proposed(
    parts: Sequence[_Series], correlation: Array, rng: np.random.Generator
) -> tuple[list[Array], list[Array], Array]:
    """Each series' standard scores, and its amounts, drawn about the best ones; and minus their log density."""
    counts = [own.units.shape[1] for own in parts] + [len(own.patterns) for own in parts]
    columns = np.split(np.arange(sum(counts)), np.cumsum(counts[:-1]))
    n_runs, n_scores = correlation.shape[:2]
    prior_precision: Array = np.tile(np.eye(sum(counts)), (n_runs, 1, 1))
    prior_precision[:, :n_scores, :n_scores] = np.linalg.inv(correlation)
    observed = [
        (own, own.measured.true_values(np.array([1.0, -1.0])), columns[position], columns[len(parts) + position])
        for position, own in enumerate(parts)
        if own.measured.seen.size
    ]
    best: Array = np.zeros((n_runs, sum(counts)))
    for step in range(_NEWTON_STEPS):
        precision, pull = prior_precision.copy(), -np.einsum("nij,nj->ni", prior_precision, best)
        for own, likely, of_scores, of_amounts in observed:
            rows = np.nan_to_num(own.linearised(best[:, of_scores], best[:, of_amounts], likely, is_robust=step > 0))
            products, places = rows.swapaxes(1, 2) @ rows, np.concatenate([of_scores, of_amounts])
            precision[:, places[:, None], places] += products[:, :-1, :-1]
            pull[:, places] += products[:, :-1, -1]
        best += np.linalg.solve(precision, pull[..., None])[..., 0]
    root, noise = np.linalg.cholesky(precision), rng.standard_normal(best.shape)
    drawn = best + np.linalg.solve(root.swapaxes(1, 2), noise[..., None])[..., 0]
    log_densities = np.log(np.einsum("nii->ni", root)).sum(axis=1) - np.sum(noise**2, axis=1) / 2
    pieces = [drawn[:, own] for own in columns]
    return pieces[: len(parts)], pieces[len(parts) :], -log_densities


def _log_prior(law: JointLaw, bulks: Sequence[_Bulk], standard: Array) -> Array:
    """The log density of the standard scores."""
    centres, spreads = np.hstack([own.centres for own in bulks]), np.hstack([own.spreads for own in bulks])
    own_law = law.logpdf(centres + spreads * standard) + np.log(spreads).sum(axis=1)
    count, root = standard.shape[1], np.linalg.cholesky(law.correlation)
    squares = np.sum(np.linalg.solve(root, standard[..., None]) ** 2, axis=(1, 2))
    height = special.gammaln((_DEGREES + count) / 2) - special.gammaln(_DEGREES / 2)
    height -= count * np.log(np.pi * _DEGREES) / 2
    student = height - np.linalg.slogdet(root)[1] - (_DEGREES + count) / 2 * np.log1p(squares / _DEGREES)
    return np.logaddexp(np.log1p(-_STUDENT_SHARE) + np.fmax(own_law, -np.inf), np.log(_STUDENT_SHARE) + student)


@attrs.frozen(eq=False)
class _IndependentWalk:
    """The independent part of the observed series, for the filter.

    Attributes:
        levels, deviations: For each series, the levels about which it lies, and its deviations.
    """

    all_series: Sequence[ComponentSeries]
    levels: Sequence[Array]
    deviations: Sequence[Array]

    def next_value(self, position: int, index: int) -> NextValue:
        series, ones = self.all_series[position], np.ones((1, len(self.levels[position])))
        origin, unit = self.levels[position][:, index], self.deviations[position][:, index]

        def values_for(changes: Array) -> Array:
            return series.observation.observe(unwarped(series.warp, np.clip(origin + unit * changes, *series.reach)))

        def changes_for(values: Array) -> Array:
            ends = (warped(series.warp, np.array(series.observation.cell(values))) - origin) / unit
            # The interval's width is the same in all runs on the warp's scale, so that their densities can be compared.
            padding = (ends[0] == ends[1]) * _LEAST_WIDTH * series.least_deviation / unit
            return ends + np.array([-padding, padding])

        standard, settled = Parts(0 * ones, 0 * ones, ones, ones[0]), series.fixed[index] * ones[0]
        return NextValue(standard, origin, unit, series.warp, series.observation, settled, values_for, changes_for)

    def step(self, position: int, values: Array) -> None:
        """No value depends on those before it."""


def under_other_inputs(
    all_series: Sequence[ComponentSeries],
    curves: Sequence[Array],
    n_past: Sequence[int],
    law: JointLaw,
    later: JointLaw,
) -> list[Array]:
    """The runs that were as lucky under the `later` distribution of the scores, joined on to the past of these."""
    changed = []
    bulks = zip(_bulks(all_series, law, None), _bulks(all_series, later, None), strict=True)
    for series, values, count, (before, after) in zip(all_series, curves, n_past, bulks, strict=True):
        own, levels = series.decomposition, np.clip(warped(series.warp, values), *series.reach)
        scores = (levels - own.mean) @ own.components.T
        moved = after.centres + after.spreads * (scores - before.centres) / before.spreads
        smooth, shift = own.smooth_levels(scores), own.smooth_levels(moved) - own.smooth_levels(scores)
        if count:
            shift -= shift[:, [count - 1]]
        scale = own.remainder_model.chance_scale
        chance = (levels - smooth) * scale(moved, after.log_sizes) / scale(scores, before.log_sizes)
        future = series.curves(smooth + shift + chance)[:, count:]
        changed.append(series.in_direction(np.hstack([values[:, :count], future])))
    return changed
