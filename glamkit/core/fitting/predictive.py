"""The predictive law: a family's law averaged over Gaussian uncertainty in its predictors."""

import numpy as np
from scipy import stats

from glamkit.core.fitting.family import Family, floored_parameters, has_role, scale_powers
from glamkit.core.laws.distribution import Distribution, spread
from glamkit.core.laws.mixture import Mixture
from glamkit.core.laws.quadrature import normal_points
from glamkit.core.laws.scipy_law import ScipyLaw, as_distribution
from glamkit.core.support.arrays import Array

_NODES = 16
_MOST_SD = 2.0  # of a scale's or shape's predictor: far outside the runs a Gaussian in it means nothing


def plug_in_law(family: Family, predictors: Array) -> Distribution:
    """The law at these predictors, with the parameters' floors applied."""
    return as_distribution(family.distribution(*floored_parameters(family, predictors)))


def predictive_law(family: Family, predictors: Array, roots: Array, n_runs: int) -> Distribution:
    """A mixture over nodes of N(predictors, roots rootsᵀ), with a tail that gives it full support.

    One run in n + 1 is more extreme than all of n earlier ones, whatever the model says. That
    share goes to a logistic law of the same centre and twice the spread.
    """
    is_location = has_role(family, "location")
    sd = np.linalg.norm(roots, axis=2).T
    moves = np.einsum("nij,sj->sin", roots, normal_points(_NODES, len(predictors)))
    moves[:, ~is_location] *= _MOST_SD / np.maximum(sd[~is_location], _MOST_SD)
    central = plug_in_law(family, predictors)
    width = spread(central)
    location_sd = sd[is_location].min(axis=0) if is_location.any() else np.zeros(len(width))

    # Nodes further apart than the laws are wide would make a lumpy density. So the nodes carry the
    # location's uncertainty up to half a width, and the rest of its variance widens every law.
    if scale_powers(family).any():
        carried = np.minimum(location_sd, width / 2)
        moves[:, is_location] *= carried / np.where(location_sd > 0, location_sd, 1.0)
        with np.errstate(over="ignore"):  # far outside the runs, a width can round to 0
            widening = np.hypot(width, np.sqrt(location_sd**2 - carried**2)) / np.maximum(width, 1e-300)
        moves += scale_powers(family)[:, None] * np.log(np.clip(widening, 1, 1e300))

    laws = [plug_in_law(family, predictors + move) for move in moves]
    weights = [n_runs / len(laws)] * len(laws)
    if family.output_range == (-np.inf, np.inf):
        scale = 2 * np.hypot(width, location_sd) * np.sqrt(3) / np.pi
        laws.append(ScipyLaw(stats.logistic, central.median(), np.maximum(scale, 1e-300)))
        weights.append(1.0)
    return Mixture(laws, weights)
