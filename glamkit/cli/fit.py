"""`glamkit fit`."""

import argparse
from collections.abc import Sequence

import numpy as np

from glamkit.cli import columns, console, marginals, options, outputs, tables
from glamkit.cli.summary import summary_of
from glamkit.core.fitting.subject import Subject
from glamkit.core.inputs.joint import Inputs, default_names
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.io import save
from glamkit.io.tables import Table
from glamkit.recipe import fit, resolve_method


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument(
        "-o", "--output", required=True, metavar="MODEL", help="the model file to write, such as model.h5"
    )
    columns.add_run_arguments(parser, "the output (default: the last column)", "the inputs (default: all the others)")
    options.add_output_arguments(parser, "possible outputs", "inferred from the runs by the default method")
    options.add_method_arguments(parser, "method", "auto")
    marginals.add_arguments(parser, required=False)
    tables.add_arguments(parser, "RUNS", "one run a row")


def run(args: argparse.Namespace) -> None:
    """Fit, save, and print the summary."""
    if args.output == outputs.STANDARD:
        raise DataError("A model is a binary file, so -o needs a name, such as model.h5.")
    outputs.check_output(args.output, [args.table])
    method = resolve_method("auto" if args.method is None else args.method, options.chosen_parts(args))
    output = options.declared_output(args)
    table = tables.read(args)
    target = columns.target_column(table, args)
    names = _input_columns(table, target, args)
    is_named = table.has_header or tuple(names) != default_names(len(names))
    runs = columns.read_runs(table, args, names, target, target if is_named else "y")
    if args.columns is None:
        _note_row_numbers(names, runs.X)
    inputs = _declared_inputs(table, dict(zip(names, runs.X.T, strict=True)), args)
    if inputs is not None and not is_named:
        inputs = Inputs(inputs.marginals, inputs.correlation)
    X = dict(zip(names, runs.X.T, strict=True)) if is_named else runs.X
    with tables.citing_lines(runs.lines):
        model = fit(
            X,
            runs.y,
            inputs=inputs,
            weights=runs.weights,
            output=output,
            censored=runs.censored,
            method=method,
            rng=args.seed,
        )
    save(model, args.output)
    console.show(summary_of(model))
    tables.locate_rows(" ".join(Subject(model).notes), table, runs.lines)


def _input_columns(table: Table, target: str, args: argparse.Namespace) -> list[str]:
    if args.columns is not None:
        return columns.found_once(table, args.columns)
    taken = [target, *columns.side_columns(table, args).values()]
    names = [name for name in table.names if name not in taken]
    if not names:
        raise DataError(f"{table.source}: there is no column for an input beside {', '.join(map(repr, taken))}.")
    if text := [name for name in names if not table.holds_numbers(name)]:
        raise DataError(
            f"{table.source}: column {text[0]!r} holds no numbers, so it cannot be an input. "
            "Name the inputs with --columns."
        )
    return names


def _note_row_numbers(names: Sequence[str], X: Array) -> None:
    for name, x in zip(names, X.T, strict=True):
        if len(names) > 1 and x[0] in (0, 1) and np.array_equal(x, x[0] + np.arange(len(x))):
            console.note(f"The input {name!r} just counts the rows. If it is an index, leave it out with --columns.")


def _declared_inputs(table: Table, samples: dict[str, Array], args: argparse.Namespace) -> Inputs | None:
    declared = marginals.declared_marginals(args, table.find)
    if not declared and not args.correlations:
        return None
    if strangers := [name for name in declared if name not in samples]:
        raise DataError(f"--input declares {strangers[0]!r}, but the inputs are {', '.join(samples)}.")
    if undeclared := [name for name in samples if name not in declared]:
        console.note(f"Without an --input, these take their sample's distribution: {', '.join(undeclared)}.")
    return marginals.joined(samples | declared, args, table.find)
