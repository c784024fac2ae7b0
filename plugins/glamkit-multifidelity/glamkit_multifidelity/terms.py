"""The costly simulator's five parameters at a point: those of the cheap emulator, and the terms that correct them.

They are the mean, the logarithm of the spread, and three of the shape: how much more of the cheap emulator's departure
from a normal shape there is, a further skew, and a further weight of the tails.
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg, spatial

import glamkit as gk
from glamkit_multifidelity.quantiles import MASSES, MIDDLES, SCORES, Array, spread_of

N_PARAMETERS = 5
MEAN, SPREAD, SHAPE, SKEW, TAILS = range(N_PARAMETERS)

_MOST_UNLIKE = 3.0  # times; outputs whose overall spreads differ by more are taken to be in other units
_PLAINLY_OPPOSED = -2.5  # standard errors of a correlation, below which the cheap output is turned over
_LEAST_NOISE = 0.05  # of the scatter of its means; a cheap emulator with less spread has no shape worth keeping
_LEAST_GAP = 0.02  # of the usual gap between quantiles, so that a point mass has a finite logarithm
_TINY = 1e-9  # of the outputs' scatter, which stands in for a scatter of 0
_MOST_CENTRES, _MOST_BUMPS = 60, 30  # enough for a smooth correction, and few enough for a quick fit
_BUMP_WIDTH = 1.3  # in root mean square distances from the runs' centre
_LEAST_BUMP = 2e-3  # of the largest variance among the combinations of bumps
_OTHER_UNITS = 7.0  # times as wide a prior on the shift, if the units had to be guessed from the runs
_NO_NOISE = 3.0  # times as wide a prior on the spread and the skew, if the cheap emulator tells nothing of them
_BOUNDED_SCORES = 2.5 * np.tanh(MIDDLES / 2.5)  # no correction grows in the far tails, where no run has been
_TAIL_SCORES = np.abs(_BOUNDED_SCORES) - 0.8  # which is about their mean size


class Group(NamedTuple):
    """Terms that correct one parameter, and whose coefficients are shrunk together.

    Attributes:
        values: The terms at some points, of shape (n, k).
        size: The standard deviation that their coefficients are expected to have, before the runs have had a say.
    """

    parameter: int
    values: Array
    size: float


@attrs.frozen
class Units:
    """The costly output is about `offset` + `factor` × the cheap one. `are_guessed` unless the two are the same."""

    offset: float
    factor: float
    are_guessed: bool

    @classmethod
    def of(cls, table: Array, y: Array) -> "Units":
        """From the cheap emulator's quantiles at the costly runs, and the outputs of those."""
        means = table @ MASSES
        overall = np.sqrt(means.var() + np.mean(spread_of(np.diff(table)) ** 2))
        ratio = y.std() / overall if overall else 1.0
        covariance = np.mean((means - means.mean()) * y)
        is_opposed = covariance * np.sqrt(len(y)) < _PLAINLY_OPPOSED * means.std() * y.std()
        if 1 / _MOST_UNLIKE < ratio < _MOST_UNLIKE and abs(y.mean() - means.mean()) < y.std() and not is_opposed:
            return cls(0.0, 1.0, False)
        factor = -ratio if is_opposed else ratio
        return cls(y.mean() - factor * means.mean(), factor, True)


def has_noise(table: Array) -> bool:
    """Whether the spread of these predictions is worth anything beside the changes in their means."""
    return bool(spread_of(np.diff(table)).mean() > _LEAST_NOISE * np.std(table @ MASSES))


@attrs.frozen(eq=False, kw_only=True)
class Terms:
    """What is settled before any coefficient is fitted. A `table` holds the cheap quantiles at some points.

    Attributes:
        offset, factor, are_guessed: As in `Units`.
        centre, signal: The average and the scatter of the cheap means at the costly runs, in the costly units.
        noise: The scatter of the costly runs about a line through the cheap means.
        usual_spread: The geometric mean of the cheap spreads, in the costly units. It is 0 if they are not used.
        points, is_category: Some of the runs' points, which standardise the inputs; and which inputs are categories.
        heights, mixing: The means of Gaussian bumps at those points, and the combinations of them that are used.
    """

    offset: float
    factor: float
    are_guessed: bool
    centre: float
    signal: float
    noise: float
    usual_spread: float
    points: Array
    is_category: Array
    heights: Array
    mixing: Array

    @classmethod
    def of(cls, inputs: gk.Inputs, points: Array, table: Array, y: Array) -> "Terms":
        """The terms for these costly runs."""
        units = Units.of(table, y)
        means = units.offset + units.factor * (table @ MASSES)
        spreads = abs(units.factor) * spread_of(np.diff(table))
        least = _TINY * (y.std() or 1.0)
        signal = max(means.std(), least)
        explained = np.mean((means - means.mean()) * y) / signal
        some = points[np.linspace(0, len(points) - 1, min(len(points), _MOST_CENTRES)).astype(int)]
        is_category = categories_in(inputs)
        centres = standardised(some, some, is_category)
        return cls(
            **attrs.asdict(units),
            centre=means.mean(),
            signal=signal,
            noise=np.sqrt(max(y.var() - explained**2, least**2)),
            usual_spread=np.exp(np.log(spreads + _LEAST_GAP * spreads.mean()).mean()) if has_noise(table) else 0.0,
            points=some,
            is_category=is_category,
            heights=_bumps(centres, centres).mean(axis=0),
            mixing=_mixing(_bumps(centres, centres)),
        )

    def at(self, points: Array, table: Array) -> tuple[Array, Array, list[Group]]:
        """The (5, n) parameters without any correction, the cheap emulator's shape, and the terms."""
        means = self.offset + self.factor * (table @ MASSES)
        x = standardised(points, self.points, self.is_category)
        log_spreads, shape = self._spread_and_shape(table)
        start = np.zeros((N_PARAMETERS, len(x)))
        start[MEAN] = means
        start[SPREAD] = log_spreads + np.log(self.noise if self.are_guessed else self.usual_spread or self.noise)
        return start, shape, self._groups(x, (means[:, None] - self.centre) / self.signal, log_spreads[:, None])

    def _spread_and_shape(self, table: Array) -> tuple[Array, Array]:
        """The logarithms of the cheap spread over its usual size, and of each gap over that of a normal law."""
        if not self.usual_spread:
            return np.zeros(len(table)), np.zeros((len(table), len(MIDDLES)))
        gaps = np.diff(np.sort(self.factor * table)) / self.usual_spread + _LEAST_GAP * np.diff(SCORES)
        spreads = spread_of(gaps)
        return np.log(spreads), np.log(gaps / np.diff(SCORES) / spreads[:, None])

    def _groups(self, x: Array, means: Array, log_spreads: Array) -> list[Group]:
        """Their sizes say that a cheap simulator is usually within some tenths of the costly one."""
        one, plane = np.ones((len(x), 1)), x / np.sqrt(x.shape[1])
        bumps = (_bumps(x, standardised(self.points, self.points, self.is_category)) - self.heights) @ self.mixing
        bounded = 2 * np.tanh(means / 2)
        bends = np.hstack([bounded**2 - 0.7, bounded**3 / 2 - 0.8 * bounded])  # nearly orthogonal to a line
        # A simulator's error often grows with its noise, or else with its output.
        growth = np.exp(log_spreads) if self.usual_spread else 1 + bounded / 2
        unit, doubt = np.sqrt(self.noise * self.signal), 1.0 if self.usual_spread else _NO_NOISE
        return [
            Group(MEAN, self.noise * one, 0.15 * (_OTHER_UNITS if self.are_guessed else 1.0)),
            Group(MEAN, self.signal * means, 0.2),
            Group(MEAN, unit * bends, 0.07),
            Group(MEAN, unit * plane, 0.1),
            Group(MEAN, unit * bumps, 0.07),
            *(Group(MEAN, unit * growth * values, 0.05) for values in (one, plane, bumps)),
            Group(SPREAD, one, 0.4 * doubt),
            Group(SPREAD, log_spreads, 0.2),
            Group(SPREAD, plane, 0.15 * doubt),
            Group(SPREAD, bounded, 0.2 * doubt),
            Group(SHAPE, one, 0.5),
            Group(SKEW, one, 0.15 * np.sqrt(doubt)),
            Group(TAILS, one, 0.1),
        ]


def quantiles_of(parameters: Array, shape: Array) -> Array:
    """The table for (5, n) parameters. They act on the logarithms of the gaps, so the quantiles never cross."""
    mean, log_spread, more_shape, skew, tails = parameters[:, :, None]
    log_gaps = (1 + more_shape) * shape + skew * _BOUNDED_SCORES + tails * _TAIL_SCORES
    gaps = np.exp(log_gaps - log_gaps.max(axis=1, keepdims=True)) * np.diff(SCORES)
    rising = np.pad(gaps.cumsum(axis=1), [(0, 0), (1, 0)])
    return mean + np.exp(log_spread) * (rising - (rising @ MASSES)[:, None]) / spread_of(gaps)[:, None]


def categories_in(inputs: gk.Inputs) -> Array:
    """Whether each input is a category."""
    return np.array([isinstance(law, gk.Categorical) for law in inputs.marginals])


def standardised(points: Array, known: Array, is_category: Array) -> Array:
    """The points on the scale of some known ones. A category becomes a centred column for each of its known levels."""
    columns = []
    for x, seen, has_levels in zip(points.T, known.T, is_category, strict=True):
        if has_levels:
            levels, counts = np.unique(seen, return_counts=True)
            columns.append(np.sqrt(2) * ((x[:, None] == levels) - counts / len(seen)))
        else:
            columns.append((x - seen.mean()) / (seen.std() if np.ptp(seen) else np.inf))
    return np.column_stack(columns)


def _bumps(x: Array, centres: Array) -> Array:
    return np.exp(-spatial.distance.cdist(x, centres, "sqeuclidean") / (2 * _BUMP_WIDTH**2 * x.shape[1]))


def _mixing(kernel: Array) -> Array:
    """The combinations of centred bumps whose sum, with independent coefficients, is a Gaussian process."""
    centred = kernel - kernel.mean(axis=0) - kernel.mean(axis=1)[:, None] + kernel.mean()
    variances, axes = linalg.eigh(centred)
    kept = np.flatnonzero(variances > max(_LEAST_BUMP * variances[-1], _TINY))[-_MOST_BUMPS:]
    return axes[:, kept] / np.sqrt(variances[kept] * variances[kept].sum() / len(kernel))
