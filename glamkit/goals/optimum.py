"""Runs for the best setting, by Thompson sampling: where draws of the model have theirs, and on the flanks."""

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import spatial

from glamkit.analysis.optimisation.best_setting import BestSetting
from glamkit.analysis.optimisation.limits import Limit, as_limits, first_limited, outputs_of
from glamkit.analysis.optimisation.minimize import posed, solved
from glamkit.analysis.optimisation.restrictions import KnownFunction, Restriction, Rule, Where
from glamkit.analysis.optimisation.search import Problem
from glamkit.analysis.optimisation.search_space import (
    SearchSpace,
    Span,
    controlled_columns,
    domains_within_laws,
)
from glamkit.analysis.optimisation.targets import Target
from glamkit.analysis.slices import fixed_columns, normal_scores
from glamkit.core.distributions.mixture import rough_bulk
from glamkit.core.distributions.quantities import Quantity, Statistic
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.goal import Answer, Goal
from glamkit.core.fitting.model import Model
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import has_code
from glamkit.core.support.errors import DataError

_SCENARIOS = 64  # of the random inputs in an answer, which is given after every round
_CONFIDENCE = 0.95  # of an answer's interval, as for every goal

_DRAWS, _CANDIDATES = 32, 512  # the candidates of each pass
_DRAWS_IF_MIXED, _CANDIDATES_IF_MIXED = 16, 64  # where each candidate costs a mixture over the random inputs
_DRAWS_IF_LIMITED = 16  # most of such a batch goes about one setting, whatever each draw finds best
_DRAWS_SCENARIOS = 16
_STEPS = (0.2, 0.05)  # of a range: how far from the winners so far the candidates of each further pass lie
_MOVED = 2  # inputs that change in a step, on average
_LEAST_SCATTER = 0.02  # of a range; runs at one point would never show a slope that the model has missed
_AT_THE_ANSWER = 0.9  # with limits, the share of a batch that goes about the guarded setting, where its margin is set
_ANSWER_SCATTER = 0.1  # of a range; closer runs would tie the answer to where the first round put it
_ON_THE_FLANKS = 0.7  # without limits, the share of a batch that goes there
_RISE = 0.6  # in standard deviations of the noise, on average; higher up, the model's bias outweighs what a run tells
_LADDER = np.geomspace(0.005, 0.5, 16)  # distances up a flank, as shares of a range
_EXPLORED = 0.1  # the share of a batch that goes anywhere, in case the model is sure and wrong


def _frozen(given: Any) -> Any:
    return tuple(given) if isinstance(given, list) else given


def _as_limits(given: Any) -> tuple[Limit, ...] | None:
    return as_limits(given) or None  # stores know a goal by the settings that are not None


@attrs.frozen
class _Extremum(Goal):
    of: Quantity = attrs.field(default="mean", converter=_frozen)
    over: tuple[str, ...] | str | None = attrs.field(default=None, converter=_frozen)
    output: str | None = attrs.field(default=None, kw_only=True)
    subject_to: tuple[Limit, ...] | None = attrs.field(default=None, kw_only=True, converter=_as_limits)
    where: Where = attrs.field(default=None, kw_only=True, converter=_frozen)
    at: Mapping[str, Any] | None = attrs.field(default=None, kw_only=True, hash=False)
    objective: Rule | None = attrs.field(default=None, kw_only=True)
    _sign: ClassVar[int]

    def __attrs_post_init__(self) -> None:
        Statistic.of(self.of)  # refuses a wrong one before any run is spent
        if self.objective is not None and self.output is None:
            object.__setattr__(self, "output", first_limited(self.subject_to or ()))

    @property
    def other_outputs(self) -> tuple[str, ...]:
        return tuple(output for limit in self.subject_to or () for output in outputs_of(limit))

    def check(self, inputs: Inputs) -> None:
        restriction, points = self._roles(inputs)[2], inputs.read(inputs.sample(2, rng=0))
        restriction.allows(points)  # tries a function
        if self.objective is not None:
            KnownFunction.of(self.objective, inputs, restriction.columns)(points)

    def propose(self, model: Model, n: int, rng: np.random.Generator) -> Array:
        adapter = ModelAdapter.of(model, "A goal", self.output)
        columns, fixed, restriction = self._roles(adapter.inputs)
        space = SearchSpace(adapter.inputs, domains_within_laws(adapter, columns), fixed, restriction)
        objective = Target.of_quantity(adapter, self.of, self.objective, space, is_for_new_runs=True).roughly()
        return _thompson_batch(Problem.of(objective, self._sign, model, self.subject_to or ()), n, rng)

    def _roles(self, inputs: Inputs) -> tuple[list[int], dict[int, float], Restriction]:
        """The controlled columns, the held ones, and what `where` allows of both."""
        fixed = fixed_columns(inputs, self.at, ())
        columns = controlled_columns(inputs, self.over, fixed)
        return columns, fixed, Restriction.of(self.where, inputs, [*columns, *fixed])

    def answer(self, model: Model, rng: np.random.Generator) -> Answer:
        return best_answer(self, model, rng, is_brief=False)


def best_answer(goal: _Extremum, model: Model, rng: np.random.Generator, is_brief: bool) -> Answer:
    """The answer of `Minimum` or `Maximum`. A brief one is from a shorter search."""
    roles = goal.objective, goal.over, goal.at, goal.subject_to, goal.where, goal.output
    problem, notes = posed(-1 if isinstance(goal, Maximum) else 1, model, goal.of, *roles, inputs=None)
    best = solved(attrs.evolve(problem, is_brief=is_brief), notes, _CONFIDENCE, _SCENARIOS, rng)
    lower, upper = best.interval
    return Answer(
        question=f"{'greatest' if best.is_maximum else 'least'} {best.quantity}",
        value=best.value,
        interval=best.interval,
        precision=(upper - lower) / 2 if goal.objective is None else _cost_of_doubt(best),
        x=best.x,
        notes=best.notes,
    )


def _cost_of_doubt(best: BestSetting) -> float:
    """What more runs could still gain in a known objective. That is unknown until some setting is safely allowed."""
    return np.inf if has_code(best.notes, "limit-in-doubt") else best.margin_cost


@attrs.frozen
class Minimum(_Extremum):
    """The setting that makes a quantity of the output least.

    New points lie at and about the settings that the model's draws find best. The answer is that of
    `analysis.minimize`. Its precision is half the interval's width, in the quantity's own units.

    Attributes:
        of: The quantity: "mean", ("quantile", level), ("superquantile", level), ("exceedance", y), …
        over: The inputs that you control; by default all. The others stay random, and `of` is a quantity of the
            output's distribution over them.
        output: The output's name, if there are several.
        subject_to: Limits on probabilities, as in `analysis.minimize`. Runs then go along their edge too.
        where: A restriction of the inputs, likewise. The first runs follow the inputs' distribution all the same.
        at: Values at which to hold some inputs.
        objective: A known function of the inputs to optimise in place of the output, as in `analysis.minimize`. The
            precision is then the cost of the limits' margin of safety.
    """

    _sign: ClassVar[int] = 1


@attrs.frozen
class Maximum(_Extremum):
    """The setting that makes a quantity of the output greatest. It is otherwise like `Minimum`."""

    _sign: ClassVar[int] = -1


def _thompson_batch(problem: Problem, n: int, rng: np.random.Generator) -> Array:
    """n points. The random inputs follow their law given each setting."""
    space = problem.space
    earlier = _open(problem, _earlier_runs(problem.objective, rng))
    anywhere = np.vstack([_open(problem, space.spread(max(n, _CANDIDATES), rng)), earlier])
    if not len(anywhere):
        raise DataError(f"No setting of {', '.join(space.names)} that where= and at= allow lies near the runs.")
    winners = _winners(problem, anywhere, earlier, rng)
    winners, guarded = winners[:-1], winners[-1]

    chosen = np.resize(np.arange(len(winners)), n)
    centres, positions = winners[chosen], _scattered(space, winners, chosen, rng)
    if problem.constraints:
        # A winner with other levels or whole numbers may be cheaper, and needs runs of its own to prove safe.
        settings = space.settings(np.vstack([guarded, centres]))[:, space.is_discrete]
        last = np.flatnonzero((settings[1:] == settings[0]).all(axis=1) & (np.arange(n) >= (1 - _AT_THE_ANSWER) * n))
        centres[last] = guarded
        positions[last] = rng.normal(centres[last], _ANSWER_SCATTER * _is_span(space)).clip(0, 1)
    elif n > 1 and isinstance(problem.objective.of, Statistic) and problem.objective.of.kind.is_output:
        last = np.arange(n - round(_ON_THE_FLANKS * n), n)
        positions[last] = _on_flanks(problem, centres[last], rng)
    positions = np.where(problem.is_open(space.settings(positions))[:, None], positions, centres)
    n_explored = int(_EXPLORED * n + rng.random())
    positions[:n_explored] = np.resize(anywhere, (n_explored, len(space.domains)))
    scores = rng.permutation(np.resize(normal_scores(n, space.n_random, rng), (n, space.n_random)))
    return space.points(space.settings(positions), scores[:, None])[:, 0]


def _open(problem: Problem, positions: Array) -> Array:
    return positions[problem.is_open(problem.space.settings(positions))]


def _earlier_runs(target: Target, rng: np.random.Generator) -> Array:
    """Their positions, in random order; or those of points of the inputs' law, if the model keeps none."""
    space, support = target.space, target.model.support
    points = space.inputs.read(space.inputs.sample(_CANDIDATES, rng=rng)) if support is None else support.points
    return space.positions(rng.permutation(points)[:, list(space.domains)])


def _winners(problem: Problem, anywhere: Array, earlier: Array, rng: np.random.Generator) -> Array:
    """The position of each draw's best setting, and last that of the guarded one. They share their candidates."""
    space, scenarios = problem.space, problem.scenarios(_DRAWS_SCENARIOS, rng)
    n_draws, size = (_DRAWS_IF_MIXED, _CANDIDATES_IF_MIXED) if space.n_random else (_DRAWS, _CANDIDATES)
    n_draws = _DRAWS_IF_LIMITED if problem.constraints else n_draws
    draws = [target.draws(n_draws, rng) or [target.model] * n_draws for target in problem.targets]
    # Earlier rounds ran at good settings, so that a search in many inputs goes on from where they had got to.
    winners, candidates = np.empty((0, len(space.domains))), np.vstack([anywhere[:size], earlier[: size // 2]])
    for step in (None, *_STEPS):
        if step is not None:
            candidates = _open(problem, _stepped(space, np.resize(winners, (size, winners.shape[1])), step, rng))
        candidates = np.vstack([winners, candidates])
        settings, breaches = space.settings(candidates), np.zeros((n_draws + 1, len(candidates)))
        costs = np.array([problem.sign * problem.objective.ranking(settings, scenarios[0], one) for one in draws[0]])
        costs = np.vstack([costs, np.median(costs, axis=0)])
        for constraint, own, plausible in zip(problem.constraints, scenarios[1:], draws[1:], strict=True):
            excess = np.array([constraint.excess(settings, own, drawn) for drawn in plausible])
            estimate = excess.mean(axis=0)
            rivals = np.lexsort((costs[-1], estimate > 0))[: max(np.sum(estimate <= 0), 1)]
            errors = constraint.margin_among(estimate[rivals], excess[:, rivals], rng) * excess.std(axis=0)
            # Beyond the limit a margin would favour where all draws agree that it is broken.
            margin = np.where(estimate > 0, 0, errors)
            breaches += np.maximum([*excess, estimate + margin], 0)
        winners = candidates[np.lexsort((rng.random(costs.shape), costs, breaches))[:, 0]]  # ties fall at random
    return winners


def _stepped(space: SearchSpace, positions: Array, step: float, rng: np.random.Generator) -> Array:
    """Neighbours of the positions, in which a few inputs have moved. One with levels takes any of them."""
    is_moved = rng.random(positions.shape) < _MOVED / (len(space.domains) + 1)
    moved = np.where(_is_span(space), rng.normal(positions, step), rng.random(positions.shape))
    return np.where(is_moved, moved, positions).clip(0, 1)


def _scattered(space: SearchSpace, winners: Array, chosen: Array, rng: np.random.Generator) -> Array:
    """The chosen winners, each pushed away from one of its nearer fellows, so never towards another valley."""
    nearest = spatial.distance.cdist(winners, winners).argsort(axis=1)
    fellows = nearest[chosen, rng.integers(len(winners) // 2, size=len(chosen))]
    pushes = (winners[chosen] - winners[fellows]) * rng.exponential(size=(len(chosen), 1))
    return (winners[chosen] + _is_span(space) * rng.normal(pushes, _LEAST_SCATTER)).clip(0, 1)


def _on_flanks(problem: Problem, winners: Array, rng: np.random.Generator) -> Array:
    """Each winner, moved in a random direction for as long as the quantity rises by less than about the noise.

    Runs at the very bottom of a valley tell its depth, and not its place.
    """
    space, objective = problem.space, problem.objective
    directions = rng.normal(size=winners.shape) * _is_span(space)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + TINY
    ladders = (winners[:, None] + np.append(0, _LADDER)[:, None] * directions[:, None]).clip(0, 1)
    settings = space.settings(ladders.reshape(-1, winners.shape[1]))
    costs = problem.sign * objective.values(settings, objective.scenarios(_DRAWS_SCENARIOS, rng)).reshape(
        len(winners), -1
    )
    noise = np.median(rough_bulk(objective.model.law(space.points(space.settings(winners))[:, 0]))[1])
    is_low = costs - costs[:, :1] <= _RISE * noise * rng.exponential(size=(len(winners), 1))
    is_low &= problem.is_open(settings).reshape(is_low.shape)
    return ladders[np.arange(len(winners)), np.cumprod(is_low[:, 1:], axis=1).sum(axis=1)]


def _is_span(space: SearchSpace) -> Array:
    return np.array([isinstance(domain, Span) for domain in space.domains.values()])
