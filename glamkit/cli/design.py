"""`glamkit design`."""

import argparse
import secrets
from typing import Any

import numpy as np

from glamkit.cli import console, marginals, options, outputs
from glamkit.core.inputs.categorical import Categorical, has_text_levels
from glamkit.core.inputs.marginal import Range
from glamkit.core.support.limits import MAX_RUNS, MAX_VALUES, check_limit
from glamkit.io.tables.cells import protect_label


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    count = options.whole_number(1)
    parser.add_argument("-n", "--size", type=count, required=True, metavar="N", help="the number of distinct points")
    parser.add_argument("--replications", type=count, default=1, metavar="R", help="rows for each point (default: 1)")
    parser.add_argument("--design", choices=("lhs", "sobol", "random"), default="lhs", help="(default: lhs)")
    parser.add_argument(
        "--seed", type=options.whole_number(0), metavar="N", help="(default: a new one, which is printed)"
    )
    outputs.add_csv_argument(parser)
    marginals.add_arguments(parser, required=True)


def run(args: argparse.Namespace) -> None:
    """Write the design, with each point's replications together."""
    outputs.check_csv_output(args.output)
    declared = marginals.declared_marginals(args)
    inputs = marginals.joined(declared, args)
    n_rows, advice = args.size * args.replications, "No fit could use them all."
    check_limit(n_rows, MAX_RUNS, "rows", advice)
    check_limit(n_rows * len(inputs), MAX_VALUES, "values (rows × inputs)", advice)
    for name, law in declared.items():
        _note_surprises(name, law)
    seed = secrets.randbits(32) if args.seed is None else args.seed
    points = inputs.sample(args.size, design=args.design, rng=seed)
    outputs.write_table(args.output, inputs.names, np.repeat(points, args.replications, axis=0))
    if args.seed is None:
        console.note(f"To get this design again, give --seed {seed}.")


def _note_surprises(name: str, law: Any) -> None:
    if has_text_levels(law):
        if changed := [protect_label(level) for level in law.levels if protect_label(level) != level]:
            console.note(
                f"Levels of {name} such as {changed[0]} get an apostrophe, so that a spreadsheet keeps them as text. "
                "glamkit takes it off again, and your simulator may have to."
            )
    elif isinstance(law, Categorical):
        if len(law.levels) == 2 and not isinstance(law.levels[0], bool):  # easily taken for an interval
            low, high = law.levels
            console.note(f"{name} is either {low} or {high}. For the values between, write {low}..{high}.")
    elif (
        not isinstance(law, Range) and law.dist.name == "uniform" and len(law.args) == 2
    ):  # easily taken for the two ends
        lower, upper = law.support()
        if lower:
            console.note(f"{name} spans {lower:g} to {upper:g}, since uniform takes a start and a width.")
