"""Problems whose best setting is known, for the benchmarks of `minimize` and of its goals."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import optimize, special, stats

from glamkit import analysis
from glamkit.core.distributions.quantities import Quantity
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
