"""The members' weights: those under which the mixture of their held-out laws has the least CRPS.

The CRPS judges them because a likelihood can be won by collapsing onto a point mass. It is quadratic in the weights.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import optimize

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed, without_observation
from glamkit.core.fitting.intervals import drawn_levels
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.record import Outcomes
from glamkit.core.support.arrays import TINY, Array, thinned
from glamkit.core.support.errors import ComponentError

_RIDGE = 6.0  # on the squared weights, in the CRPS of one run: members that the runs cannot tell apart share alike
_LEAST_WEIGHT = 0.08  # a lighter member would only slow predictions, and bring its tails along
_MOST_EXCESS = 0.2  # of the least CRPS; a worse member can be told apart, so it must earn its weight without the ridge
_NEXT_TO_NO_RIDGE = 1e-3  # which keeps the weights of two equal members defined
_UNSOUND = 0.05  # of the CRPS, by which a member that did not converge must beat the others
_FARTHEST = 1e3  # ranges of the outputs; a quantile that is further off, or overflows, is no worse
_CHANCE_OVERSHOOT = 1.0  # runs; a right law expects about so many beyond the greatest one
_EDGES = np.sin(np.linspace(0, np.pi / 2, 33)) ** 2  # of stretches of probability, which are finer in the tails
_LEVELS, _MASSES = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)


class Standing(NamedTuple):
    """How a candidate fared. `excess` is the share by which its held-out CRPS lies above the least."""

    name: str
    candidate: Candidate
    weight: float
    excess: float


class Scoreboard:
    """The candidates so far, judged on up to a few thousand held-out runs."""

    def __init__(self, outcomes: Outcomes, observation: Observation) -> None:
        self._outcomes, self._observation, self._rows = outcomes, observation, thinned(len(outcomes.outputs))
        self._counts = outcomes.weights[self._rows]
        y, sides = outcomes.outputs[self._rows], outcomes.sides[self._rows]
        self._ends = (
            y.min() if (sides < 0).any() else -np.inf,
            y.max() if (sides > 0).any() else np.inf,
        )  # of what is known
        self._outputs: Array | None = None
        self._gaps: dict[Candidate, Array] = {}
        self._names: dict[Candidate, str] = {}  # of those that were entered

    @property
    def is_empty(self) -> bool:
        return not self._names

    def enter(self, name: str, candidates: Sequence[Candidate]) -> None:
        """Enter all of a member's candidates, or raise and enter none."""
        for candidate in candidates:
            self._gaps_of(candidate)
        self._names.update(dict.fromkeys(candidates, name))

    def relative_loss(self, candidate: Candidate) -> float:
        """Its CRPS, charged for its optimism, over the least among it and those that were entered."""
        losses = [self._loss(each) for each in (candidate, *self._names)]
        return (losses[0] + TINY) / (min(losses) + TINY)

    def standings(self) -> list[Standing]:
        """One for each candidate that was entered."""
        excesses = {candidate: self.relative_loss(candidate) - 1 for candidate in self._names}
        earned = dict(zip(self._names, self._weights(list(self._names), ridge=_NEXT_TO_NO_RIDGE), strict=True))
        contenders = [each for each in self._names if excesses[each] <= _MOST_EXCESS or earned[each]]
        weights = dict(zip(contenders, self._weights(contenders, ridge=_RIDGE).tolist(), strict=True))
        return [Standing(name, each, weights.get(each, 0.0), excesses[each]) for each, name in self._names.items()]

    def _weights(self, candidates: Sequence[Candidate], ridge: float) -> Array:
        products = _error_products(np.array([self._gaps_of(each) for each in candidates])) @ self._counts
        products /= np.diag(products).min() or 1.0
        charges = np.diag(products) * [_optimism(each) for each in candidates]
        sharing = ridge / self._counts.sum() * np.eye(len(products))
        weights = _least_on_simplex(products + (charges[:, None] + charges) / 2 + sharing)
        # The CRPS hardly sees a member that overshoots in a corner. That no run does so counts against it.
        overshoots = np.nan_to_num([self._overshoot(candidate) for candidate in candidates])
        weights *= np.exp(-np.maximum(overshoots - overshoots[weights.argmax()] - _CHANCE_OVERSHOOT, 0))
        weights[weights < min(_LEAST_WEIGHT * weights.sum(), weights.max())] = 0
        return weights / weights.sum()

    def _loss(self, candidate: Candidate) -> float:
        gaps = self._gaps_of(candidate)
        pinball = 2 * (((gaps > 0) - _LEVELS) * gaps) @ _MASSES
        return float(pinball @ self._counts * (1 + _optimism(candidate)))

    def _gaps_of(self, candidate: Candidate) -> Array:
        """How far its quantiles lie above the outputs."""
        if candidate not in self._gaps:
            law = self._law(candidate)
            if self._outputs is None:
                self._outputs = self._scored_outputs(law)
            gaps = np.clip(law.quantiles(_LEVELS), *self._ends) - self._outputs[:, None]
            farthest = _FARTHEST * np.ptp(self._outputs)
            self._gaps[candidate] = np.nan_to_num(gaps, nan=farthest).clip(-farthest, farthest)
        return self._gaps[candidate]

    def _law(self, candidate: Candidate) -> Distribution:
        count = len(self._outcomes.outputs)
        if candidate.held_out.shape[-1:] != (count,):
            raise ComponentError(
                f"A member must give each Candidate a held-out prediction for all {count} scored runs."
            )
        law = candidate.model.law_at(candidate.held_out[..., self._rows])
        return Observed(without_observation(law, self._observation), self._observation)

    def _overshoot(self, candidate: Candidate) -> float:
        """How many runs it expects beyond the runs' range. A side with censored runs has no known end."""
        law, outcomes = self._law(candidate), self._outcomes
        below = 0.0 if np.isfinite(self._ends[0]) else law.cdf(np.nextafter(outcomes.outputs.min(), -np.inf))
        above = 0.0 if np.isfinite(self._ends[1]) else law.sf(outcomes.outputs.max())
        independent = 1.0 if outcomes.units is None else (outcomes.units.max() + 1) / outcomes.weights.sum()
        return float(np.sum(self._counts * (below + above)) * independent)

    def _scored_outputs(self, law: Distribution) -> Array:
        """The outputs, with one drawn from this law for each censored run."""
        y, sides = self._outcomes.outputs[self._rows], self._outcomes.sides[self._rows]
        if not sides.any():
            return y
        drawn = law.ppf(drawn_levels(law, y, sides, np.random.default_rng(0)))
        return np.where(sides * (drawn - y) > 0, np.clip(drawn, *self._ends), y)


def _optimism(candidate: Candidate) -> float:
    """A member that did not converge is charged too: its held-out laws may assume that it is at an optimum."""
    return candidate.optimism + (0.0 if candidate.converged else _UNSOUND)


def _error_products(gaps: Array) -> Array:
    """∫ (Fⱼ − H)(Fₖ − H) for each pair of members and each run, where H steps up at the run's output.

    `gaps` says how far the quantiles lie above the outputs. The CRPS of a mixture is Σ wⱼ wₖ times these.
    """
    distances = np.abs(gaps) @ _MASSES
    products = np.empty((len(gaps), *distances.shape))
    for j, k in combinations_with_replacement(range(len(gaps)), 2):
        products[j, k] = products[k, j] = (distances[j] + distances[k] - _mean_distance(gaps[j], gaps[k])) / 2
    return products


def _mean_distance(first: Array, second: Array) -> Array:
    """E|X − Y| = ∫ F (1 − G) + G (1 − F), for each row of two tables of quantiles."""
    both, nothing = np.hstack([first, second]), np.zeros(len(_MASSES))
    order = both.argsort(axis=1, kind="stable")
    lengths = np.diff(np.take_along_axis(both, order, axis=1))
    f = np.append(_MASSES, nothing)[order[:, :-1]].cumsum(axis=1)
    g = np.append(nothing, _MASSES)[order[:, :-1]].cumsum(axis=1)
    return np.sum(lengths * (f + g - 2 * f * g), axis=1)


def _least_on_simplex(matrix: Array) -> Array:
    """The weights w ≥ 0 with sum 1 that minimise wᵀ A w. They are the scaled minimum of wᵀ A w + (1 − Σ w)²."""
    values, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    weights = optimize.nnls(np.vstack([root, np.ones(len(root))]), np.append(np.zeros(len(root)), 1.0))[0]
    return weights / weights.sum()
