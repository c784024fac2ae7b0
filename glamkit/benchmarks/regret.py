"""What `Minimum` and `Maximum` gain: the regret of runs chosen in rounds, and of as many spent at once.

The regret is how far the true value at the setting that `minimize` picks falls short of the best possible.
Run `python -m glamkit.benchmarks.regret` for a Markdown table.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import stats

from glamkit.benchmarks import decisions
from glamkit.benchmarks.decisions import Decision
from glamkit.benchmarks.script import parser_for, print_table
from glamkit.campaigns import simulate
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import muted
from glamkit.goals import Maximum, Minimum
from glamkit.modelling import fit

_RUNS = {"branin": 300, "maintenance": 300}


def _outcome(problem: Decision, runs: int, in_rounds: bool, rng: np.random.Generator) -> tuple[float, bool]:
    """The regret, and whether the interval holds the truth."""
    inputs = problem.inputs
    goal = (Maximum if problem.is_maximum else Minimum)(problem.of, problem.over) if in_rounds else None

    def run(X: Array, rng: np.random.Generator) -> Array:
        return problem.run(inputs.read(X), rng)

    with muted():
        made: Any = simulate(run, inputs, runs, goal=goal, vectorized=True, rng=rng, progress=False)
        best = made.answer if in_rounds else problem.solve(fit(*made, inputs=inputs), rng)
    truth = problem.truth(**best.x)
    return abs(truth - problem.best), best.interval[0] <= truth <= best.interval[1]


def _rows(options: argparse.Namespace) -> Iterator[list[str]]:
    for name in options.problems:
        problem, runs = getattr(decisions, name)(), options.runs or _RUNS[name]
        seeds = [[options.seed, design] for design in range(options.seeds)]
        once, chosen = (
            np.array([_outcome(problem, runs, in_rounds, np.random.default_rng(seed)) for seed in seeds]).T
            for in_rounds in (False, True)
        )
        ratio = chosen[0].mean() / once[0].mean()
        error = ratio * np.hypot(*(stats.sem(each[0]) / each[0].mean() for each in (once, chosen)))
        yield [
            name,
            f"{runs:,}",
            *(f"{each[0].mean():.3g} ± {stats.sem(each[0]):.2g}" for each in (once, chosen)),
            f"{ratio:.2f} ± {error:.2f}",
            f"{once[1].sum():.0f} and {chosen[1].sum():.0f} of {options.seeds}",
        ]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("regret", __doc__)
    parser.add_argument("--problems", nargs="+", choices=list(_RUNS), default=list(_RUNS))
    parser.add_argument("--runs", type=int, help="(default: each problem's own budget)")
    parser.add_argument("--seeds", type=int, default=20, help="independent campaigns for each row")
    parser.add_argument("--seed", type=int, default=0)
    header = ("problem", "runs", "regret at once", "in rounds", "ratio", "95 % intervals that cover")
    print_table(header, _rows(parser.parse_args(argv)))
    print("Means with their standard errors.")


if __name__ == "__main__":
    main()
