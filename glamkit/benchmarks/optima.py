"""How often the interval of `minimize` holds the true value at the setting that it chose.

Run `python -m glamkit.benchmarks.optima` for a Markdown table.
"""

import argparse
from collections.abc import Sequence

import numpy as np

from glamkit.benchmarks import decisions
from glamkit.benchmarks.script import parser_for, print_table
from glamkit.core.support.errors import muted
from glamkit.modelling import fit

_PROBLEMS = ("flat", "near_ties")


def _row(name: str, options: argparse.Namespace) -> list[str]:
    problem, outcomes = getattr(decisions, name)(), []
    for design in range(options.seeds):
        rng = np.random.default_rng([options.seed, design])
        points = problem.inputs.read(problem.inputs.sample(options.runs, rng=rng))
        with muted():
            emulator = fit(points, problem.run(points, rng), inputs=problem.inputs, method=options.method)
            best = problem.solve(emulator, rng)
        truth, (lower, upper) = problem.truth(**best.x), best.interval
        usual = emulator.band(best.x, problem.of, confidence=best.confidence)
        outcomes.append([lower <= truth <= upper, usual.lower[0] <= truth <= usual.upper[0]])
    return [name, *(f"{count} of {options.seeds}" for count in np.sum(outcomes, axis=0))]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("optima", __doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=40, help="independent designs for each row")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(argv)
    header = ("problem", "95 % intervals that cover", "pointwise bands that hold")
    print_table(header, (_row(name, options) for name in _PROBLEMS))


if __name__ == "__main__":
    main()
