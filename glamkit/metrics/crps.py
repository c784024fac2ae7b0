"""The continuous ranked probability score, and its excess over the least that any prediction could reach."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.fitting.contracts import Metric
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.metrics.arguments import paired, paired_laws
from glamkit.metrics.integration import Jumps

_EDGES = np.array([-20, -7, -3.5, -2, -1, 0, 1, 2, 3.5, 7, 20])
_TOLERANCE = 1e-5  # on the coarser of two rules; the finer one, which is kept, is far better
_MOST_HALVINGS = 20
_FAR = 1e-6  # a tail so thin adds nothing to a score, unless it is heavy
_STRETCH = 1e6  # of the panels, for a second try at a tail that has not died out; it may yet end
_INSET = 1e-9  # of a panel; it keeps the end nodes off a jump at the panel's edge
_MOST_QUARTILE = 1e290
_ROWS_AT_ONCE = 1024
_PANELS_AT_ONCE = 16_384
_MOST_RUNS_APART = 32  # more replications than this are cheaper to score as one law

_LEVELS = (np.arange(400)[:, None] + 0.5) / 400  # the midpoint rule for the CRPS, as an integral over quantiles


def _clenshaw_curtis(count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]. They include the ends, so no step of a cdf goes unseen."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, 1 / np.arange(1, count + 1))


_NODES, _FINE = _clenshaw_curtis(9)
_COARSE = _clenshaw_curtis(5)[1]


@attrs.frozen
class CRPS(Metric):
    """The mean of ∫ (F̂(z) − 1[z ≥ y])² dz, in y's units, or its expectation under the truth. Lower is better."""

    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        predicted, truth = paired(prediction, reference)
        if not isinstance(truth, Distribution):
            if len(truth) <= _MOST_RUNS_APART:
                return float(np.mean([crps_values(predicted, y) for y in truth]))
            truth = Empirical.of_replications(truth)
        return float(np.mean(_scores(predicted, truth)))


def crps_values(law: Distribution, y: Array) -> Array:
    """The score of each of n laws at its own run. It takes two quantiles a law, and about 200 values of its cdf."""
    y = np.asarray(y, dtype=float)
    return law.crps(y) if isinstance(law, Empirical) else _scores(law, y)


def _scores(law: Distribution, truth: Distribution | Array, stretch: float = 1.0) -> Array:
    scores = np.empty(len(law))
    for start in range(0, len(law), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        with np.errstate(over="ignore", invalid="ignore"):  # a wild extrapolation earns an infinite score
            integral = _Integral(law[rows], truth[rows], stretch)
            values = integral.value()
        scores[rows] = np.where(np.isnan(values) & integral.overflows, np.inf, values)
    if stretch == 1 and (unended := np.flatnonzero(scores == np.inf)).size:
        scores[unended] = _scores(law[unended], truth[unended], _STRETCH)
    return scores


class _Integral:
    """∫ F²(1 − G) + (1 − F)² G dz for a true cdf G, by adaptive panels in s, where z = centre + width · sinh(s).

    Runs, bounds and steps are edges of panels, so the integral over a rounded law is a sum over its steps.
    """

    def __init__(self, law: Distribution, truth: Distribution | Array, stretch: float) -> None:
        self.predicted = Jumps.of(law)
        self.truth = Jumps.of(truth) if isinstance(truth, Distribution) else truth
        lower, upper = law.interval(0.5)
        self.centre = (lower + upper) / 2
        width = np.array(upper - lower)
        if (on_mass := np.flatnonzero(width == 0)).size:
            width[on_mass] = np.ptp(law[on_mass].interval(1 - _FAR), axis=0)
        self.overflows = np.fmax.reduce(np.abs([lower, upper, width])) > _MOST_QUARTILE
        if isinstance(self.truth, Jumps):
            marks = self.truth.law.quantiles([_FAR, 0.25, 0.75, 1 - _FAR]).T
            jumps = np.concatenate([self.predicted.places, self.truth.places])
        else:
            marks, jumps = self.truth[None], self.predicted.places
        # A run on a point mass that holds all the probability leaves the panels no width that floats could resolve.
        self.is_exact = (width == 0) & (marks == self.centre).all(axis=0)
        # The floor keeps the reach of the panels beyond the truth, however sharp and wrong the prediction.
        self.width = np.maximum(stretch * width, np.maximum(1e-6 * np.abs(marks - self.centre).max(axis=0), 1e-300))
        self.marks = np.arcsinh((np.concatenate([marks, jumps]) - self.centre) / self.width).T

    def value(self) -> Array:
        n = len(self.centre)
        marks = np.clip(self.marks, _EDGES[0], _EDGES[-1])
        edges = np.sort(np.column_stack([np.tile(_EDGES, (n, 1)), marks]), axis=1)
        rows, columns = np.nonzero(np.diff(edges, axis=1) != 0)
        left, right = edges[rows, columns], edges[rows, columns + 1]
        total = np.zeros(n)
        for depth in range(_MOST_HALVINGS + 1):
            blocks = (slice(start, start + _PANELS_AT_ONCE) for start in range(0, len(rows), _PANELS_AT_ONCE))
            values = np.concatenate([self._integrand(rows[at], left[at], right[at]) for at in blocks])
            if depth == 0:
                outermost = np.where(left == _EDGES[0], values[:, 0], 0) + np.where(
                    right == _EDGES[-1], values[:, -1], 0
                )
                ends = np.bincount(rows, outermost, n)
            fine, coarse = (right - left) * (values @ _FINE), (right - left) * (values[:, ::2] @ _COARSE)
            estimate = total + np.bincount(rows, fine, n)
            rough = (np.abs(fine - coarse) > _TOLERANCE * estimate[rows]) & (depth < _MOST_HALVINGS)
            total += np.bincount(rows[~rough], fine[~rough], n)
            if not rough.any():
                break
            rows, left, right = np.tile(rows[rough], 2), left[rough], right[rough]
            middle = (left + right) / 2
            left, right = np.append(left, middle), np.append(middle, right)
        # A tail that has not died out at 10⁸ widths makes the integral diverge.
        return np.select([self.is_exact, ends > 0.01 * total], [0.0, np.inf], total)

    def _integrand(self, rows: Array, left: Array, right: Array) -> Array:
        s = left + (right - left) * np.clip(_NODES, _INSET, 1 - _INSET)[:, None]
        z = self.centre[rows] + self.width[rows] * np.sinh(s)
        predicted = self.predicted.cdf_between(rows, z)
        # A run is an edge, so each panel lies wholly on one side of it.
        true = self.truth.cdf_between(rows, z) if isinstance(self.truth, Jumps) else left >= self.marks[rows, 0]
        return ((predicted**2 * (1 - true) + (1 - predicted) ** 2 * true) * self.width[rows] * np.cosh(s)).T


@attrs.frozen
class ExcessCRPS(Metric):
    """100 · (Σ CRPS / Σ least CRPS − 1), where the least is that of the true distribution. Lower is better.

    It has no units, and holds for point masses. It needs true distributions, or two or more replications at each point.
    Replications give an unbiased numerator and denominator, so chance can make the score negative.
    """

    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        predicted, truth = paired_laws(prediction, reference)
        least = _least_crps(truth)
        if least == 0:
            raise DataError("The excess CRPS needs an output that is random, but no replications differ.")
        return float(100 * (_crps(predicted.ppf(_LEVELS), truth) / least - 1))


def _crps(quantiles: Array, truth: Distribution) -> float:
    """Twice the mean pinball loss, E (Y − q)⁺ + (1 − level) (q − E Y)."""
    pinball = truth.expected_excess(quantiles) + (1 - _LEVELS) * (quantiles - truth.mean())
    return float(2 * pinball.mean())


def _least_crps(truth: Distribution) -> float:
    """E |Y − Y′| / 2, for two different runs at one point."""
    count = getattr(truth, "n_replications", None)
    if count is None:
        return _crps(truth.ppf(_LEVELS), truth)
    if count == 1:
        raise DataError("The excess CRPS needs two or more replications at each point. For single runs, use the CRPS.")
    below = np.arange(1, count)
    ordered = truth.quantiles((np.arange(count) + 0.5) / count)
    pairs_across = below * (count - below)  # each gap between neighbours
    return float(np.mean(np.diff(ordered) @ pairs_across) / (count * (count - 1)))
