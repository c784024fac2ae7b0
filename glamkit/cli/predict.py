"""`glamkit predict`."""

import argparse
import inspect
from collections.abc import Sequence

import numpy as np

from glamkit.cli import columns, console, options, outputs, tables
from glamkit.core.fitting.subject import Subject
from glamkit.core.laws.scipy_law import as_distribution
from glamkit.core.support.arrays import as_probabilities
from glamkit.core.support.errors import DataError, muted
from glamkit.io import load

_ROWS_AT_ONCE = 50_000  # a predictive law is a mixture, many times the size of its points


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument(
        "--quantiles",
        type=options.numbers,
        default="0.05,0.5,0.95",
        metavar="P,Q",
        help="levels (default: %(default)s)",
    )
    parser.add_argument(
        "--above",
        type=options.numbers,
        action="extend",
        default=[],
        metavar="Y",
        help="add the probability that the output exceeds this value, or each of several",
    )
    parser.add_argument("--uncertainty", action="store_true", help="include the emulator's own uncertainty")
    parser.add_argument(
        "--columns", type=options.names, metavar="A,B", help="the inputs in the model's order (default: by name)"
    )
    outputs.add_csv_argument(parser)
    tables.add_arguments(parser, "POINTS", "one point a row")


def run(args: argparse.Namespace) -> None:
    """Write the inputs and the predictions."""
    outputs.check_csv_output(args.output, [args.model, args.table])
    levels, thresholds = list(dict.fromkeys(args.quantiles)), list(dict.fromkeys(args.above))
    as_probabilities(levels, "--quantiles")
    emulator = load(args.model)
    if args.uncertainty and "uncertainty" not in inspect.signature(emulator.predict).parameters:
        raise DataError(f"This {type(emulator).__name__} does not know its own uncertainty. Leave out --uncertainty.")
    table = tables.read(args)
    points, lines, _ = tables.numbers(table, columns.match_inputs(emulator.inputs, table, args), args)
    with tables.citing_lines(lines):
        Subject(emulator).read(points)  # one warning of extrapolation for all the blocks
    names = ["mean", "std", *(f"q{_short(level)}" for level in levels), *(f"p_above_{_short(y)}" for y in thresholds)]
    results = np.empty((len(points), len(names)))
    for start in range(0, len(points), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        with tables.citing_lines(lines[rows]), muted():
            law = (
                emulator.predict(points[rows], uncertainty=True) if args.uncertainty else emulator.predict(points[rows])
            )
        law = as_distribution(law)
        results[rows] = np.column_stack([law.mean(), law.std(), law.quantiles(levels), *map(law.sf, thresholds)])
    if heavy := np.count_nonzero(~np.isfinite(results[:, :2]).all(axis=1)):
        console.note(f"At {heavy:,} points the tail is too heavy for a finite mean or std. The quantiles still hold.")
    header = [*emulator.inputs.names, *_apart_from(emulator.inputs.names, names)]
    outputs.write_table(args.output, header, np.hstack([points, results]))


def _short(value: float) -> str:
    return repr(value).removesuffix(".0")


def _apart_from(inputs: Sequence[str], results: Sequence[str]) -> list[str]:
    """The inputs keep their names, so that the output can serve as points again."""
    taken, names = {name.strip().casefold() for name in inputs}, []
    for result in results:
        name = result
        while name in taken:
            name = f"predicted_{name}"
        if name != result:
            console.note(f"An input is called {result!r}, so that result is in the column {name!r}.")
        names.append(name)
    return names
