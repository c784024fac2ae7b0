"""The search for the best setting: a wide screening, and then differential evolution from the best of it."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import optimize, special

from glamkit.analysis.integrate import Scenarios
from glamkit.analysis.optimisation.search_space import SearchSpace
from glamkit.analysis.optimisation.targets import Target
from glamkit.analysis.slices import normal_scores
from glamkit.core.support.arrays import Array

_SCREENED = 4096  # settings
_SCREENED_IF_MIXED = 512  # where each costs a mixture over the random inputs
_ROUGHER = 8  # the screening has this many times fewer scenarios
_POPULATION = 12  # for each controlled input
_LEAST_POPULATION = 24
_MOST_GENERATIONS = 300
_TOLERANCE = 1e-3  # of the spread of the first population's values
_OVERHANG = 0.03  # of the cube, where settings stay on the ends, so that the search can reach those exactly
_BREACH, _OFF_RUNS = 2.0, 1e6  # merits beyond those of all allowed settings, which are below π/2


@attrs.frozen(eq=False)
class Problem:
    """Make sign × objective least, near the runs, with each limited probability at most its limit."""

    objective: Target
    sign: int
    limits: Sequence[tuple[Target, float]]

    @property
    def space(self) -> SearchSpace:
        return self.objective.space

    @property
    def targets(self) -> list[Target]:
        return [self.objective, *(target for target, _ in self.limits)]

    def scenarios(self, n: int, rng: np.random.Generator) -> list[Scenarios]:
        """A set for each of the `targets`."""
        return [target.scenarios(n, rng) for target in self.targets]

    def is_near_runs(self, settings: Array) -> Array:
        return np.all([target.is_near_runs(settings) for target in self.targets], axis=0)

    def breach(self, settings: Array, scenarios: Sequence[Scenarios]) -> Array:
        """0 for an allowed setting; else the sum of the log odds by which it passes the limits, or ∞ off the runs."""
        is_near = self.is_near_runs(settings)
        breach = np.where(is_near, 0.0, np.inf)
        for (target, limit), own in zip(self.limits, scenarios[1:], strict=True):
            probability = target.values(settings[is_near], own).clip(limit, 1 - np.finfo(float).eps)
            breach[is_near] += special.logit(probability) - special.logit(limit)
        return breach

    def judge(self, settings: Array, scenarios: Sequence[Scenarios]) -> tuple[Array, Array]:
        """Each setting's breach, and its cost, which is less for a better one and ∞ for one that is not allowed."""
        distinct, copies = np.unique(settings, axis=0, return_inverse=True)
        breach, cost = self.breach(distinct, scenarios), np.full(len(distinct), np.inf)
        cost[breach == 0] = self.sign * self.objective.ranking(distinct[breach == 0], scenarios[0])
        return breach[copies], np.where(np.isnan(cost), np.inf, cost)[copies]


@attrs.frozen(eq=False)
class Found:
    """The best setting, or the one nearest to being allowed; and the allowed ones of the screening, best first."""

    setting: Array
    breach: float
    rivals: Array
    is_converged: bool


def search(problem: Problem, scenarios: Sequence[Scenarios], n: int, rng: np.random.Generator) -> Found:
    """The best setting under these scenarios, of which there are n for each target."""
    space = problem.space
    size = _SCREENED_IF_MIXED if space.n_random else _SCREENED
    is_exhaustive = space.count <= size
    settings = space.every_setting() if is_exhaustive else _spread_settings(problem, size, rng)
    breach, cost = problem.judge(settings, scenarios if is_exhaustive else problem.scenarios(n // _ROUGHER, rng))
    order = np.lexsort((cost, breach))
    settings, breach, cost = settings[order], breach[order], cost[order]
    if is_exhaustive or np.isinf(breach[0]):
        return Found(settings[0], breach[0], settings[breach == 0], is_converged=True)

    population = slice(max(_LEAST_POPULATION, _POPULATION * len(space.domains)))
    best, is_converged = _evolve(problem, scenarios, settings[population], cost[population], rng)
    return Found(best, problem.breach(best[None], scenarios)[0], settings[breach == 0], is_converged)


def _spread_settings(problem: Problem, size: int, rng: np.random.Generator) -> Array:
    """Settings all over the ranges, and at the runs if their support may be too thin for those to hit it."""
    space, support = problem.space, problem.objective.model.support
    positions = special.ndtr(normal_scores(size, len(space.domains), rng))
    if support is not None and support.is_dependent:
        positions = np.vstack([positions, space.positions(support.points[:size, list(space.domains)])])
    return space.settings(positions)


def _evolve(
    problem: Problem, scenarios: Sequence[Scenarios], start: Array, costs: Array, rng: np.random.Generator
) -> tuple[Array, bool]:
    space, known = problem.space, costs[np.isfinite(costs)]
    centre, unit = (known[0], np.ptp(known) or abs(known[0]) or 1.0) if known.size else (0.0, 1.0)

    def merit(positions: Array) -> Array:
        breach, cost = problem.judge(space.settings(positions.T), scenarios)
        return np.where(breach > 0, np.minimum(_BREACH + breach, _OFF_RUNS), np.arctan((cost - centre) / unit))

    result = optimize.differential_evolution(
        merit,
        [(-_OVERHANG, 1 + _OVERHANG)] * len(space.domains),
        init=space.positions(start),
        maxiter=_MOST_GENERATIONS,
        recombination=0.9,  # high, to follow a valley or a limit that runs across the axes
        tol=0,
        atol=_TOLERANCE,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    )
    return space.settings(result.x[None])[0], bool(result.success)
