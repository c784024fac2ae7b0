"""Four of SimOpt's optimisation problems, each with a box, a budget and a truth that no solver has a part in."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from importlib import import_module
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy import integrate, optimize, special, stats

import glamkit as gk
from glamkit.core import Simulator
from glamkit_simopt.simulator import Array, new_streams

Box: TypeAlias = dict[str, tuple[float, float]]

# SimOpt's own factors for each problem. The truths restate them, and the tests hold the truths against SimOpt's runs.
_ARRIVAL_RATE, _WARMUP_PEOPLE, _PEOPLE, _SERVICE_PRICE = 1.5, 50, 200, 0.1
_TRUE_SHAPES = (2.0, 5.0)
_PURCHASE_PRICE, _SALES_PRICE, _SALVAGE_PRICE, _BURR_SHAPES = 5.0, 9.0, 1.0, (2.0, 20.0)
_MEAN_DEMAND, _MEAN_LEAD, _WARMUP_DAYS, _DAYS = 100.0, 6.0, 20, 100
_HOLDING_COST, _BACKORDER_COST, _ORDER_COST, _UNIT_COST = 1.0, 4.0, 36.0, 2.0

_HISTORIES = 200_000  # of the stock; a regret of 2 then has a standard error of 0.04, and a truth one of 0.13
_CHUNKS = 20  # so that the histories that are stepped together fit in the processor's cache
_HISTORY_SEED = 0  # any will do, so long as every setting meets the same histories
_BEST_POLICY = (605.0, 114.0)  # the least of a quadratic through nine truths nearby; a search is too slow to repeat


@attrs.frozen
class Objective(Simulator):
    """One replication of a SimOpt problem's objective at each point.

    Attributes:
        problem: Its module and class within `simopt.models`, such as "cntnv.CntNVMaxProfit".
        box: The least and the greatest value of each decision, in SimOpt's order.
    """

    problem: str
    box: Box

    @cached_property
    def inputs(self) -> gk.Inputs:
        return gk.Inputs({name: stats.uniform(lower, upper - lower) for name, (lower, upper) in self.box.items()})

    def in_simopt(self, **factors: Any) -> Any:
        """SimOpt's problem within the box. Its `visited` has the setting of each replication so far."""
        return _boxed(self.problem, *zip(*self.box.values(), strict=True))(fixed_factors=factors)

    def run(self, X: Array, rng: np.random.Generator) -> Array:
        problem = self.in_simopt()
        streams, outputs = new_streams(problem.model.n_rngs, rng), []
        for x in map(tuple, self.inputs.read(X).tolist()):
            problem.model.factors.update(problem.vector_to_factor_dict(x))
            problem.model.before_replicate(streams)
            outputs.append(problem.replicate(x).objectives[0].value())
        return np.array(outputs, float)


@cache
def _boxed(problem: str, lower: tuple[float, ...], upper: tuple[float, ...]) -> Any:
    module, _, name = problem.rpartition(".")
    original: Any = getattr(import_module(f"simopt.models.{module}"), name)

    class Boxed(original):
        lower_bounds, upper_bounds = lower, upper

        def __init__(self, **arguments: Any) -> None:
            super().__init__(**arguments)
            self.visited: list[tuple[float, ...]] = []

        def get_random_solution(self, rand_sol_rng: Any) -> tuple[float, ...]:
            """ASTRO-DF takes the size of its trust region from these."""
            return tuple(map(rand_sol_rng.uniform, lower, upper))

        def replicate(self, x: tuple[float, ...]) -> Any:
            self.visited.append(x)
            try:
                return super().replicate(x)
            except OverflowError:  # PARAMESTI's Γ(x₁ y₂), once in 6,000 runs at x₁ = 10 and never near the best
                return super().replicate(x)

    return Boxed


@attrs.frozen(kw_only=True)
class Problem:
    """A simulator whose mean is to be made least or greatest, and the truth.

    Attributes:
        simulator: For `gk.simulate`.
        budget: The replications that each solver may take.
        mean: The true objective, given the decisions in order.
        find_best: Gives the decisions at which that is best.
    """

    simulator: Objective
    budget: int
    is_maximum: bool = False
    mean: Callable[..., float]
    find_best: Callable[[], Sequence[float]]

    @property
    def inputs(self) -> gk.Inputs:
        """Uniform on the box."""
        return self.simulator.inputs

    @cached_property
    def best_x(self) -> dict[str, float]:
        """The best setting."""
        return dict(zip(self.inputs.names, map(float, self.find_best()), strict=True))

    @cached_property
    def best(self) -> float:
        """The best possible value of the truth."""
        return self.truth(self.best_x)

    def truth(self, x: Mapping[str, float] | Sequence[float] | Array) -> float:
        """The true objective at a setting, which is given by name or in the order of the inputs."""
        return float(self.mean(*([x[name] for name in self.inputs.names] if isinstance(x, Mapping) else x)))

    def regret(self, value: float) -> float:
        """How far a value of the truth falls short of the best."""
        return self.best - value if self.is_maximum else value - self.best


def _queue_cost(mu: float) -> float:
    """The number that an arrival finds is a Markov chain, since a geometric number leave between two arrivals."""
    found = np.arange(_WARMUP_PEOPLE + _PEOPLE)
    moves = stats.nbinom.pmf(found[:, None] + 1 - found, 1, _ARRIVAL_RATE / (_ARRIVAL_RATE + mu))
    moves[:, 0] = 1 - moves[:, 1:].sum(axis=1)
    chances, times = (found == 0).astype(float), []
    for _ in found:
        times.append(chances @ (found + 1) / mu)
        chances = chances @ moves
    return float(np.mean(times[_WARMUP_PEOPLE:]) + _SERVICE_PRICE * mu**2)


def _log_likelihood(x1: float, x2: float) -> float:
    true1, true2 = _TRUE_SHAPES

    def given(y2: float) -> float:  # y₁ is gamma(true1 y₂), and y₂ is gamma(true2)
        first = -true1 * y2 + (x1 * y2 - 1) * special.digamma(true1 * y2) - special.gammaln(x1 * y2)
        return (first + stats.gamma.logpdf(y2, x2)) * stats.gamma.pdf(y2, true2)

    return integrate.quad(given, 0, np.inf)[0]


def _newsvendor_profit(order: float) -> float:
    sold = integrate.quad(stats.burr12.sf, 0, order, args=_BURR_SHAPES)[0]
    return (_SALES_PRICE - _SALVAGE_PRICE) * sold - (_PURCHASE_PRICE - _SALVAGE_PRICE) * order


def _best_order() -> list[float]:
    return [stats.burr12.ppf((_SALES_PRICE - _PURCHASE_PRICE) / (_SALES_PRICE - _SALVAGE_PRICE), *_BURR_SHAPES)]


@cache
def _histories() -> list[tuple[Array, Array]]:
    """In chunks, each day's demand, and the day on which its order would come. Small types keep them to 120 MB."""
    rng, days = np.random.default_rng(_HISTORY_SEED), _WARMUP_DAYS + _DAYS
    shape, tomorrow = (days, _HISTORIES // _CHUNKS), np.arange(1, days + 1)[:, None]
    return [
        (
            rng.exponential(_MEAN_DEMAND, shape).astype(np.float32),
            np.minimum(tomorrow + rng.poisson(_MEAN_LEAD, shape), days).astype(np.uint8),
        )
        for _ in range(_CHUNKS)
    ]


def _inventory_costs(s: float, gap: float, demands: Array, deliveries: Array) -> Array:
    """SSCONT's cost a day in each history. Orders can overtake each other, so there is no handy closed form."""
    days, size = demands.shape
    stock, position, cost = np.full(size, float(s)), np.full(size, float(s)), np.zeros(size)
    due = np.zeros((days + 1, size))
    for day, demand in enumerate(demands):
        stock += due[day]
        position -= demand
        low = np.flatnonzero(position < s)
        order = s + gap - position[low]
        due[deliveries[day, low], low] += order
        position[low] = s + gap
        if day >= _WARMUP_DAYS:
            left = np.maximum(stock, 0) - demand
            cost += np.maximum(_HOLDING_COST * left, -_BACKORDER_COST * left)
            cost[low] += _ORDER_COST + _UNIT_COST * order
        stock -= demand
    return cost / _DAYS


def _inventory_cost(s: float, gap: float) -> float:
    return float(np.mean([_inventory_costs(s, gap, *chunk) for chunk in _histories()]))


_SERVICE_RATES = (1.0, 10.0)  # from an overloaded queue to twice SimOpt's start

PROBLEMS = {
    # The mean time in a queue, plus a price on the rate of service.
    "MM1-1": Problem(
        simulator=Objective("mm1queue.MM1MinMeanSojournTime", {"mu": _SERVICE_RATES}),
        budget=300,
        mean=_queue_cost,
        find_best=lambda: [optimize.minimize_scalar(_queue_cost, bounds=_SERVICE_RATES).x],
    ),
    # The log-likelihood of a pair of gamma variables. The box and the budget are SimOpt's.
    "PARAMESTI-1": Problem(
        simulator=Objective("paramesti.ParamEstiMaxLogLik", {"x1": (0.1, 10.0), "x2": (0.1, 10.0)}),
        budget=1000,
        is_maximum=True,
        mean=_log_likelihood,
        find_best=lambda: _TRUE_SHAPES,
    ),
    # A newsvendor's profit. The box is centred on the model's default order.
    "CNTNEWS-1": Problem(
        simulator=Objective("cntnv.CntNVMaxProfit", {"order_quantity": (0.0, 1.0)}),
        budget=300,
        is_maximum=True,
        mean=_newsvendor_profit,
        find_best=_best_order,
    ),
    # The cost of a stock that is filled to s + gap when it falls below s. The box is centred on SimOpt's start.
    "SSCONT-1": Problem(
        simulator=Objective("sscont.SSContMinCost", {"s": (0.0, 1200.0), "gap": (0.0, 1200.0)}),
        budget=500,
        mean=_inventory_cost,
        find_best=lambda: _BEST_POLICY,
    ),
}
