"""The start of a shrinkage fit, made fit for runs that lie far from it, and the terms that it adds."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from glamkit.core.distributions.distribution import spread
from glamkit.core.expansions.expansion import Expansion, constant_positions, neighbours, positions, union
from glamkit.core.fitting.data import Data, admitted_terms, count_sites, lowest_terms, with_moved
from glamkit.core.fitting.family import Family, Parameter
from glamkit.core.fitting.likelihood import Likelihood
from glamkit.core.fitting.outliers import gross_outliers
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.limits import affordable_terms
from glamkit.estimators.coefficient_posterior import weigh
from glamkit.estimators.term_prior import TermPrior

_Q_NORM = 0.7
_FIRST = {"location": 50, "scale": 25, "inverse-scale": 25}
_MOST_PER_SITE = {"location": 0.7, "scale": 0.3, "inverse-scale": 0.3}
_SMALL_GRID = 256
_MOST_LEADING = 30  # inputs; a few thousand runs cannot tell how a shape depends on more
_PARENT_KEPT = 0.3  # the neighbours of terms that keep this share of their estimate are looked at
_WORTH_ADDING = 0.03
_MOST_PARENTS, _MOST_SCORED = 20_000, 600


def leading_inputs(data: Data, family: Family, start: Sequence[Expansion]) -> Array:
    """A flag for each input that may act on the shapes, and have a prior of its own in each predictor.

    In a wide table those are the ones that matter most in the start. For all, the time would go as their number cubed.
    """
    if np.count_nonzero(data.input_degrees) <= _MOST_LEADING:
        return np.ones(len(data.input_degrees), bool)
    relevance = np.zeros(len(data.input_degrees))
    for parameter, expansion in zip(family.parameters, start, strict=True):
        variances = expansion.coefficients**2 @ (expansion.terms > 0)
        if parameter.role != "shape":
            relevance += variances / (variances.sum() + TINY)
    return relevance > np.sort(relevance)[-_MOST_LEADING - 1]


def first_terms(data: Data, parameter: Parameter, given: Array, leading: Array) -> Array:
    """The start's terms, with the linear ones and those of lowest hyperbolic rank."""

    def in_leading(terms: Array) -> Array:
        return terms[~terms[:, ~leading].any(axis=1)]

    if parameter.role == "shape":
        return in_leading(union(given, data.terms(parameter.degree)))
    usual = union(data.terms(1), lowest_terms(data, min(_FIRST[parameter.role], count_sites(data)), _Q_NORM))
    terms = union(given, usual if parameter.role == "location" else in_leading(usual))
    # Replications on a small grid of levels determine every product of the inputs, however rough the response.
    levels = (data.input_degrees + 1).tolist()
    is_small_grid = count_sites(data) < len(data.y) and math.prod(levels) <= min(_SMALL_GRID, 2 * count_sites(data))
    if parameter.role == "location" and is_small_grid:
        return union(terms, np.array(list(product(*map(range, levels)))))
    return terms


def further_terms(
    data: Data, role: str, block: int, terms: Array, kept: Array, prior: TermPrior, site_terms: Array, most: int
) -> tuple[Array, Array]:
    """Neighbours of the terms in use that are worth adding, with their prior precisions.

    `site_terms` holds each site's summed score and information for this parameter. Terms are chosen
    by what the prior expects of them: choosing by their scores would show the prior only lucky ones.
    """
    share = _MOST_PER_SITE.get(role, 0.0)
    room = int(min(share * count_sites(data), share / 0.7 * min(most, affordable_terms(count_sites(data))))) - len(
        terms
    )
    if room <= 0:
        return terms[:0], np.empty(0)
    parents = np.argsort(-kept, kind="stable")[: _MOST_PARENTS // (3 * terms.shape[1]) + 1]
    in_use = union(data.degrees(terms[parents[kept[parents] > _PARENT_KEPT]]))
    frontier = admitted_terms(data, union(in_use, neighbours(in_use)))
    frontier = frontier[positions(frontier, terms) < 0]
    level = prior.level(block, frontier)
    likeliest = np.argsort(-level)[: min(_MOST_SCORED, affordable_terms(count_sites(data)) // 2)]
    frontier, level = frontier[likeliest], level[likeliest]

    rows = data.by_site().matrix(frontier).T
    gradient = rows @ site_terms[0]
    noise = 1 / (np.square(rows, out=rows) @ site_terms[1] + 1e-100)
    posterior = weigh(noise * gradient, noise, level, prior.level_variance(block, frontier))
    undeniable = (posterior.kept > 0.8) & (noise * gradient**2 > 12 + 2 * np.log(len(frontier) + 1))
    expected_kept = 1 / (1 + noise * np.exp(np.minimum(-level, 300)))
    worth = expected_kept + undeniable
    chosen = np.argsort(-worth)[: min(room, max(30, len(terms) // 2))]
    chosen = chosen[worth[chosen] > _WORTH_ADDING]
    return frontier[chosen], posterior.precision[chosen]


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
