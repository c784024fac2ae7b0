"""The scale on which the methods work on a series: its bounds and step, its warp, and how far curves may go."""

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Log, Warp, latent_values
from glamkit.core.fitting.curve_method import CurveRuns
from glamkit.core.fitting.inference import observation_of
from glamkit.core.fitting.runs import Output, select
from glamkit.core.support.arrays import TINY, Array, thinned
from glamkit.warps.sqrt import Sqrt

_MOST_POOLED = 20_000  # values, from which the bounds and the step are inferred
_MOST_COMPARED, _FEWEST_COMPARED = 50_000, 100  # values and curves, on which the scales are compared
_FEWEST_MOVING = 5  # curves at a time, for a regression
_MARGIN = 0.5  # of the runs' range on the warp's scale: how far beyond it a curve may go
_FAR_ORIGIN = 0.1  # of the median: an origin below 0, for curves that touch 0 or come near it


def with_scale(curves: CurveRuns) -> CurveRuns:
    """The series with the observation and the warp that its runs show."""
    if not curves.is_varying.any():
        return curves
    observed = attrs.evolve(curves, observation=_observation(curves))
    return attrs.evolve(observed, warp=_best_warp(observed))


def _observation(curves: CurveRuns) -> Observation:
    """The bounds and the step, which are those of all the times at which the runs differ."""
    values = curves.values[:, curves.is_varying]
    some = np.random.default_rng(0).choice(values.size, min(values.size, _MOST_POOLED), replace=False)
    cells = np.union1d(some, [values.argmin(), values.argmax()])
    runs = select(attrs.evolve(curves.runs, groups=None), cells // values.shape[1])
    pooled = attrs.evolve(runs, X=cells[:, None], y=values.flat[cells], weights=np.ones(len(cells)))
    return observation_of(pooled, curves.runs.declared or Output())


def _best_warp(curves: CurveRuns) -> Warp | None:
    """The scale on which the changes are most nearly normal, given the last value."""
    every, seen, declared = curves.values, curves.observation, curves.runs.declared or Output()
    if min(every.min(), declared.lower or 0) < 0:
        return None
    typical = float(np.median(every[every > 0]))
    warps: list[Warp | None] = [None, Sqrt(origin=0 - seen.step), Log(origin=-max(_FAR_ORIGIN * typical, seen.step))]
    if every.min() > 0 and seen.lower <= 0 and not seen.step:
        warps.append(Log())
    some = every[thinned(len(curves), max(_MOST_COMPARED // len(curves.times), _FEWEST_COMPARED))]
    return max(warps, key=lambda warp: _evidence(some, warp))


def reach_of(curves: CurveRuns) -> tuple[float, float]:
    """The levels, on the warp's scale, beyond which no sampled curve goes."""
    least, greatest = warped(curves.warp, np.array([curves.values.min(), curves.values.max()])).tolist()
    margin = _MARGIN * (greatest - least)
    # Runs that call for a warp are never negative. Where 0 is a bound, the levels below it stand for that.
    is_open = curves.warp is not None and curves.observation.lower == -np.inf
    return max(least - margin, float(warped(curves.warp, np.zeros(()))) if is_open else -np.inf), greatest + margin


def warped(warp: Warp | None, y: Array) -> Array:
    """Values on the warp's scale, with −inf below its domain."""
    return y if warp is None else latent_values(warp, y)


def unwarped(warp: Warp | None, z: Array) -> Array:
    """The values that have these levels on the warp's scale."""
    return z if warp is None else warp.inverse(z)


def warped_interval(warp: Warp | None, observation: Observation, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The centre and the half width, on the warp's scale, of the levels that are seen between two values.

    The width is infinite if the interval comes near a bound, since every level beyond that is seen as the bound.
    """
    centre, error = (lower + upper) / 2, np.hypot(upper - lower, observation.step) / 2
    least, greatest = warped(warp, centre - error), warped(warp, centre + error)
    is_clear = (centre - 2 * error > observation.lower) & (centre + 2 * error < observation.upper) & np.isfinite(least)
    with np.errstate(invalid="ignore"):
        middle, half_width = (least + greatest) / 2, (greatest - least) / 2
    return np.where(is_clear, middle, warped(warp, centre)), np.where(is_clear, half_width, np.inf)


def _evidence(values: Array, warp: Warp | None) -> float:
    """The log-likelihood of a regression of each time on the one before, among the curves that move there."""
    z, is_moving = warped(warp, values), np.diff(values) != 0
    counts = np.maximum(is_moving.sum(axis=0), 1)
    before, after = (is_moving * (own - (is_moving * own).sum(axis=0) / counts) for own in (z[:, :-1], z[:, 1:]))
    slopes = (before * after).sum(axis=0) / ((before**2).sum(axis=0) + TINY)
    variances = ((after - slopes * before) ** 2).sum(axis=0) / counts
    is_counted = counts > _FEWEST_MOVING
    log_slopes = 0 if warp is None else warp.log_slope(values[:, 1:][is_moving & is_counted]).sum()
    return float(log_slopes - (counts * np.log(variances + TINY))[is_counted].sum() / 2)
