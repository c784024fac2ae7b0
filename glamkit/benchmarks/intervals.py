"""How often each kind of interval holds the truth, and how wide it is, on problems whose answers are known.

Run `python -m glamkit.benchmarks.intervals` for a Markdown table, or with `--speed` for the time of some answers.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cached_property, partial
from itertools import combinations
from multiprocessing import get_context
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from glamkit import analysis
from glamkit.benchmarks import decisions
from glamkit.benchmarks.script import cpu_seconds, parser_for, print_table
from glamkit.campaigns import simulate
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import muted
from glamkit.goals import Failure
from glamkit.modelling import fit

_SITE = {"c": stats.beta(3, 2)}  # the conditions that are asked about
_LOW, _HIGH = 0.2, 0.8  # values of c, which are compared
_SHARED_NOISE = 0.6  # the correlation of the two outputs' normal scores
_TRUE_RUNS, _TRUE_POINTS = 1_000_000, 2**17  # they give a truth to a tenth of the narrowest interval
_POINTS, _OBSERVED = 50, 10  # at which bands are judged; and runs from which c is calibrated
_REFITS = 40  # of a bootstrap: the least that have one beyond each end of a 95 % band
_MOST_REFITTED = 300  # runs, up to which a bootstrap and a campaign are tried, since each costs many fits
_RARE = 0.995  # the level of a rare output
_DECIMALS = 3  # of a true share of a variance, so that one of 0 is exactly that
_TIMINGS = 3  # of each answer; their median leaves out what only a first call pays

Judged = tuple[Any, ...]  # a kind of interval, its lower and upper limits, and the truth


@attrs.frozen(eq=False)
class Problem:
    """Inputs a, b, c and d from 0 to 1, of which a and b may be correlated; a positive output y; and an output z.

    Attributes:
        law: That of y, given the inputs' columns.
    """

    law: Callable[..., Any]
    correlation: float = 0.0

    @cached_property
    def matrix(self) -> Array:
        matrix = np.eye(4)
        matrix[0, 1] = matrix[1, 0] = self.correlation
        return matrix

    @property
    def inputs(self) -> Inputs:
        return Inputs(dict.fromkeys("abcd", stats.uniform()), self.matrix)

    def run(self, X: Array, rng: np.random.Generator) -> dict[str, Array]:
        first, other = rng.standard_normal((2, len(X)))
        second = _SHARED_NOISE * first + np.sqrt(1 - _SHARED_NOISE**2) * other
        return {"y": self.law(*X.T).ppf(special.ndtr(first)), "z": X[:, 0] + X[:, 2] + second / 2}

    def runs_at(self, c: Any) -> dict[str, Array]:
        """Very many runs, with c at a value or from a distribution."""
        rng = np.random.default_rng(0)
        X = special.ndtr(rng.multivariate_normal(np.zeros(4), self.matrix, _TRUE_RUNS))
        X[:, 2] = c if np.isscalar(c) else c.rvs(len(X), random_state=rng)
        return self.run(X, rng)

    @cached_property
    def runs(self) -> list[dict[str, Array]]:
        """Those at the site, and at the low and the high value of c."""
        return list(map(self.runs_at, (_SITE["c"], _LOW, _HIGH)))

    @cached_property
    def explained(self) -> dict[tuple[int, ...], float]:
        """The share of the mean's variance that each set of inputs explains, from pairs of points that share it."""
        first, second = np.hsplit(special.ndtri(stats.qmc.Sobol(8, rng=0).random(_TRUE_POINTS)), 2)
        left = {}
        for known in (known for size in range(5) for known in combinations(range(4), size)):
            order = [*known, *(column for column in range(4) if column not in known)]
            root = np.linalg.cholesky(self.matrix[np.ix_(order, order)])
            mixed = np.where(np.arange(4) < len(known), first, second)
            own, other = (
                self.law(*special.ndtr(scores @ root.T).T[np.argsort(order)]).mean() for scores in (first, mixed)
            )
            left[known] = np.mean((own - other) ** 2)
        return {known: 1 - variance / left[()] for known, variance in left.items()}

    def shapley(self, column: int) -> float:
        without = [known for known in self.explained if column not in known]
        gains = [self.explained[tuple(sorted((*known, column)))] - self.explained[known] for known in without]
        return sum(gain / 4 / math.comb(3, len(known)) for gain, known in zip(gains, without, strict=True))


def _ishigami(a: Array, b: Array, c: Array, d: Array) -> Any:
    first, second, third = (np.pi * (2 * x - 1) for x in (a, b, c))
    return stats.norm(25 + np.sin(first) * (1 + 0.1 * third**4) + 7 * np.sin(second) ** 2, 1 + c)


def _price(a: Array, b: Array, c: Array, d: Array) -> Any:
    """The noise is far greater than the inputs' effect, and b moves it alone."""
    volatility = 0.1 + 0.3 * b
    return stats.lognorm(volatility, scale=np.exp(0.15 * a + 0.2 * c - volatility**2 / 2))


def _load(a: Array, b: Array, c: Array, d: Array) -> Any:
    return stats.gamma(12, scale=(2 + 2 * a + b + 3 * c**2) / 12)


def _arrivals(a: Array, b: Array, c: Array, d: Array) -> Any:
    return stats.poisson(4 + 30 * a * np.maximum(c - 0.3, 0) + 5 * b**2)


PROBLEMS = {
    "ishigami": Problem(_ishigami),
    "price": Problem(_price),
    "load": Problem(_load, correlation=0.8),
    "arrivals": Problem(_arrivals, correlation=-0.5),
}


def _overall(problem: Problem, model: Any, rng: np.random.Generator) -> Iterator[Judged]:
    site, low, high = problem.runs
    y, z, unit = site["y"], site["z"], site["y"].std()
    quantities: dict[str, tuple[Any, Callable[[Array], Any]]] = {
        "mean": ("mean", np.mean),
        "0.95 quantile": (("quantile", 0.95), partial(np.quantile, q=0.95, method="inverted_cdf")),
        "power mean of order 6": (("power_mean", 6), lambda own: np.mean(own**6) ** (1 / 6)),
    }
    for name, (of, truth) in quantities.items():
        found = analysis.estimate(model["y"], of, inputs=_SITE, rng=rng)
        yield f"`estimate`: {name}", *np.divide((*found.interval, truth(y)), unit)
        found = analysis.compare(model["y"], of, at={"c": _HIGH}, baseline={"c": _LOW}, rng=rng)
        yield "`compare`: the same three", *np.divide((*found.interval, truth(high["y"]) - truth(low["y"])), unit)
    usual, rare, other = float(np.quantile(y, 0.8)), float(np.quantile(y, _RARE)), float(np.quantile(z, 0.8))
    events = {
        "one output, 1 in 200": (f"y > {rare}", y > rare),
        "either of two": (f"y > {usual} or z > {other}", (y > usual) | (z > other)),
        "both of two": (f"y > {usual} and z > {other}", (y > usual) & (z > other)),
    }
    for name, (event, holds) in events.items():
        chance = analysis.failure_probability(model, event=event, inputs=_SITE, rng=rng)
        yield f"`failure_probability`: {name}", *chance.interval, holds.mean()
    curve = analysis.fragility(model["y"], "c", above=usual, values=[_LOW, _HIGH], n=128, rng=rng)
    yield "`fragility`", curve.lower, curve.upper, [np.mean(own["y"] > usual) for own in (low, high)]


def _sensitivities(problem: Problem, model: Any, rng: np.random.Generator) -> Iterator[Judged]:
    groups = {"a and b": ["a", "b"]} if problem.correlation else {}
    indices = analysis.sobol(model["y"], groups=groups, rng=rng)
    blocks = [tuple(map("abcd".index, groups.get(name, [name]))) for name in indices.names]
    rests = [tuple(column for column in range(4) if column not in block) for block in blocks]
    shares = {
        "`sobol`: first order": (indices.first_interval, [problem.explained[own] for own in blocks]),
        "`sobol`: total": (indices.total_interval, [1 - problem.explained[own] for own in rests]),
        "`shapley`": (analysis.shapley(model["y"], rng=rng).interval, list(map(problem.shapley, range(4)))),
    }
    for kind, (limits, exact) in shares.items():
        yield kind, *limits.T, np.round(exact, _DECIMALS)
    for limits, exact in shares.values():
        yield "`sobol`, `shapley`: true value 0", *limits[np.round(exact, _DECIMALS) == 0].T, 0.0


def _in_rounds(problem: Problem, runs: int, rng: np.random.Generator) -> Judged:
    """The probability of a rare output, from runs that a goal chose for it."""
    y = problem.runs_at(stats.uniform())["y"]
    goal = Failure(above=float(np.quantile(y, _RARE)))

    def run(X: Array, rng: np.random.Generator) -> Array:
        return problem.run(X, rng)["y"]

    made: Any = simulate(run, problem.inputs, runs, goal=goal, vectorized=True, rng=rng, progress=False)
    return "`Failure` in rounds: 1 in 200", *made.answer.interval, np.mean(y > goal.above)


def _among_ties(runs: int, rng: np.random.Generator) -> Iterator[Judged]:
    """The least mean where many settings are equally good, so that the winner has only been lucky."""
    for decision in decisions.flat(), decisions.near_ties():
        points = decision.inputs.read(decision.inputs.sample(runs, rng=rng))
        emulator = fit(points, decision.run(points, rng), inputs=decision.inputs)
        best = decision.solve(emulator, rng)
        yield "`minimize`: the best of equal values", *best.interval, decision.truth(**best.x)


def _at_points(problem: Problem, model: Any, X: Array, y: Array, rng: np.random.Generator) -> Iterator[Judged]:
    points, unit = problem.inputs.sample(_POINTS, rng=rng), problem.runs[0]["y"].std()
    law = problem.law(*points.T)
    band = model["y"].band(points, confidence=0.95)
    yield "`band`: mean", *np.divide((band.lower, band.upper, law.mean()), unit)
    band = model["y"].band(points, ("quantile", 0.95), confidence=0.95)
    yield "`band`: 0.95 quantile", *np.divide((band.lower, band.upper, law.ppf(0.95)), unit)
    threshold = float(np.median(law.ppf(0.75)))
    band = model["y"].band(points, ("exceedance", threshold), confidence=0.95)
    yield "`band`: exceedance", band.lower, band.upper, law.sf(threshold)
    if len(y) <= _MOST_REFITTED:
        band = analysis.bootstrap(model["y"], X, y, _REFITS, rng=rng, progress=False).band(points, confidence=0.95)
        yield "`bootstrap`: mean", *np.divide((band.lower, band.upper, law.mean()), unit)
    best = analysis.maximize(model, output="y", subject_to="P(z > 2) <= 0.2", rng=rng)
    yield "`maximize`: the best value", *np.divide((*best.interval, problem.law(*best.x.values()).mean()), unit)
    chance = stats.norm.sf(2, best.x["a"] + best.x["c"], 0.5)
    yield "`maximize`: a limit's chance", *best.probabilities[0].interval, chance
    seen = points[:_OBSERVED].copy()
    seen[:, 2] = rng.random()
    known = {name: seen[:, column] for column, name in enumerate("abcd") if name != "c"}
    posterior = analysis.calibrate(model["y"], problem.run(seen, rng)["y"], at=known, n=500, rng=rng)
    yield "`calibrate`: an input", *posterior.interval("c", 0.95), seen[0, 2]


def _fitted(problem: Problem, runs: int, rng: np.random.Generator) -> tuple[Any, Array, Array]:
    X = problem.inputs.sample(runs, rng=rng)
    outputs = problem.run(X, rng)
    return fit(X, outputs, inputs=problem.inputs), X, outputs["y"]


def judged(name: str, runs: int, seed: int) -> list[Judged]:
    """Every kind of 95 % interval, from one design."""
    problem, rng = PROBLEMS[name], np.random.default_rng([seed, runs, list(PROBLEMS).index(name)])
    with muted():
        model, X, y = _fitted(problem, runs, rng)
        return [
            *_overall(problem, model, rng),
            *_sensitivities(problem, model, rng),
            *_at_points(problem, model, X, y, rng),
            *_among_ties(runs, rng),
            *([_in_rounds(problem, runs, rng)] if runs <= _MOST_REFITTED else []),
        ]


def _rows(
    sizes: Sequence[int], designs: Sequence[tuple[str, int, int]], results: Sequence[list[Judged]]
) -> Iterator[list[str]]:
    found: dict[str, dict[int, list[tuple[bool, float]]]] = defaultdict(lambda: defaultdict(list))
    for (_, runs, _), result in zip(designs, results, strict=True):
        for kind, lower, upper, truth in result:
            covers = np.ravel(np.less_equal(lower, truth) & np.less_equal(truth, upper))
            found[kind][runs] += zip(covers, np.ravel(upper - lower), strict=True)
    for kind, by_size in found.items():
        cells = [np.transpose(by_size[runs]) for runs in sizes]
        texts = [
            (f"{own[0].mean():.0%} of {len(own[0]):,}", f"{np.median(own[1]):.2g}") if own.size else ("", "")
            for own in cells
        ]
        yield [kind, *(text for pair in texts for text in pair)]


def _speed_rows(runs: int) -> Iterator[list[str]]:
    """Each answer's time over that of the fit of the outputs that it is about."""
    for name, problem in PROBLEMS.items():
        model, X, y = _fitted(problem, runs, np.random.default_rng(0))
        event = f"y > {np.quantile(y, 0.95)} or z > 2"
        works: list[Callable[[], Any]] = [
            partial(fit, X, y, inputs=problem.inputs),
            partial(analysis.estimate, model["y"], ("power_mean", 6), inputs=_SITE),
            partial(analysis.estimate, model["y"], ("quantile", 0.99), inputs=_SITE),
            partial(analysis.compare, model["y"], at={"c": _HIGH}, baseline={"c": _LOW}),
            partial(analysis.failure_probability, model, event=event, inputs=_SITE),
        ]
        seconds = np.median([list(map(cpu_seconds, works)) for _ in range(_TIMINGS)], axis=0)
        yield [name, *(f"{own / seconds[0]:.1f}" for own in seconds[1:])]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("intervals", __doc__)
    parser.add_argument("--problems", nargs="+", choices=list(PROBLEMS), default=list(PROBLEMS))
    parser.add_argument("--runs", type=int, nargs="+", default=[300, 2000])
    parser.add_argument("--designs", type=int, default=5, help="independent ones for each problem and number of runs")
    parser.add_argument("--seed", type=int, default=0, help="the first of them")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--speed", action="store_true", help="time some answers from 1,000 runs, in fits of one output")
    options = parser.parse_args(argv)
    if options.speed:
        with muted():
            print_table(("problem", "power mean", "quantile", "compare", "either of two"), _speed_rows(1000))
        return
    seeds = range(options.seed, options.seed + options.designs)
    designs = [(name, runs, seed) for name in options.problems for runs in options.runs for seed in seeds]
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        results = list(pool.map(judged, *zip(*designs, strict=True)))
    header = [text for runs in options.runs for text in (f"{runs:,} runs: covered", "width")]
    print_table(("95 % interval", *header), _rows(options.runs, designs, results))


if __name__ == "__main__":
    main()
