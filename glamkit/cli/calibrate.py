"""`glamkit calibrate`."""

import argparse
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from glamkit import analysis, plot
from glamkit.cli import categories, console, curve_tables, marginals, options, outputs, per_output, tables
from glamkit.core.fitting.adapter import curves_of, models_of
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.curves.containers import is_named_for_times
from glamkit.curves.runs import Curves
from glamkit.curves.timeline import Timeline
from glamkit.io import load
from glamkit.io.tables import BLANK, Kind, Table
from glamkit.plot.corner import figure_size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument(
        "--target",
        action="append",
        default=[],
        metavar="[OUTPUT=]COLUMN",
        help="the column of an observed output, once for each (default: those named as the model's outputs)",
    )
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an input that is known and the same in all observations; one with a column in the table is known too",
    )
    parser.add_argument(
        "--noise",
        action="append",
        default=[],
        metavar="[OUTPUT=]SD",
        help="the standard deviation of the measurement error, or a column that holds it",
    )
    parser.add_argument(
        "--time", metavar="COLUMN", help="for a model of curves, the times (default: time, date, day or the like)"
    )
    parser.add_argument("--run", metavar="COLUMN", help="names each row's curve, if several were observed")
    parser.add_argument("--samples", type=options.whole_number(1), default=4000, metavar="N", help="(default: 4000)")
    parser.add_argument("--seed", type=options.whole_number(0), default=0, metavar="N", help="(default: 0)")
    parser.add_argument("--figure", metavar="FILE", help="save the corner plot, as .png, .pdf or .svg")
    parser.add_argument("-o", "--output", metavar="CSV", help="save the samples; - prints them, and no summary")
    marginals.add_arguments(parser, required=False)
    tables.add_arguments(parser, "OBSERVATIONS", "one observation a row")


def run(args: argparse.Namespace) -> None:
    """Print the posterior's summary, and save its samples and its figure."""
    read_paths = [args.model, args.table]
    if args.output is not None:
        outputs.check_csv_output(args.output, read_paths)
    figure = None if args.figure is None else outputs.new_figure(args.figure, read_paths)
    model: Any = load(args.model)
    inputs, table = model.inputs, tables.read(args)
    at, declared = _fixed(args.at, inputs), marginals.declared_marginals(args)
    prior = marginals.joined(declared, args) if declared or args.correlations else None
    time, series = _time_and_run(model, table, args)
    targets = _targets(table, list(models_of(model)), [*inputs.names, *filter(None, (time, series))], args.target)
    noise = _noise(table, targets, args.noise)
    measured = [*targets.values(), *(column for column in noise.values() if isinstance(column, str))]
    known = {name: table.find(name) for name in inputs.names if table.has_header and table.has(name)}
    for name in known.keys() & at.keys():
        raise DataError(f"--at gives {name!r}, which is a column of {table.source} too. Leave out one of them.")
    kinds = dict.fromkeys(measured, Kind.NUMBERS)
    kinds |= {column: categories.kind_for(inputs.marginals[inputs.names.index(name)]) for name, column in known.items()}
    kinds |= {name: categories.kind_of_labels(table, name) for name in [series] if name is not None}
    kinds |= {name: curve_tables.kind_of_times(table, name) for name in [time] if name is not None}
    if unused := [name for name in table.names if name not in kinds]:
        console.note(f"{table.source}: These columns name no input or output, and are not used: {', '.join(unused)}.")
    columns, lines = tables.select(table if time is None else table.allowing_blanks(measured), kinds, args)
    if time is not None:
        columns, lines = curve_tables.by_run(
            table.source, columns, lines, curves=measured, time=time, run=series, allows_gaps=True
        )
    observed: Any = {name: columns[column] for name, column in targets.items()}
    deviations: Any = {name: columns[sd] if isinstance(sd, str) else sd for name, sd in noise.items()}
    if time is not None:
        for name in targets:
            observed[name], deviations[name] = _with_gaps(table.source, observed[name], deviations.get(name, 0.0))
    with tables.citing_lines(lines):
        posterior = analysis.calibrate(
            model,
            observed,
            at=at | {name: columns[column] for name, column in known.items()},
            noise=deviations,
            inputs=prior,
            rng=args.seed,
            n=args.samples,
        )
    if args.output != outputs.STANDARD:
        console.show(posterior)
        tables.locate_rows(posterior.notes, table, lines)
    if args.output is not None:
        outputs.write_table(args.output, list(posterior.samples), tables.side_by_side([*posterior.samples.values()]))
    if figure is not None:
        count = len(posterior.samples)
        figure.set_size_inches(figure_size(count))
        plot.corner(posterior, ax=figure.subplots(count, count))
        outputs.save_figure(figure, args.figure)


def _time_and_run(model: Any, table: Table, args: argparse.Namespace) -> tuple[str | None, str | None]:
    """Their columns, in a table of observed curves."""
    curves, typed = curves_of(model), [text.partition("=")[0].strip() for text in args.target]
    is_observed = [name in typed if typed else table.has(name) for name in curves]
    if not any(is_observed) and len(curves) < len(models_of(model)):
        if args.time or args.run:
            raise DataError("--time and --run are for observations of a curve. Leave them out.")
        return None, None
    named = [name for name in table.names if is_named_for_times(name) and name not in model.inputs.names]
    named = ["time"] if table.has("time") else named
    if args.time is None and len(named) != 1:
        raise DataError(f"{table.source}: an observed curve takes a row a time. Name the column of times with --time.")
    return table.find(args.time or named[0]), None if args.run is None else table.find(args.run)


def _with_gaps(source: str, curves: Curves, noise: Any) -> tuple[Curves, Array]:
    """The observed curves with NaN where nothing was measured, and the noise of the values that were."""
    is_gap, deviations = curves.values == BLANK, np.asarray(noise)
    timeline = Timeline.of(curves)
    for _, position in np.argwhere((deviations == BLANK) & ~is_gap)[:1]:
        raise DataError(f"{source}: the value at the time {timeline.text(position)} has no noise in its column.")
    return Curves(np.where(is_gap, np.nan, curves.values), timeline.given), np.where(is_gap, 0.0, deviations)


def _fixed(typed: Sequence[str], inputs: Inputs) -> dict[str, Any]:
    fixed: dict[str, Any] = {}
    for text in typed:
        name, _, value = map(str.strip, text.partition("="))
        if name not in inputs.names or name in fixed or not value:
            raise DataError(f"--at takes NAME=VALUE, once for any of {', '.join(inputs.names)}, but got {text!r}.")
        is_category = isinstance(inputs.marginals[inputs.names.index(name)], Categorical)
        fixed[name] = value if is_category else _number(value, f"--at {name} must be a number")
    return fixed


def _targets(table: Table, names: Sequence[str], others: Sequence[str], typed: Sequence[str]) -> dict[str, str]:
    """The column of each observed output. `others` name the columns that can be none."""
    targets = {}
    for text in typed:
        output, _, column = ("", "", text) if table.has(text) else text.rpartition("=")
        named = output.strip() or (column if len(names) > 1 else None)
        targets[per_output.find_output(named, names, "--target")] = table.find(column)
    targets = targets or {name: table.find(name) for name in names if table.has(name)}
    if targets:
        return targets
    taken = [table.find(name) for name in others if table.has_header and table.has(name)]
    free = [name for name in table.names if name not in taken]
    if len(names) > 1 or len(free) != 1:
        raise DataError(f"{table.source}: no column is named as an output ({', '.join(names)}). Name it with --target.")
    console.note(f"{table.source}: No column is called {names[0]!r}, so the target is {free[0]!r}.")
    return {names[0]: free[0]}


def _noise(table: Table, observed: Collection[str], typed: Sequence[str]) -> dict[str, float | str]:
    """For some outputs, a number or a column's name."""
    noise: dict[str, float | str] = {}
    for text in typed:
        output, _, sd = map(str.strip, text.rpartition("="))
        is_column = table.has_header and sd in table.names
        value = table.find(sd) if is_column else _number(sd, "--noise must be a number or a column's name")
        noise[per_output.find_output(output or None, observed, "--noise")] = value
    return noise


def _number(text: str, demand: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise DataError(f"{demand}, not {text!r}.") from None
