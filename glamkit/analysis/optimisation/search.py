"""The search for the best setting: a wide screening, and then differential evolution from the best of it."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import optimize

from glamkit.analysis.events import event_of
from glamkit.analysis.integrate import Scenarios
from glamkit.analysis.optimisation.limits import Constraint, Limit
from glamkit.analysis.optimisation.search_space import SearchSpace
from glamkit.analysis.optimisation.targets import Target
from glamkit.analysis.system import model_and_event
from glamkit.core.support.arrays import Array

_SCREENED = 4096  # settings
_SCREENED_IF_MIXED = 512  # where each costs a mixture over the random inputs
_BRIEFER = 8  # a brief search screens this many times fewer, since the runs that a goal chose show it where to look
_MOSTLY = 0.9
_ROUGHER = 8  # the screening has this many times fewer scenarios
_POPULATION = 12  # for each controlled input
_LEAST_POPULATION = 24
_LIMITED = 3  # times as many under limits, where a generation at single points costs about the same however large it is
_MOST_GENERATIONS = 300
_TOLERANCE = 1e-3  # of the spread of the first population's values
_SETTLING = 4  # generations in which a search under limits must gain less than `_SETTLED`, to stop
_SETTLED = 0.01  # of the same spread; a limit's margin of safety costs many times that
_RUNNERS_UP, _TRIED_COMBINATIONS = 3, 8
_POLISHING = (0.2, 0.1, 0.05, 0.02, 0.01, 0.005)  # steps, as shares of a range
_NEIGHBOURS = 16  # tried in each step
_OVERHANG = 0.03  # of the cube, where settings stay on the ends, so that the search can reach those exactly
_BREACH, _OFF_RUNS = 2.0, 1e6  # merits beyond those of all allowed settings, which are below π/2


@attrs.frozen(eq=False)
class Problem:
    """Make sign × objective least, among the open settings that meet the constraints.

    Attributes:
        is_brief: Whether the result only shows a campaign's progress. It is then the best of the screened settings,
            and has no profiles and no probabilities of the limits.
    """

    objective: Target
    sign: int
    constraints: Sequence[Constraint]
    is_brief: bool = False

    @classmethod
    def of(cls, objective: Target, sign: int, emulator: Any, limits: Sequence[Limit]) -> "Problem":
        """A limit's output is the objective's, another of the emulator's, or a model of its own."""
        constraints = []
        for limit in limits:
            event = event_of(limit).about(objective.model.output) if limit.output is None else event_of(limit)
            owner, output = (emulator, limit.output) if isinstance(limit.output, str | None) else (limit.output, None)
            model, event = model_and_event(owner, event, output, "Limit")
            target = Target(model, event, objective.space, objective.is_for_new_runs)
            constraints.append(Constraint(target, limit))
        return cls(objective, sign, constraints)

    @property
    def space(self) -> SearchSpace:
        return self.objective.space

    @property
    def targets(self) -> list[Target]:
        return [self.objective, *(constraint.target for constraint in self.constraints)]

    def scenarios(self, n: int, rng: np.random.Generator) -> list[Scenarios]:
        """A set for each of the `targets`."""
        return [target.scenarios(n, rng) for target in self.targets]

    def is_open(self, settings: Array) -> Array:
        """Which settings `where` allows, and lie where runs were made and finish. New runs may go beyond the ranges."""
        is_open = self.space.restriction.allows(self.space.points(settings)[:, 0])
        for target in self.targets:
            is_open &= target.is_supported(settings) & (target.is_for_new_runs or target.is_within_ranges(settings))
        return is_open

    def breach(self, settings: Array, scenarios: Sequence[Scenarios]) -> Array:
        """0 for an allowed setting; else the sum of the log-odds by which it passes the limits, or ∞ if not open."""
        is_open = self.is_open(settings)
        breach = np.where(is_open, 0.0, np.inf)
        for constraint, own in zip(self.constraints, scenarios[1:], strict=True):
            breach[is_open] += np.maximum(constraint.excess(settings[is_open], own), 0)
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


def search(
    problem: Problem, scenarios: Sequence[Scenarios], n: int, rng: np.random.Generator, looser: Found | None = None
) -> Found:
    """The best setting under these scenarios, of which there are n for each target.

    `looser` is what was found under looser limits. A setting that those ruled out need not be screened again.
    """
    space = problem.space
    n_screened = _SCREENED_IF_MIXED if space.n_random else _SCREENED
    n_evolved = max(_LEAST_POPULATION, _POPULATION * len(space.domains))
    if problem.constraints and not space.n_random:
        n_evolved *= _LIMITED
    is_exhaustive = space.count <= n_screened
    if looser is not None and len(looser.rivals) >= n_evolved:
        settings = looser.rivals
    else:
        settings = space.every_setting() if is_exhaustive else _spread_settings(problem, n_screened, rng)
    breach, cost = problem.judge(settings, scenarios if is_exhaustive else problem.scenarios(n // _ROUGHER, rng))
    order = np.lexsort((cost, breach))
    settings, breach, cost = settings[order], breach[order], cost[order]
    if is_exhaustive or np.isinf(breach[0]) or (problem.is_brief and breach[0] == 0):
        return Found(settings[0], breach[0], settings[breach == 0], is_converged=True)

    best, is_converged = _evolve(problem, scenarios, settings[:n_evolved], cost[:n_evolved], rng)
    return Found(best, problem.breach(best[None], scenarios)[0], settings[breach == 0], is_converged)


def _spread_settings(problem: Problem, size: int, rng: np.random.Generator) -> Array:
    """Settings all over the ranges; and at the runs, if the search is brief or too few of the others are open."""
    space, support = problem.space, problem.objective.model.support
    if problem.is_brief and support is not None:
        size //= _BRIEFER
    positions = space.spread(size, rng)
    if support is not None and (problem.is_brief or problem.is_open(space.settings(positions)).mean() < _MOSTLY):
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

    best: list[float] = []

    def has_settled(intermediate_result: optimize.OptimizeResult) -> bool:
        """Along the edge of a limit the population closes in slowly, long after its best member has arrived."""
        best.append(intermediate_result.fun)
        is_allowed = len(best) > _SETTLING and best[-1 - _SETTLING] < _BREACH
        return bool(problem.constraints and is_allowed and best[-1 - _SETTLING] - best[-1] < _SETTLED)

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
        callback=has_settled,
        rng=rng,
    )
    return space.settings(result.x[None])[0], bool(result.success or result.nit < _MOST_GENERATIONS)


def ranked_combinations(
    problem: Problem, found: Found, scenarios: Sequence[Scenarios], rng: np.random.Generator
) -> Array:
    """The best allowed setting for each of the best few combinations of the discrete inputs, the best first."""
    space, is_discrete = problem.space, problem.space.is_discrete
    settings = np.vstack([found.setting, found.rivals])
    firsts = np.sort(np.unique(settings[:, is_discrete], axis=0, return_index=True)[1])
    settings = settings[firsts[:_TRIED_COMBINATIONS]]
    if not is_discrete.any() or len(settings) == 1 or problem.is_brief:
        return settings[:1]
    # A screening in many inputs seldom has the next steps from the best, which are its likeliest rivals.
    for position in np.flatnonzero(is_discrete):
        domain = list(space.domains.values())[position]
        steps = np.outer([-1, 1], np.arange(len(is_discrete)) == position) / domain.count
        moved = space.settings(space.positions(found.setting[None]) + steps)
        settings = np.vstack([settings, np.where(steps != 0, moved, found.setting)])
    settings = settings[np.sort(np.unique(settings[:, is_discrete], axis=0, return_index=True)[1])]
    breach, cost = problem.judge(settings, scenarios)
    for step in () if is_discrete.all() else _POLISHING:
        repeated = np.repeat(settings, _NEIGHBOURS, axis=0)
        tried = np.where(is_discrete, repeated, space.settings(rng.normal(space.positions(repeated), step)))
        breaches, costs = (each.reshape(-1, _NEIGHBOURS) for each in problem.judge(tried, scenarios))
        breaches, costs = np.column_stack([breach, breaches]), np.column_stack([cost, costs])
        rows, best = np.arange(len(settings)), np.lexsort((costs, breaches))[:, 0]
        settings = np.where((best > 0)[:, None], tried[rows * _NEIGHBOURS + best - 1], settings)
        breach, cost = breaches[rows, best], costs[rows, best]
    order = np.lexsort((cost, breach))[: 1 + _RUNNERS_UP]
    return settings[order[(breach[order] == 0) | (order == order[0])]]
