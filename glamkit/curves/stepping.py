"""A curve as a series of steps: what is remembered of its path, and which changes lead to which values."""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import ndimage

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.curve_method import CurveRuns
from glamkit.core.support.arrays import Array
from glamkit.curves.scale import reach_of, unwarped, warped
from glamkit.pickles import Portable

_QUICK, _SLOW = 0.4, 0.1  # the newest step's share in two running means
_LEAST_SIZE = 0.1  # of the usual change; it is added before a logarithm, so that a still curve is no outlier
_BUMPS = 6  # along the time, with which a network can treat each stretch in its own way
_SMOOTHING = 20  # stretches of the times, within which the runs' statistics are smoothed
_CHANCE = 3.0  # standard errors, by which one time's statistic must depart from that to be kept
_FLAT = 0.2  # a feature of the time that varies less is mostly noise, and is not magnified to the size of the others
_POOLED_RUNS = 5  # that the usual size at all times counts for, which steadies a time at which few runs move
_LEAST_WIDTH = 0.004  # of a change's interval, in its usual sizes; it keeps a part from collapsing onto a point
_STILL = 0.02  # likewise: a smaller change is none, for curves that often stay exactly where they are
_OFTEN = 0.01  # that share of the steps
_FEWEST_STAYS = 50  # steps on a bound, none of which left it, to show that curves end there

N_PATH_FEATURES, N_CLOCK_FEATURES = 9, 6 + _BUMPS  # model files depend on these features


class Path(NamedTuple):
    """What is remembered of some curves so far. Levels and changes are on the warp's scale."""

    value: Array
    level: Array
    change: Array
    quick_change: Array
    slow_change: Array
    quick_size: Array
    slow_size: Array
    slow_level: Array
    total: Array
    peak: Array

    @classmethod
    def start(cls, value: float, level: float, count: int) -> "Path":
        zeros, levels = np.zeros(count), np.full(count, level)
        return cls(np.full(count, value), levels, zeros, zeros, zeros, zeros, zeros, levels, zeros, levels)

    def then(self, value: Array, level: Array, index: int, usual_change: float, duration: float) -> "Path":
        """After the time with this index. The first has no change."""
        change = (level - self.level) / usual_change * (index > 0)
        quick, slow = (max(share, 1 / max(index, 1)) for share in (_QUICK, _SLOW))
        return Path(
            value,
            level,
            change,
            self.quick_change + quick * (change - self.quick_change),
            self.slow_change + slow * (change - self.slow_change),
            self.quick_size + quick * (np.abs(change) - self.quick_size),
            self.slow_size + slow * (np.abs(change) - self.slow_size),
            self.slow_level + max(_SLOW, 1 / (index + 1)) * (level - self.slow_level),
            self.total + duration * value,
            np.maximum(level, self.peak) if index else level,
        )

    def features(self) -> Array:
        """What a network sees of it, in rows. Heavy tails are drawn in."""
        changes = np.arcsinh([self.change, self.quick_change, self.slow_change])
        sizes = np.log(np.add([self.quick_size, self.slow_size], _LEAST_SIZE))
        return np.array([self.level, self.slow_level, self.total, self.peak, *changes, *sizes])

    def take(self, rows: Array) -> "Path":
        return Path(*(summary[rows] for summary in self))


@attrs.frozen(eq=False)
class Stepping(Portable):
    """What the runs show of any step, before a network has learned from them.

    Attributes:
        before: The value from which the first step starts: the runs' median at the first time.
        durations: Of each step, as shares of the whole.
        usual_changes: At each time, the unit of the changes that the networks describe.
        clock: The features of each time, in its column.
        fixed: The value at each time at which all runs agree, and else NaN.
        start_column: The input that the first value equals, or −1.
        direction: 1 or −1 for curves that only rise or only fall, and else 0.
        ends: The bounds on which a curve stays once it has reached them.
        stays: Whether curves without steps often stay exactly where they are.
        reach: The levels beyond which no curve goes.
    """

    observation: Observation
    warp: Warp | None
    before: float
    durations: Array
    usual_changes: Array
    clock: Array
    fixed: Array
    start_column: int
    direction: int
    ends: Array
    stays: bool
    reach: tuple[float, float]

    @classmethod
    def of(cls, curves: CurveRuns) -> "Stepping":
        values, times, seen = curves.values, curves.times, curves.observation
        before, levels, moves = float(np.median(values[:, 0])), warped(curves.warp, values), np.diff(values)
        changes = np.diff(levels, prepend=warped(curves.warp, np.array(before)))
        usual_changes = _usual_sizes(changes)
        durations = np.diff(times, prepend=2 * times[0] - times[1]) / np.ptp(times)
        is_on = {bound: values[:, :-1] == bound for bound in (seen.lower, seen.upper)}
        is_free = ~np.any(list(is_on.values()), axis=0) & curves.is_varying[1:]
        columns = np.flatnonzero((values[:, :1] == curves.runs.X).all(axis=0))
        return cls(
            observation=seen,
            warp=curves.warp,
            before=before,
            durations=durations,
            usual_changes=usual_changes,
            clock=_clock(durations, levels, changes / usual_changes, usual_changes),
            fixed=curves.fixed,
            start_column=int(columns[0]) if len(columns) else -1,
            direction=curves.direction,
            ends=np.array([end for end, on in is_on.items() if on.sum() >= _FEWEST_STAYS and not moves[on].any()]),
            stays=bool(not seen.step and np.mean(is_free & (moves == 0)) > _OFTEN),
            reach=reach_of(curves),
        )

    def start(self, count: int) -> Path:
        return Path.start(self.before, float(warped(self.warp, np.array(self.before))), count)

    def after(self, path: Path, index: int, values: Array) -> Path:
        return path.then(values, warped(self.warp, values), index, self.usual_changes[index], self.durations[index])

    def settled(self, path: Path, index: int, points: Array) -> Array:
        """The next value of each curve for which that is certain, and NaN for the others."""
        if index == 0:
            return points[:, self.start_column] if self.start_column >= 0 else np.full(len(points), self.fixed[0])
        return np.where(np.isin(path.value, self.ends), path.value, self.fixed[index])

    def values_for(self, path: Path, index: int, changes: Array) -> Array:
        """The values that these changes lead to."""
        levels = np.clip(path.level + self.usual_changes[index] * changes, *self.reach)
        values = self.observation.observe(unwarped(self.warp, levels))
        if index == 0 or not (self.direction or self.stays):
            return values
        is_still = (self.direction * changes < 0) | (np.abs(changes) < _STILL * self.stays)
        return np.where(is_still, path.value, values)

    def changes_for(self, path: Path, index: int, values: Array) -> Array:
        """The (2, n) ends of the changes that lead to these values."""
        ends = (warped(self.warp, np.array(self.observation.cell(values))) - path.level) / self.usual_changes[index]
        is_still = (values == path.value) & (index > 0)
        with np.errstate(invalid="ignore"):
            padding = np.fmax(np.where(is_still & self.stays, 2 * _STILL, _LEAST_WIDTH) - (ends[1] - ends[0]), 0) / 2
        ends += [-padding, padding]
        if self.direction:
            ends[int(self.direction < 0), is_still] = -self.direction * np.inf
        return ends


def _usual_sizes(changes: Array) -> Array:
    """At each time, the root mean square of the changes that are not 0."""
    counts, squares = np.count_nonzero(changes, axis=0), np.sum(changes**2, axis=0)
    pooled = np.median(squares[counts > 0] / counts[counts > 0])
    sizes = np.sqrt((squares + _POOLED_RUNS * pooled) / (counts + _POOLED_RUNS))
    log_errors = np.sqrt(np.sum((changes / sizes) ** 4, axis=0) + _POOLED_RUNS) / (counts + _POOLED_RUNS) / 2
    return np.exp(_denoised(np.log(sizes), log_errors))


def _denoised(values: Array, errors: Array) -> Array:
    """Smoothed along the time, but for the first and wherever a value departs from that by more than chance."""
    smooth = np.append(values[0], ndimage.gaussian_filter1d(values[1:], len(values) / _SMOOTHING, mode="nearest"))
    return np.where(np.abs(values - smooth) > _CHANCE * errors, values, smooth)


def _clock(durations: Array, levels: Array, changes: Array, usual_changes: Array) -> Array:
    """The runs' own course is among a time's features, so that seasons and sudden events need not be learned."""
    places = np.linspace(0, 1, len(durations))
    bumps = np.exp(-((_BUMPS * (places - np.linspace(0, 1, _BUMPS)[:, None])) ** 2) / 2)
    mean_changes = _denoised(changes.mean(axis=0), changes.std(axis=0) / np.sqrt(len(changes)))
    last_levels = levels.mean(axis=0)[np.maximum(np.arange(len(places)) - 1, 0)] / levels.std()
    course = np.array([places, last_levels, mean_changes, np.log(durations), np.log(usual_changes)])
    course -= course.mean(axis=1, keepdims=True)
    return np.vstack([places == 0, *bumps, course / np.maximum(course.std(axis=1, keepdims=True), _FLAT)])
