"""How often a limit truly holds at the setting that `minimize` chooses, and what that setting costs.

Run `python -m glamkit.benchmarks.limits` for a Markdown table, or with `--speed` for the time of a campaign.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.analysis import Limit, minimize
from glamkit.benchmarks.script import cpu_seconds, parser_for, print_table
from glamkit.campaigns import simulate
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import muted
from glamkit.goals import Minimum
from glamkit.modelling import fit

_UNIT = stats.uniform()
_BATCHES = 5  # of equal size, the first runs among them
_TIMED_SEEDS = 3  # at most; their median leaves out what only a first call pays
_TRIED = 1_000_000  # settings, among which the least cost is sought


@attrs.frozen
class Limited:
    """The least mean cost at which P(risk > threshold) is at most a probability.

    Attributes:
        laws: Those of the cost and of the risk, given the inputs' columns.
    """

    inputs: Inputs
    laws: Callable[..., tuple[Any, Any]]
    threshold: float
    probability: float

    def __call__(self, x: Array, rng: np.random.Generator) -> dict[str, float]:
        cost, risk = self.laws(*self.inputs.read([x])[0])
        return {"cost": cost.rvs(random_state=rng), "risk": risk.rvs(random_state=rng)}

    def truth(self, points: Any) -> tuple[Array, Array]:
        """The mean cost, and the chance that is limited."""
        cost, risk = self.laws(*self.inputs.read(points).T)
        return cost.mean(), risk.sf(self.threshold)

    @cached_property
    def least(self) -> float:
        costs, chances = self.truth(self.inputs.sample(_TRIED, design="random", rng=0))
        return float(costs[chances <= self.probability].min())


def _line(speed: Array, buffer: Array, care: Array) -> tuple[Any, Any]:
    cost = 10 + 6 * speed**2 + 3 * buffer + 4 * care**2 + 2 * speed * care
    capacity = 0.15 + speed + 0.5 * np.sqrt(buffer + 0.05) + 0.3 * care * buffer
    return stats.norm(cost, 0.6 + 0.4 * speed), stats.lognorm(0.7 - 0.3 * care, scale=1.2 / capacity**1.5)


def _depot(vans: Array, overtime: Array, routing: Array) -> tuple[Any, Any]:
    """The risk is a count of late deliveries."""
    fee, efficiency = np.array([[0.0, 3.0, 9.0], [1.0, 1.15, 1.3]])[:, routing.astype(int)]
    late = 400 / (vans * efficiency * (1 + 0.6 * overtime)) ** 2
    return stats.gamma(100, scale=(20 + 4 * vans + 25 * overtime**2 + fee) / 100), stats.nbinom(8, 8 / (8 + late))


def _beam(width: Array, height: Array, web: Array, grade: Array, brace: Array) -> tuple[Any, Any]:
    """The risk is the greatest stress over the strength."""
    cost = 4 + (0.5 + width) * (1 + 2 * height) * (1 + 0.5 * grade) + web + brace**2
    strength = (0.5 + width) * (1 + height) ** 2 * (1 + 0.6 * grade) * (1 + 0.3 * web) * (1 + 0.3 * brace)
    return stats.norm(cost, 0.3), stats.gumbel_r(2.2 / strength, 0.35 / strength)


PROBLEMS = {
    "line": Limited(Inputs([_UNIT] * 3), _line, 2.5, 0.05),
    "depot": Limited(Inputs([stats.randint(4, 15), _UNIT, Categorical(["fixed", "daily", "live"])]), _depot, 8, 0.1),
    "beam": Limited(Inputs([_UNIT] * 5), _beam, 1.0, 0.02),
}


def outcome(problem: Limited, runs: int, in_rounds: bool, confidence: float, seed: int) -> tuple[bool, float]:
    """Whether the limit holds, and by what share the cost is above the least."""
    limit = Limit(problem.probability, above=problem.threshold, output="risk", confidence=confidence)
    with muted():
        if in_rounds:
            goal = Minimum(output="cost", subject_to=limit)
            table: Any = simulate(
                problem, problem.inputs, runs, goal=goal, batch=runs // _BATCHES, rng=seed, progress=False
            )
            setting = table.answer.x
        else:
            X, y = simulate(problem, problem.inputs, runs, rng=seed, progress=False)
            setting = minimize(fit(X, y, inputs=problem.inputs), output="cost", subject_to=limit, rng=seed).x
    (cost,), (chance,) = problem.truth(setting)
    return chance <= problem.probability, cost / problem.least - 1


def _rows(options: argparse.Namespace) -> Iterator[list[str]]:
    seeds = range(options.seed, options.seed + options.seeds)
    for name in options.problems:
        results = [outcome(PROBLEMS[name], options.runs, options.rounds, options.confidence, seed) for seed in seeds]
        holds, excess = np.transpose(results)
        yield [
            name,
            f"{holds.sum():.0f} of {len(seeds)}",
            f"{100 * excess.mean():.1f} ± {100 * stats.sem(excess):.1f} %",
        ]


def _campaign_in_fits(problem: Limited, runs: int, seed: int) -> float:
    """The time of a campaign in the default rounds, less the simulator's, over that of one output's fit to its runs."""
    limit = Limit(problem.probability, above=problem.threshold, output="risk")
    run = partial(simulate, problem, problem.inputs, runs, rng=seed, progress=False)
    with muted():
        X, y = run()
        fits = [cpu_seconds(partial(fit, X, own, inputs=problem.inputs)) for own in y.values()]
        campaign = cpu_seconds(partial(run, goal=Minimum(output="cost", subject_to=limit)))
    return (campaign - cpu_seconds(run)) / float(np.mean(fits))


def _speed_rows(options: argparse.Namespace) -> Iterator[list[str]]:
    seeds = range(options.seed, options.seed + min(options.seeds, _TIMED_SEEDS))
    for name in options.problems:
        ratios = [_campaign_in_fits(PROBLEMS[name], options.runs, seed) for seed in seeds]
        yield [name, f"{np.median(ratios):.0f}"]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("limits", __doc__)
    parser.add_argument("--problems", nargs="+", choices=list(PROBLEMS), default=list(PROBLEMS))
    parser.add_argument("--rounds", action="store_true", help="choose the runs in rounds")
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--confidence", type=float, default=0.9)
    parser.add_argument("--seeds", type=int, default=40, help="independent designs for each row")
    parser.add_argument("--seed", type=int, default=0, help="the first of them")
    parser.add_argument("--speed", action="store_true", help="time a campaign in rounds, in fits of one output")
    options = parser.parse_args(argv)
    if options.speed:
        print_table(("problem", "a campaign, in fits"), _speed_rows(options))
        return
    print_table(("problem", "the limit holds", "cost above the least"), _rows(options))


if __name__ == "__main__":
    main()
