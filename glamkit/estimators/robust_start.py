"""Making a start fit for runs that lie far from it."""

from collections.abc import Sequence

import numpy as np

from glamkit.core.distributions.distribution import spread
from glamkit.core.expansions.expansion import Expansion, constant_positions
from glamkit.core.fitting.data import Data, with_moved
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.likelihood import Likelihood
from glamkit.core.fitting.outliers import gross_outliers
from glamkit.core.support.arrays import Array


def without_gross_outliers(data: Data, family: Family, start: Sequence[Expansion]) -> Data:
    """The data with each gross outlier drawn in to the distance of the farthest ordinary run."""
    law = family.law(np.array([data.values(expansion) for expansion in start]))
    centre, width = law.median(), spread(law)
    distance = np.abs(data.y - centre) / width
    gross = gross_outliers(distance)
    if not gross.size:
        return data
    y = data.y.copy()
    y[gross] = centre[gross] + (y - centre)[gross] * np.delete(distance, gross).max() / distance[gross]
    return with_moved(data, y)


def best_tails(likelihood: Likelihood, x: Array) -> Array:
    """The best feasible start among x and a few steps towards heavier tails.

    Widening alone would bring far runs inside a bounded support too, but at the price of a law that fits
    none of the others.
    """
    heavier = np.zeros(len(x))
    steps = [-p.prior_sd if p.role == "shape" else 0 for p in likelihood.family.parameters]
    heavier[constant_positions(likelihood.regressors.terms)] = steps
    best, best_value = x, np.inf
    for trial in (x + multiple * heavier for multiple in (0, 1, 2, 3)):
        value = likelihood.gradient(trial)[0]
        if value < best_value:
            best, best_value = trial, value
        elif best_value < np.inf:
            break
    return likelihood.feasible(best)
