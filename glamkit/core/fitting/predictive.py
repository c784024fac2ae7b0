"""A family's distributions at given predictors, plain or averaged over the predictors' uncertainty."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import stats

from glamkit.core.distributions.distribution import Distribution, spread
from glamkit.core.distributions.mixture import mixture_of
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.quadrature import normal_points
from glamkit.core.distributions.scipy_law import ScipyLaw, as_distribution
from glamkit.core.fitting.family import Family, floored_parameters, has_role, scale_powers
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import ROW
from glamkit.core.support.errors import bad_row
from glamkit.pickles import Portable

_NODES = 16  # enough for the nodes to have the right covariance in four predictors, and to reach two deviations
_MOST_SD = 2.0  # of a scale's or shape's predictor: far outside the runs a Gaussian in it means nothing
_MOST_CARRIED = 0.5  # of the law's width; nodes further apart in their location would make a lumpy density
_TAIL_WIDTHS = 2.0  # a run more extreme than all before it still lies within a few widths, as a rule
_LOGISTIC_SD = np.pi / np.sqrt(3)  # of the logistic law with scale 1


class Memory(Portable):
    """What was worked out at the last points. A model's draws share one, since each is asked about the same points."""

    def __init__(self) -> None:
        self.last: tuple[Array, Any] = (np.empty(0), [])

    def __getstate__(self) -> dict[str, Any]:
        return vars(Memory())

    def recalled(self, points: Array, work_out: Callable[[Array], Iterable[Any]]) -> list[Any]:
        known, found = self.last
        if not np.array_equal(known, points):
            found = list(work_out(points))
            self.last = points.copy(), found
        return found


def without_overflow(by_point: Array) -> Array:
    """The values, with a row for each point, unless one is not finite."""
    overflowed = np.nonzero(~np.isfinite(by_point))[0]
    if overflowed.size:
        raise bad_row(f"{ROW} of X is so far outside the inputs' range that the expansions overflow.", overflowed[0])
    return by_point


def plug_in_law(family: Family, predictors: Array) -> Distribution:
    """The law at these predictors, with the parameters' floors applied."""
    return as_distribution(family.distribution(*floored_parameters(family, predictors)))


def predictive_law(family: Family, predictors: Array, roots: Array, n_runs: int) -> Distribution:
    """n/(n + 1) · E[the law at η] + 1/(n + 1) · a wide tail, for η ~ N(predictors, roots rootsᵀ).

    One run in n + 1 is more extreme than all of n earlier ones, whatever the model says.
    """
    central = plug_in_law(family, predictors)
    width = spread(central)
    sd = np.linalg.norm(roots, axis=2).T
    location_sd = _location_sd(family, sd)
    moves = _moves_to_nodes(family, roots, sd)
    if scale_powers(family).any():
        moves = _smoothed(family, moves, location_sd, width)

    laws = [plug_in_law(family, predictors + move) for move in moves]
    weights = [n_runs / len(laws)] * len(laws)
    if family.output_range == (-np.inf, np.inf) and not isinstance(central, Observed):
        laws.append(wide_tail(central.median(), np.hypot(width, location_sd)))
        weights.append(1.0)
    return mixture_of(laws, weights)


def wide_tail(centre: Array, width: Array) -> Distribution:
    """A logistic law, wider than the prediction and unbounded."""
    return ScipyLaw(stats.logistic, centre, np.maximum(_TAIL_WIDTHS * width / _LOGISTIC_SD, TINY))


def _location_sd(family: Family, sd: Array) -> Array:
    """The uncertainty of where the law lies: that of its surest location."""
    is_location = has_role(family, "location")
    return sd[is_location].min(axis=0) if is_location.any() else np.zeros(sd.shape[1])


def _moves_to_nodes(family: Family, roots: Array, sd: Array) -> Array:
    """The (nodes, k, n) steps from the fitted predictors to evenly spread points of their Gaussian."""
    moves = np.tensordot(normal_points(_NODES, len(sd)), roots.T, axes=1)
    others = ~has_role(family, "location")
    moves[:, others] *= _MOST_SD / np.maximum(sd[others], _MOST_SD)
    return moves


def _smoothed(family: Family, moves: Array, location_sd: Array, width: Array) -> Array:
    """The moves, with that part of the location's variance which the nodes cannot carry put into every law's width."""
    carried = np.minimum(location_sd, _MOST_CARRIED * width)
    left_over = np.sqrt(location_sd**2 - carried**2)
    with np.errstate(over="ignore"):  # far outside the runs, a width can round to 0
        widening = np.clip(np.hypot(width, left_over) / np.maximum(width, TINY), 1, 1 / TINY)
    share_carried = carried / np.where(location_sd > 0, location_sd, 1.0)
    shrinking = np.where(has_role(family, "location")[:, None], share_carried, 1.0)
    return moves * shrinking + scale_powers(family)[:, None] * np.log(widening)
