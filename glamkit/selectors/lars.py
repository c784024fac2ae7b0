"""Hybrid least-angle regression (Blatman and Sudret, 2011)."""

import math

import attrs
import numpy as np

from glamkit.core.fitting.contracts import Selection, Selector
from glamkit.core.fitting.data import Data, count_sites, hyperbolic_set
from glamkit.core.support.arrays import Array
from glamkit.core.support.limits import MAX_DEGREE, MAX_TERMS, affordable_terms
from glamkit.core.support.settings import as_tuple, between, each
from glamkit.selectors.nested import NestedRegressions, regress_on


@attrs.frozen(kw_only=True)
class LARS(Selector):
    """Order the candidates by the least-angle path, refit each step by OLS, and keep the least corrected LOO error.

    There may be more candidates than runs. Among more of them, more terms pass by luck, which leave-one-out
    cannot see. So degrees are compared with a charge for the number of subsets, as in the extended BIC.

    Attributes:
        degrees: The degrees of the candidate sets.
        q_norm: Their q-norm.
        max_terms: The longest path.
        patience: The search stops after this many degrees in a row without a gain.
    """

    degrees: tuple[int, ...] = attrs.field(
        default=tuple(range(1, 11)), converter=as_tuple, validator=each(between(0, MAX_DEGREE, whole=True))
    )
    q_norm: float = attrs.field(default=0.75, validator=between(0.1, 1))
    max_terms: int = attrs.field(default=100, validator=between(1, MAX_TERMS, whole=True))
    patience: int = attrs.field(default=2, validator=between(1, MAX_DEGREE, whole=True))

    def select(self, data: Data) -> Selection:
        best, without_gain = regress_on(data, data.terms(0)), 0
        n_sites, best_score = count_sites(data), best.error
        sites = data.by_site()
        steps = min(self.max_terms - 1, n_sites - 2, affordable_terms(len(data.y)))
        for degree in sorted({min(degree, data.max_degree) for degree in self.degrees} - {0}):
            candidates = hyperbolic_set(data, degree, self.q_norm, 3 * affordable_terms(n_sites))
            if candidates is None:
                break
            path = least_angle_order(sites.matrix(candidates[1:]).T, sites.y, sites.weights, steps)
            terms = candidates[np.append(0, 1 + path)]
            selection = NestedRegressions(data, terms, np.arange(1, len(terms) + 1), by_site=True).best(data.y)
            subsets = math.comb(len(candidates) - 1, len(selection.expansion.terms) - 1)
            score = selection.error * math.exp(math.log(subsets) / n_sites)
            if score < best_score * (1 - 1e-9):
                best, best_score, without_gain = selection, score, 0
            elif degree > 1:
                without_gain += 1
            if without_gain == self.patience:
                break
        return best


def least_angle_order(rows: Array, y: Array, weights: Array, steps: int) -> Array:
    """The order in which the regressors, one a row, join the least-angle path."""
    share = weights / weights.sum()
    rows = (rows - (rows @ share)[:, None]) * np.sqrt(share)
    norms = np.linalg.norm(rows, axis=1)
    waiting = norms > 1e-8
    rows /= np.where(waiting, norms, np.inf)[:, None]
    correlations = rows @ ((y - y @ share) * np.sqrt(share))
    largest = np.abs(correlations).max(initial=0)
    negligible = 1e-12 * largest

    order: list[int] = []
    orthonormal, direction = np.empty((max(steps, 0), len(y))), np.zeros(len(y))
    rates, distances = np.zeros(len(rows)), np.where(waiting, largest - np.abs(correlations), np.inf)
    while len(order) < steps and largest > negligible and distances.min() < largest:
        joining = int(distances.argmin())
        distance = distances[joining] if order else 0.0
        correlations -= distance * rates
        largest -= distance
        waiting[joining] = False
        basis = orthonormal[: len(order)]
        novel = rows[joining] - (basis @ rows[joining]) @ basis
        length = np.linalg.norm(novel)
        if length > 1e-5:  # otherwise it is collinear with those on the path
            orthonormal[len(order)] = novel / length
            # Along `direction`, every active correlation falls towards 0 at the rate 1.
            direction += (np.sign(correlations[joining]) - rates[joining]) / length * novel / length
            rates = rows @ direction
            order.append(joining)
        with np.errstate(divide="ignore", invalid="ignore"):
            ties = np.array([(largest - correlations) / (1 - rates), (largest + correlations) / (1 + rates)])
        distances = np.where(waiting & (ties >= 0), ties, np.inf).min(axis=0)
    return np.array(order, int)
