"""The final size of a stochastic epidemic."""

from typing import Any, ClassVar

import attrs
import numpy as np

from glamkit.benchmarks.simulators.base import BuiltIn
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.fitting.contracts import remembered
from glamkit.core.support.arrays import Array

_POPULATION = 2000
_NEGLIGIBLE = 1e-16


@attrs.frozen
class SIR(BuiltIn):
    """How many people an outbreak newly infects, among 2,000. The inputs are rounded to whole people.

    Infections come at the rate βSI/P and recoveries at γI, with β = γ. The next event is thus an
    infection with the probability S / (S + P), whatever I is, and the times do not matter. The
    reference is the exact law of that chain, up to probabilities of 10⁻¹⁶.
    """

    marginals: ClassVar = {"susceptible": (1200, 1800), "infected": (20, 200)}

    def _run(self, points: Array, rng: np.random.Generator) -> Array:
        start, infected = self._people(points)
        susceptible = start.copy()
        going = np.flatnonzero((infected > 0) & (susceptible > 0))
        while going.size:
            infected[going] -= rng.geometric(_chance_of_infection(susceptible[going])) - 1  # recoveries come first
            going = going[infected[going] > 0]
            infected[going] += 1
            susceptible[going] -= 1
            going = going[susceptible[going] > 0]
        return (start - susceptible).astype(float)

    def reference(self, X: Any) -> Distribution:
        return remembered(self._exact_law, self, X)

    def _exact_law(self, points: Array) -> Empirical:
        probabilities = _final_sizes(*self._people(points))
        sizes = np.broadcast_to(np.arange(probabilities.shape[1], dtype=float), probabilities.shape)
        return Empirical(sizes, probabilities, window=1.0)

    def _people(self, points: Array) -> tuple[Array, Array]:
        people = np.rint(points)
        possible = (people >= 0).all(axis=1) & (people.sum(axis=1) <= _POPULATION)
        self._require(possible, points, f"two counts of people that add up to at most {_POPULATION:,}")
        return people[:, 0].astype(int), people[:, 1].astype(int)


def _chance_of_infection(susceptible: Array | int) -> Array | float:
    return susceptible / (susceptible + _POPULATION)


def _final_sizes(susceptible: Array, infected: Array) -> Array:
    """P(size = k) for each start. All outbreaks step down through S together, each joining at its own S₀."""
    from scipy.signal import lfilter

    sizes = np.zeros((len(infected), susceptible.max(initial=0) + 1))
    rows, arriving = np.empty(0, int), np.zeros((0, 1))  # arriving[row, i]: P(S is reached with i infected)
    for level in range(sizes.shape[1] - 1, -1, -1):
        joining = np.flatnonzero(susceptible == level)
        if joining.size:
            wider = max(infected[joining].max() + 1 - arriving.shape[1], 0)
            arriving = np.pad(arriving, ((0, len(joining)), (0, wider)))
            arriving[len(rows) + np.arange(len(joining)), infected[joining]] = 1
            rows = np.append(rows, joining)
        if not rows.size:
            continue
        infection = _chance_of_infection(level)
        # Recoveries lead down through I: visited[i] = arriving[i] + (1 − infection) · visited[i + 1].
        visited = lfilter([1.0], [1.0, infection - 1], arriving[:, ::-1])[:, ::-1]
        sizes[rows, susceptible[rows] - level] = visited[:, 0]
        alive = visited[:, 1:] > _NEGLIGIBLE / 100
        going, width = alive.any(axis=1), np.flatnonzero(alive.any(axis=0)).max(initial=0) + 1
        rows, arriving = rows[going], np.zeros((going.sum(), width + 2))
        if rows.size:
            arriving[:, 2:] = infection * visited[going, 1 : width + 1]
    return sizes[:, : np.flatnonzero(sizes.any(axis=0)).max(initial=0) + 1]
