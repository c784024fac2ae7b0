"""glamkit's shrinkage estimator, with spare components tied to the first."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from glamkit.core import Data, Estimate, Estimator, Expansion, Optimizer, Penalty
from glamkit.estimators import Shrinkage
from glamkit_mixture.layout import LEFT, LOCATION, ODDS, RIGHT, Array, count_components, position

_TIE = 1e4  # how many times stiffer than the first component's posterior the prior holds its copies


@attrs.frozen
class TiedShrinkage(Estimator):
    """`Shrinkage` on the distinct components of the start. Trailing copies of the first stay copies.

    Left free, a spare component would fit the noise, and leave the likelihood without a clear optimum.
    """

    def estimate(
        self, data: Data, family: Any, start: Sequence[Expansion], optimizer: Optimizer, rng: np.random.Generator
    ) -> Estimate:
        count = family.components
        while count > 1 and _are_equal(start[position(count - 1, LOCATION)], start[LOCATION]):
            count -= 1
        spare = family.components - count
        distinct = list(start[: position(count, LOCATION)])
        for at in (position(j, ODDS) for j in range(1, count)):
            is_constant = ~distinct[at].terms.any(axis=1)
            distinct[at] = Expansion(distinct[at].terms, distinct[at].coefficients - np.log(1 + spare) * is_constant)
        estimate = Shrinkage().estimate(data, attrs.evolve(family, components=count), distinct, optimizer, rng)
        return _with_copies(estimate, spare) if spare else estimate


def _are_equal(first: Expansion, second: Expansion) -> bool:
    return np.array_equal(first.terms, second.terms) and np.array_equal(first.coefficients, second.coefficients)


def _with_copies(estimate: Any, spare: int) -> Estimate:
    """The same laws, uncertainty and prior, with the first component split into equal parts."""
    terms = [expansion.terms for expansion in estimate.expansions]
    fitted = np.concatenate([expansion.coefficients for expansion in estimate.expansions])
    ends = np.cumsum([len(block) for block in terms])
    rows = np.split(np.eye(len(fitted)), ends[:-1])
    shift = np.zeros(len(fitted))
    shift[[ends[position(j, ODDS) - 1] for j in range(1, count_components(len(terms)))]] = np.log(1 + spare)

    # The copies' coefficients are `copy @ fitted`: those of the first component, with no ratio and even odds.
    zero, constant = np.zeros((1, len(fitted))), terms[LOCATION][:1]
    copy = np.vstack([rows[LOCATION], zero, rows[LEFT], rows[RIGHT], zero] * spare)
    terms += [terms[LOCATION], constant, terms[LEFT], terms[RIGHT], constant] * spare
    embed = np.vstack([*rows, copy])

    def embedded(coefficients: Array) -> Array:
        return embed @ (coefficients + shift)

    # The prior holds the copies in place when a bootstrap refits them.
    stiffness = _TIE * np.maximum(copy @ np.diag(linalg.pinvh(estimate.covariance)), 100)
    departure = np.hstack([-copy, np.eye(len(copy))])
    precision = np.pad(estimate.penalty.precision, (0, len(copy))) + (departure.T * stiffness) @ departure
    values = np.split(embedded(fitted), np.cumsum([len(block) for block in terms])[:-1])
    return Estimate(
        [Expansion(*pair) for pair in zip(terms, values, strict=True)],
        estimate.optima,
        penalty=Penalty(embedded(estimate.penalty.centre), precision),
        covariance=embed @ estimate.covariance @ embed.T,
    )
