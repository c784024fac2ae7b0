"""`glamkit calibrate`."""

import argparse
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glamkit import analysis, plot
from glamkit.cli import (
    categories,
    console,
    curve_tables,
    marginals,
    options,
    outputs,
    per_output,
    predict,
    questions,
    tables,
)
from glamkit.cli.noises import typed_noise
from glamkit.core.fitting.adapter import curves_of, models_of
from glamkit.core.support.arrays import Array, as_probabilities
from glamkit.core.support.errors import DataError
from glamkit.curves.containers import is_named_for_times
from glamkit.curves.runs import Curves
from glamkit.curves.timeline import Timeline
from glamkit.html_report.writing import check_ready, write_report
from glamkit.io import load
from glamkit.io.tables import BLANK, Kind, Table
from glamkit.plot.corner import figure_size
from glamkit.plot.over_time import forecast_size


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
    about = "an input that is known and the same in all observations; one with a column in the table is known too"
    questions.add_held_argument(parser, about=about)
    parser.add_argument(
        "--noise",
        action="append",
        default=[],
        metavar="[OUTPUT=]NOISE",
        help="the standard deviation of the measurement error; or a noise with its settings, such as "
        "counts:share=0.3..0.8,window=7. A value may be a column's name, or a range that is to be inferred",
    )
    parser.add_argument(
        "--time", metavar="COLUMN", help="for a model of curves, the times (default: time, date, day or the like)"
    )
    parser.add_argument("--run", metavar="COLUMN", help="names each row's curve, if several were observed")
    parser.add_argument("--samples", type=options.whole_number(1), default=4000, metavar="N", help="(default: 4000)")
    parser.add_argument("--seed", type=options.whole_number(0), default=0, metavar="N", help="(default: 0)")
    parser.add_argument("--figure", metavar="FILE", help="save the corner plot, as .png, .pdf or .svg")
    parser.add_argument("-o", "--output", metavar="CSV", help="save the samples; - prints them, and no summary")
    parser.add_argument("--report", metavar="HTML", help="write a page that opens with the forecast and the posterior")
    parser.add_argument("--forecast", metavar="CSV", help="save the distribution of one observed run at each time")
    parser.add_argument(
        "--forecast-figure", metavar="FILE", help="save the figure of the forecast and the observations"
    )
    questions.add_held_argument(parser, "--then", "an input's new value, from the last observation on")
    parser.add_argument("--measured", action="store_true", help="save what will be reported, not the true values")
    predict.add_quantiles_argument(parser)
    marginals.add_arguments(parser, required=False)
    tables.add_arguments(parser, "OBSERVATIONS", "one observation a row")


def run(args: argparse.Namespace) -> None:
    """Print the posterior's summary, and save whatever else is asked for."""
    _check_outputs(args)
    figures = {
        path: outputs.new_figure(path, [args.model, args.table]) for path in (args.figure, args.forecast_figure) if path
    }
    model: Any = load(args.model)
    changes, table = questions.held_values(model.inputs, args.then, "--then"), tables.read(args)
    declared = marginals.declared_marginals(args)
    prior = marginals.joined(declared, args) if declared or args.correlations else None
    observed, at, noise, lines = _observations(model, table, args)
    with tables.citing_lines(lines):
        posterior = analysis.calibrate(model, observed, at=at, noise=noise, inputs=prior, rng=args.seed, n=args.samples)
    if outputs.STANDARD not in (args.output, args.forecast):
        console.show(posterior)
        tables.locate_rows(posterior.notes, table, lines)
    if args.output is not None:
        outputs.write_table(args.output, list(posterior.samples), tables.side_by_side([*posterior.samples.values()]))
    if args.figure is not None:
        count, figure = len(posterior.samples), figures[args.figure]
        figure.set_size_inches(figure_size(count))
        plot.corner(posterior, ax=figure.subplots(count, count))
        outputs.save_figure(figure, args.figure)
    if args.forecast is not None:
        predict.write_forecast(
            args.forecast, model, posterior.forecast(changes, measured=args.measured), args.quantiles
        )
    if args.forecast_figure is not None:
        count, figure = len(curves_of(model)), figures[args.forecast_figure]
        figure.set_size_inches(forecast_size(count))
        plot.forecast(posterior, changes, rng=args.seed, ax=figure.subplots(count))
        outputs.save_figure(figure, args.forecast_figure)
    if args.report is not None:
        write_report(posterior, args.report, rng=args.seed)
        if changes:
            console.note("The report shows the forecast without the changes of --then.")
        console.note(f"Saved the report as {os.path.abspath(args.report)}")


def _check_outputs(args: argparse.Namespace) -> None:
    """Refuse now what would be refused after the work."""
    paths = [path for path in (args.output, args.forecast, args.figure, args.forecast_figure, args.report) if path]
    if len(set(paths)) < len(paths):
        raise DataError(f"Two of the flags write to {max(paths, key=paths.count)}. Give each its own file.")
    for path in filter(None, (args.output, args.forecast)):
        outputs.check_csv_output(path, [args.model, args.table])
    if args.report is not None:
        check_ready(args.report)
    as_probabilities(args.quantiles, "--quantiles")
    if (args.then or args.measured) and not (args.forecast or args.forecast_figure):
        raise DataError("--then and --measured describe a forecast. Add --forecast or --forecast-figure.")


def _observations(model: Any, table: Table, args: argparse.Namespace) -> tuple[Any, dict[str, Any], Any, Array]:
    """The `observed`, `at` and `noise` of the calibration, and the line of each observation."""
    inputs, at = model.inputs, questions.held_values(model.inputs, args.at)
    time, series = _time_and_run(model, table, args)
    targets = _targets(table, list(models_of(model)), [*inputs.names, *filter(None, (time, series))], args.target)
    noises = dict(typed_noise(text, table, targets) for text in args.noise)
    measured = [*targets.values(), *(column for own in noises.values() for column in own.columns.values())]
    known = {name: table.find(name) for name in inputs.names if table.has_header and table.has(name)}
    for name in known.keys() & at.keys():
        raise DataError(f"--at gives {name!r}, which is a column of {table.source} too. Leave out one of them.")
    kinds = dict.fromkeys(measured, Kind.NUMBERS)
    kinds |= {column: categories.kind_for(inputs.marginals[inputs.names.index(name)]) for name, column in known.items()}
    kinds |= {name: categories.kind_of_labels(table, name) for name in [series] if name is not None}
    kinds |= {name: curve_tables.kind_of_times(table, name) for name in [time] if name is not None}
    if unused := [name for name in table.names if name not in kinds]:
        console.note(f"{table.source}: These columns name no input or output, and are not used: {', '.join(unused)}.")
    columns: Any
    columns, lines = tables.select(table if time is None else table.allowing_blanks(measured), kinds, args)
    if time is not None:
        columns, lines = curve_tables.by_run(
            table.source, columns, lines, curves=measured, time=time, run=series, allows_gaps=True
        )
    if (args.forecast or args.forecast_figure) and (time is None or len(lines) > 1):
        raise DataError("A forecast is of the rest of one run, so it needs observed curves of just that run.")
    observed, noise = {}, {}
    for name, column in targets.items():
        settings = {setting: columns[own] for setting, own in noises[name].columns.items()} if name in noises else {}
        observed[name] = columns[column]
        if time is not None:
            observed[name], settings = _with_gaps(table.source, columns[column], settings)
        if time is not None and name not in curves_of(model):
            observed[name] = _of_each_run(table.source, column, observed[name].values)
            settings = {setting: _of_each_run(table.source, setting, own) for setting, own in settings.items()}
        if name in noises:
            noise[name] = noises[name].made(settings)
    return observed, at | {name: columns[column] for name, column in known.items()}, noise, lines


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


def _with_gaps(source: str, curves: Curves, settings: Mapping[str, Curves]) -> tuple[Curves, dict[str, Array]]:
    """The observed curves, and the settings of their noise that have columns, with NaN where nothing was measured."""
    is_gap, timeline = curves.values == BLANK, Timeline.of(curves)
    for own in settings.values():
        for _, position in np.argwhere((own.values == BLANK) & ~is_gap)[:1]:
            raise DataError(f"{source}: the value at the time {timeline.text(position)} has no noise in its column.")
    with_gaps = {name: np.where(is_gap, np.nan, own.values) for name, own in settings.items()}
    return Curves(np.where(is_gap, np.nan, curves.values), timeline.given), with_gaps


def _of_each_run(source: str, name: str, values: Array) -> Array:
    """A number's value in each run, which may stand in one of the run's rows or in several."""
    greatest = np.fmax.reduce(values, axis=1)
    if (np.fmin.reduce(values, axis=1) < greatest).any():
        raise DataError(f"{source}: {name!r} is one number for each run, but it changes within a run.")
    return greatest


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
