"""The members' weights: those under which the mixture of their held-out laws has the least CRPS.

The CRPS judges them because a likelihood can be won by collapsing onto a point mass. It is quadratic in the weights.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import optimize

from glamkit.auto.candidates import Candidate, Task, thinned
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observed import Observed
from glamkit.core.fitting.intervals import drawn_levels
from glamkit.core.support.arrays import Array

_RIDGE = 6.0  # on the squared weights, in the CRPS of one run: members that the runs cannot tell apart share alike
_LEAST_WEIGHT = 0.08  # a lighter member would only slow predictions, and bring its tails along
_UNSOUND = 0.05  # of the CRPS, by which a member that did not converge must beat the others
_FARTHEST = 1e3  # ranges of the outputs; a quantile that is further off, or overflows, is no worse
_CHANCE_OVERSHOOT = 1.0  # runs; a right law expects about so many beyond the greatest one
_EDGES = np.sin(np.linspace(0, np.pi / 2, 33)) ** 2  # of stretches of probability, which are finer in the tails
_LEVELS, _MASSES = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)


class Stack:
    """The members tried so far, judged on up to a few thousand held-out runs."""

    def __init__(self, task: Task, first: Candidate) -> None:
        self._task, self._rows = task, thinned(len(task.kept))
        self._counts = task.outcomes.weights[self._rows]
        self._outputs, self._ends = self._scored_outputs(self._law(first))
        self._gaps: list[Array] = []  # how far each member's quantiles lie above the outputs
        self.candidates: list[Candidate] = []
        self.add(first)

    def add(self, candidate: Candidate | None) -> None:
        """Enter a member, if there is one."""
        if candidate is None:
            return
        gaps = np.clip(self._law(candidate).quantiles(_LEVELS), *self._ends) - self._outputs[:, None]
        farthest = _FARTHEST * np.ptp(self._outputs)
        self.candidates.append(candidate)
        self._gaps.append(np.nan_to_num(gaps, nan=farthest).clip(-farthest, farthest))

    def losses(self) -> Array:
        """Each member's CRPS, charged for its optimism."""
        gaps = np.array(self._gaps)
        pinball = 2 * (((gaps > 0) - _LEVELS) * gaps) @ _MASSES
        return pinball @ self._counts * (1 + self._optimisms())

    def weights(self) -> Array:
        """One for each candidate."""
        products = _error_products(np.array(self._gaps)) @ self._counts
        products /= np.diag(products).min() or 1.0
        charges = np.diag(products) * self._optimisms()
        ridge = _RIDGE / self._counts.sum() * np.eye(len(products))
        weights = _least_on_simplex(products + (charges[:, None] + charges) / 2 + ridge)
        # The CRPS hardly sees a member that overshoots in a corner. That no run does so counts against it.
        overshoots = np.nan_to_num([self._overshoot(candidate) for candidate in self.candidates])
        weights *= np.exp(-np.maximum(overshoots - overshoots[weights.argmax()] - _CHANCE_OVERSHOOT, 0))
        weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
        return weights / weights.sum()

    def _law(self, candidate: Candidate) -> Distribution:
        return Observed(candidate.member.law_at(candidate.held_out[..., self._rows]), self._task.observation)

    def _optimisms(self) -> Array:
        """A member that did not converge is charged too: its held-out laws assume that it is at an optimum."""
        is_unsound = np.array([not each.account.optima[-1].converged for each in self.candidates])
        return np.array([each.optimism for each in self.candidates]) + _UNSOUND * is_unsound

    def _overshoot(self, candidate: Candidate) -> float:
        """How many runs it expects beyond the runs' range. A side with censored runs has no known end."""
        law, outcomes = self._law(candidate), self._task.outcomes
        below = 0.0 if np.isfinite(self._ends[0]) else law.cdf(np.nextafter(outcomes.outputs.min(), -np.inf))
        above = 0.0 if np.isfinite(self._ends[1]) else law.sf(outcomes.outputs.max())
        independent = 1.0 if outcomes.units is None else (outcomes.units.max() + 1) / outcomes.weights.sum()
        return float(np.sum(self._counts * (below + above)) * independent)

    def _scored_outputs(self, law: Distribution) -> tuple[Array, tuple[float, float]]:
        """The outputs, with one drawn from its law for each censored run; and the ends of what is known."""
        y, sides = self._task.outcomes.outputs[self._rows], self._task.outcomes.sides[self._rows]
        ends = (y.min() if (sides < 0).any() else -np.inf, y.max() if (sides > 0).any() else np.inf)
        if not sides.any():
            return y, ends
        drawn = law.ppf(drawn_levels(law, y, sides, self._task.rng))
        return np.where(sides * (drawn - y) > 0, np.clip(drawn, *ends), y), ends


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
