"""What `Minimum` and `Maximum` gain: the regret of runs chosen in rounds, and of as many spent at once.

The regret is how far the true value at the setting that `minimize` picks falls short of the best possible.
Run `python -m glamkit.benchmarks.regret` for a Markdown table. The rows of SimOpt need plugins/glamkit-simopt.
"""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import stats

from glamkit.benchmarks import decisions
from glamkit.benchmarks.decisions import Decision
from glamkit.benchmarks.script import parser_for, print_table
from glamkit.campaigns.adaptive import Aim
from glamkit.core.support.errors import muted
from glamkit.fitting.recipe import fit
from glamkit.goals import Maximum, Minimum
from glamkit.goals.asking import adapter_for, proposed

_RUNS = {"branin": 300, "maintenance": 300, "simopt_queue": 300, "simopt_likelihood": 1000}
_ROUNDS = 8  # as in `simulate`, whose answers after each round would only slow this down


def _campaign(problem: Decision, runs: int, rounds: int, rng: np.random.Generator) -> tuple[Any, float]:
    """The last emulator, and the time of the proposals over that of the fits which they follow."""
    goal, inputs = (Maximum if problem.is_maximum else Minimum)(problem.of, problem.over), problem.inputs
    first = Aim.of(goal, inputs).start(runs, len(inputs))
    sizes = np.linspace(first, runs, rounds + 1).round().astype(int) if rounds else [runs]
    points = inputs.read(inputs.sample(sizes[0], rng=rng))
    y, fitting, proposing = problem.run(points, rng), 0.0, 0.0
    for size in np.diff(sizes):
        start = time.process_time()
        emulator = fit(points, y, inputs=inputs)
        fitted = time.process_time()
        batch = proposed(goal, adapter_for(goal, emulator, "A goal"), size, rng)
        fitting, proposing = fitting + fitted - start, proposing + time.process_time() - fitted
        points, y = np.vstack([points, batch]), np.append(y, problem.run(batch, rng))
    return fit(points, y, inputs=inputs), proposing / fitting if rounds else np.nan


def _outcome(problem: Decision, runs: int, rounds: int, rng: np.random.Generator) -> tuple[float, bool, float]:
    """The regret, whether the interval holds the truth, and the ratio of times."""
    with muted():
        emulator, ratio = _campaign(problem, runs, rounds, rng)
        best = problem.solve(emulator, rng)
    truth = problem.truth(**best.x)
    return abs(truth - problem.best), best.interval[0] <= truth <= best.interval[1], ratio


def _rows(options: argparse.Namespace) -> Iterator[list[str]]:
    for name in options.problems:
        if name.startswith("simopt") and find_spec("glamkit_simopt") is None:
            print(f"Install plugins/glamkit-simopt for the row {name}.", file=sys.stderr)
            continue
        problem, runs = getattr(decisions, name)(), options.runs or _RUNS[name]
        seeds = [[options.seed, design] for design in range(options.seeds)]
        once, chosen = (
            np.array([_outcome(problem, runs, rounds, np.random.default_rng(seed)) for seed in seeds]).T
            for rounds in (0, _ROUNDS)
        )
        ratio = chosen[0].mean() / once[0].mean()
        error = ratio * np.hypot(*(stats.sem(each[0]) / each[0].mean() for each in (once, chosen)))
        yield [
            name,
            f"{runs:,}",
            *(f"{each[0].mean():.3g} ± {stats.sem(each[0]):.2g}" for each in (once, chosen)),
            f"{ratio:.2f} ± {error:.2f}",
            f"{once[1].sum():.0f} and {chosen[1].sum():.0f} of {options.seeds}",
            f"{chosen[2].mean():.2f}",
        ]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("regret", __doc__)
    parser.add_argument("--problems", nargs="+", choices=list(_RUNS), default=list(_RUNS))
    parser.add_argument("--runs", type=int, help="(default: each problem's own budget)")
    parser.add_argument("--seeds", type=int, default=20, help="independent campaigns for each row")
    parser.add_argument("--seed", type=int, default=0)
    header = ("problem", "runs", "regret at once", "in rounds", "ratio", "95 % intervals that hold", "proposal / fit")
    print_table(header, _rows(parser.parse_args(argv)))
    print("Means with their standard errors.")


if __name__ == "__main__":
    main()
