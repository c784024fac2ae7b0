"""Problems whose best setting is known, for the benchmarks of `minimize` and of its goals."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import attrs
import numpy as np
from scipy import integrate, optimize, special, stats

from glamkit import analysis
from glamkit.core.distributions.quantities import Quantity
from glamkit.core.fitting.contracts import Simulator
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array

_UNIT = stats.uniform(0, 1)
_LEVEL = 0.9


@attrs.frozen(kw_only=True)
class Decision:
    """A simulator, a question, and the truth.

    Attributes:
        run: One output for each row of points, given a generator.
        truth: The true quantity, given the controlled inputs as keywords.
        best: Its best value.
    """

    inputs: Inputs
    run: Callable[[Array, np.random.Generator], Array]
    of: Quantity
    over: tuple[str, ...] | None = None
    is_maximum: bool = False
    truth: Callable[..., float]
    best: float

    def solve(self, emulator: Any, rng: np.random.Generator) -> analysis.BestSetting:
        solver = analysis.maximize if self.is_maximum else analysis.minimize
        return solver(emulator, self.of, over=self.over, rng=rng)


def branin() -> Decision:
    """The 90 % quantile of Branin's function on the unit square, plus (2 + 8 x₁) times Gumbel noise."""

    def output(x1: Any, x2: Any, noise: Any) -> Any:
        a, b = 15 * x1 - 5, 15 * x2
        valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
        return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10 + (2 + 8 * x1) * noise

    def truth(x1: float, x2: float) -> float:
        return output(x1, x2, stats.gumbel_r.ppf(_LEVEL))

    return Decision(
        inputs=Inputs({"x1": _UNIT, "x2": _UNIT}),
        run=lambda X, rng: output(X[:, 0], X[:, 1], rng.gumbel(size=len(X))),
        of=("quantile", _LEVEL),
        truth=truth,
        best=optimize.minimize(lambda x: truth(*x), [0.12, 0.82]).fun,  # the valley with the least noise
    )


def maintenance() -> Decision:
    """The mean of the worst tenth of a plant's costs, over a whole number, a rate and a category, under a random load.

    log(cost) is normal at each setting, with or without the load, so the superquantile has a closed form.
    """
    contracts, noise = ["basic", "plus", "full"], 0.25

    def log_cost(crew: Any, rate: Any, contract: Any) -> tuple[Any, Any]:
        """Its mean, and its slope in the load."""
        fee, cover = np.array([[0.0, 0.15, 0.6], [1.0, 0.6, 0.4]])[:, contract]
        return np.log(fee + crew / 20 + 3 / crew + 2 * rate + 0.02 / rate), 0.4 * cover

    def run(X: Array, rng: np.random.Generator) -> Array:
        mean, slope = log_cost(X[:, 0], X[:, 1], X[:, 2].astype(int))
        return np.exp(mean + slope * X[:, 3] + noise * rng.normal(size=len(X)))

    def truth(crew: int, rate: float, contract: str) -> float:
        mean, slope = log_cost(crew, rate, contracts.index(contract))
        sd = np.hypot(slope, noise)
        return np.exp(mean + sd**2 / 2) * special.ndtr(sd - special.ndtri(_LEVEL)) / (1 - _LEVEL)

    laws = {"crew": stats.randint(1, 31), "rate": stats.loguniform(1e-3, 1), "contract": Categorical(contracts)}
    return Decision(
        inputs=Inputs({**laws, "load": stats.norm()}),
        run=run,
        of=("superquantile", _LEVEL),
        over=tuple(laws),
        truth=truth,
        best=min(truth(8, 0.1, contract) for contract in contracts),
    )


def _simopt(model: str, response: str, inputs: Inputs, factors: Callable[..., dict[str, Any]]) -> Simulator:
    """A model of SimOpt's, from the plugin that only these benchmarks need."""
    return import_module("glamkit_simopt").SimOpt(model, response, inputs, factors)


def simopt_queue() -> Decision:
    """SimOpt's MM1-1: the mean time in a queue plus 0.1 μ², for a rate of service μ from 1 to 10."""
    arrival_rate, warmup, people, price = 1.5, 50, 200, 0.1
    inputs, fixed = Inputs({"mu": stats.uniform(1, 9)}), {"lambda": arrival_rate, "warmup": warmup, "people": people}

    def run(X: Array, rng: np.random.Generator) -> Array:
        queue = _simopt("mm1queue.MM1Queue", "avg_sojourn_time", inputs, lambda mu: {"mu": mu, **fixed})
        return queue.run(X, rng) + price * X[:, 0] ** 2

    def truth(mu: float) -> float:
        """The number that an arrival finds is a Markov chain, since a geometric number leave between two arrivals."""
        found = np.arange(warmup + people)
        moves = stats.nbinom.pmf(found[:, None] + 1 - found, 1, arrival_rate / (arrival_rate + mu))
        moves[:, 0] = 1 - moves[:, 1:].sum(axis=1)
        chances, times = (found == 0).astype(float), []
        for _ in range(warmup + people):
            times.append(chances @ (found + 1) / mu)
            chances = chances @ moves
        return float(np.mean(times[warmup:]) + price * mu**2)

    best = optimize.minimize_scalar(truth, bounds=(1, 10)).fun
    return Decision(inputs=inputs, run=run, of="mean", truth=truth, best=best)


def simopt_likelihood() -> Decision:
    """SimOpt's PARAMESTI-1: the mean log-likelihood of a pair of gamma variables, which is greatest at (2, 5)."""

    def run(X: Array, rng: np.random.Generator) -> Array:
        model = _simopt("paramesti.ParameterEstimation", "loglik", inputs, lambda x1, x2: {"x": [x1, x2]})
        return model.run(X, rng)

    def truth(x1: float, x2: float) -> float:
        def given(y2: float) -> float:  # y₁ is gamma(2 y₂), and y₂ is gamma(5)
            first = -2 * y2 + (x1 * y2 - 1) * special.digamma(2 * y2) - special.gammaln(x1 * y2)
            return (first + stats.gamma.logpdf(y2, x2)) * stats.gamma.pdf(y2, 5)

        return integrate.quad(given, 0, np.inf)[0]

    inputs = Inputs(dict.fromkeys(("x1", "x2"), stats.uniform(0.1, 9.9)))
    return Decision(inputs=inputs, run=run, of="mean", is_maximum=True, truth=truth, best=truth(2, 5))


def flat() -> Decision:
    """The mean of pure noise in three inputs: whichever setting wins has only been lucky."""
    inputs = Inputs([_UNIT] * 3)
    return Decision(
        inputs=inputs, run=lambda X, rng: rng.normal(size=len(X)), of="mean", truth=lambda **_: 0.0, best=0.0
    )


def near_ties() -> Decision:
    """The mean of twelve designs, of which ten are equally good, and two far worse."""
    means = np.append(np.zeros(10), [2.0, 3.0])
    return Decision(
        inputs=Inputs({"design": Categorical(range(len(means)))}),
        run=lambda X, rng: rng.normal(means[X[:, 0].astype(int)]),
        of="mean",
        truth=lambda design: float(means[design]),
        best=0.0,
    )
