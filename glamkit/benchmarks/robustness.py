"""How often the default fit is wrong on random simulators, and whether it says so.

Run `python -m glamkit.benchmarks.robustness --first-seed 0 --count 150` for Markdown tables.
A fit is wrong if its excess CRPS is far above the quantile forest's, or its 90 % intervals cover too little.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import attrs
import numpy as np

from glamkit.benchmarks.script import installed, parser_for, print_table
from glamkit.benchmarks.simulators.generated import MEANS, NOISES, VIEWS, Problem, generate
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.fitting.intervals import drawn_levels
from glamkit.core.support.arrays import Array, Seed, as_generator
from glamkit.core.support.errors import listening, muted
from glamkit.metrics.crps import ExcessCRPS
from glamkit.metrics.integration import on_steps
from glamkit.modelling import fit

_RIVAL = "quantile-forest"  # it assumes no shape, so it is seldom far wrong
_RIVAL_FACTOR, _RIVAL_POINTS = 1.5, 3  # a loss to the rival that chance does not explain
_NOMINAL_COVERAGE, _LEAST_COVERAGE = 0.9, 0.75  # two and a half times the promised misses
_COVERAGE_REPLICATIONS = 20  # a site; the predictive cdf is slow, and more would add little
_SIZES = (100, 199), (200, 499), (500, 1000)  # of designs; each holds about a third of the problems


@attrs.frozen
class Outcome:
    """How the default fit did on one problem. After a crash, `error` names it and the fit's scores are NaN."""

    problem: Problem
    forest_excess: float
    excess: float = np.nan
    coverage: float = np.nan
    warnings: tuple[str, ...] = ()
    error: str = ""

    @property
    def crashed(self) -> bool:
        return bool(self.error)

    @property
    def right(self) -> bool:
        """A score of NaN is not right."""
        allowed = _RIVAL_FACTOR * self.forest_excess + _RIVAL_POINTS
        return self.excess <= allowed and self.coverage >= _LEAST_COVERAGE

    @property
    def wrong(self) -> bool:
        """A crash gives no answer, so it is neither right nor wrong."""
        return not (self.right or self.crashed)

    @property
    def silently_wrong(self) -> bool:
        return self.wrong and not self.warnings

    @property
    def warned_but_right(self) -> bool:
        return self.right and bool(self.warnings)


def coverage(law: Distribution, replications: Array, rng: Seed) -> float:
    """The share of runs in the central 90 % of their site's law, by a randomised PIT, which allows for point masses."""
    runs = on_steps(law, replications.T)
    pit = drawn_levels(law, runs, None, as_generator(rng))
    return float(np.mean(np.abs(pit - 0.5) <= _NOMINAL_COVERAGE / 2))


def judge(problem: Problem) -> Outcome:
    """Fit with no options, and score the fit beside the forest. Only the warnings of `fit` itself count."""
    with muted():  # test sites at the edge are extrapolated
        forest = fit(problem.X, problem.y, method=_RIVAL)
        forest_excess = ExcessCRPS().score(forest.predict(problem.sites), problem.replications.T)
        try:
            return _scored(problem, forest_excess)
        except Exception as error:  # a crash is one of the results
            return Outcome(problem, forest_excess, error=f"{type(error).__name__}: {error}")


def _scored(problem: Problem, forest_excess: float) -> Outcome:
    heard: list[str] = []
    with listening(heard.append):
        emulator = fit(problem.X, problem.y)
    excess = ExcessCRPS().score(emulator.predict(problem.sites), problem.replications.T)
    predictive = emulator.predict(problem.sites, uncertainty=True)
    covered = coverage(predictive, problem.replications[:, :_COVERAGE_REPLICATIONS], problem.seed)
    return Outcome(problem, forest_excess, excess, covered, tuple(heard))


def _outcomes(seeds: range, workers: int, with_regimes: bool) -> list[Outcome]:
    problems = (generate(seed, with_regimes=with_regimes) for seed in seeds)
    if workers == 1:
        return list(map(judge, problems))
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        return list(pool.map(judge, problems))


def _typical(excesses: Sequence[float]) -> str:
    """The geometric mean of excess + 1. An excess below 0 is chance, and counts as 0."""
    if not excesses:
        return ""
    return f"{np.exp(np.mean(np.log1p(np.maximum(excesses, 0)))):.2f}"


def _summary(label: str, outcomes: Sequence[Outcome]) -> list[str]:
    verdicts = [(each.wrong, each.silently_wrong, each.crashed, each.warned_but_right) for each in outcomes]
    shares = [f"{share:.1%}" for share in np.mean(verdicts, axis=0)]
    answered = [each for each in outcomes if not each.crashed]  # both methods are averaged over the same problems
    ours = _typical([each.excess for each in answered])
    forest = _typical([each.forest_excess for each in answered])
    return [label, str(len(outcomes)), *shares, ours, forest]


def _summaries(outcomes: Sequence[Outcome]) -> Iterator[list[str]]:
    yield _summary("all", outcomes)
    for aspect, kinds in (("mean", MEANS), ("noise", NOISES), ("view", VIEWS)):
        for kind in kinds:
            chosen = [each for each in outcomes if getattr(each.problem, aspect) == kind]
            if chosen:
                yield _summary(f"{kind} {aspect}", chosen)
    for least, most in _SIZES:
        if chosen := [each for each in outcomes if least <= len(each.problem.y) <= most]:
            yield _summary(f"{least} to {most:,} runs", chosen)


def _failure(outcome: Outcome) -> list[str]:
    verdict = "warned" if outcome.warnings else "silent"
    if outcome.crashed:
        verdict = " ".join(outcome.error.split())
    scores = [f"{outcome.excess:.1f}", f"{outcome.forest_excess:.1f}", f"{outcome.coverage:.0%}"]
    return [str(outcome.problem.seed), verdict, *scores, outcome.problem.description]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the shares by kind, and then each seed that was wrong or crashed."""
    parser = parser_for("robustness", __doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=150)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--regimes", action="store_true", help="give each simulator one or two further regimes")
    options = parser.parse_args(argv)
    if options.first_seed < 0 or options.count < 1 or options.workers < 1:
        parser.error("--first-seed must be at least 0, and --count and --workers at least 1.")
    if not installed(_RIVAL):
        parser.error("A fit is judged against the quantile forest, which is not installed.")
    seeds = range(options.first_seed, options.first_seed + options.count)
    outcomes = _outcomes(seeds, options.workers, options.regimes)
    shares = ("wrong", "silently wrong", "crashed", "warned but right")
    print_table(("kind", "problems", *shares, "`auto`: excess + 1", "forest: excess + 1"), _summaries(outcomes))
    failures = [_failure(each) for each in outcomes if not each.right]
    print_table(("seed", "verdict", "`auto`: excess", "forest: excess", "90 % coverage", "problem"), failures)


if __name__ == "__main__":
    main()
