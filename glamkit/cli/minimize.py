"""`glamkit minimize`, which also serves `glamkit maximize`."""

import argparse
from typing import Any

import attrs
import numpy as np

from glamkit import analysis, plot
from glamkit.analysis.optimisation.limits import Limit, as_limits, first_limited, outputs_of
from glamkit.cli import conditions, console, options, outputs, questions
from glamkit.cli.questions import held_values
from glamkit.core.fitting.adapter import curves_of, models_of
from glamkit.core.fitting.readings import selected
from glamkit.core.support.errors import DataError
from glamkit.io import load

_PANELS_IN_ROW = 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    questions.add_arguments(parser, size=256)
    questions.add_quantity_argument(parser)
    parser.add_argument(
        "--over",
        type=options.names,
        metavar="A,B",
        help="the inputs that you control (default: all); the rest stay random",
    )
    add_conditions(parser)
    parser.add_argument(
        "--limit-model", action="append", default=[], metavar="MODEL", help="another model, whose output a limit names"
    )
    questions.add_confidence_argument(parser)
    parser.add_argument("--figure", metavar="FILE", help="save the quantity along each input, as .png, .pdf or .svg")
    parser.add_argument("-o", "--output", metavar="CSV", help="write the setting as a table of one row; - prints that")


def add_conditions(parser: argparse.ArgumentParser) -> None:
    """The flags for what a setting must meet, which a goal takes too."""
    questions.add_held_argument(parser)
    parser.add_argument(
        "--limit",
        type=_limit,
        action="append",
        default=[],
        metavar="LIMIT",
        help="on a probability, such as 'P(wait > 2) <= 0.05' or 'P(a > 1 or b > 2) <= 0.01'; once for each. "
        "It holds with a confidence of 0.9, or end it with another, as in '@ 0.99'",
    )
    parser.add_argument(
        "--where", action="append", default=[], metavar="RULE", help="restrict the inputs, as in 'a + 2 * b <= 1.5'"
    )
    about = "a known cost to optimise in place of an output, as in 'a + 2 * b'"
    parser.add_argument("--objective", metavar="SUM", help=about)


def run(args: argparse.Namespace) -> None:
    """Print the best setting."""
    sources = [args.model, *args.limit_model]
    figure = None if args.figure is None else outputs.new_figure(args.figure, sources)
    if args.output is not None:
        outputs.check_csv_output(args.output, sources)
    saved = load(args.model)
    owners = dict.fromkeys(models_of(saved), saved)
    for other in map(load, args.limit_model):
        for name in models_of(other).keys() & owners.keys():
            raise DataError(f"Two of the models have an output {name!r}, so a limit could not tell them apart.")
        owners |= dict.fromkeys(models_of(other), other)
    limits = [attrs.evolve(limit, output=_limited(limit, owners)) for limit in args.limit]
    if (
        args.objective is not None
        and args.target is None
        and args.reading is None
        and (first := first_limited(args.limit))
    ):
        model = questions.chosen_model(_owner(first, owners), first, flag="--limit")
    else:
        model = questions.chosen_model(saved, args.target, args.reading)
    best = getattr(analysis, args.command)(
        model,
        args.of,
        objective=args.objective,
        over=args.over,
        at=held_values(model.inputs, args.at),
        subject_to=limits,
        where=args.where,
        inputs=conditions.distribution_of_inputs(model.inputs, args),
        confidence=args.confidence,
        n=args.size,
        rng=args.seed,
    )
    if args.output != outputs.STANDARD:
        console.show(best)
    if args.output is not None:
        outputs.write_table(args.output, list(best.x), np.array([list(best.x.values())], object))
    if figure is not None:
        _draw(figure, best)
        outputs.save_figure(figure, args.figure)


def _limited(limit: Limit, owners: dict[str, Any]) -> Any:
    """The model that a limit is about, or None for the one that is optimised. `owners` go by output."""
    if not (names := outputs_of(limit)):
        return None
    owner = _owner(names[0], owners)
    return owner if limit.event is not None else questions.chosen_model(owner, names[0], flag="--limit")


def _owner(text: str, owners: dict[str, Any]) -> Any:
    curves = [name for name, owner in owners.items() if name in curves_of(owner)]
    try:
        return owners[selected(text, list(owners), curves, "--limit").output]
    except DataError:
        raise DataError(f"--limit must name one of the outputs {', '.join(owners)}, not {text!r}.") from None


def _draw(figure: Any, best: analysis.BestSetting) -> None:
    columns, rows = min(len(best.x), _PANELS_IN_ROW), -(-len(best.x) // _PANELS_IN_ROW)
    figure.set_size_inches(figure.get_size_inches() * [columns / _PANELS_IN_ROW, rows])
    for panel, name in enumerate(best.x, 1):
        plot.optimum(best, name, ax=figure.add_subplot(rows, columns, panel))


def _limit(text: str) -> Limit:
    try:
        return as_limits(text)[0]
    except DataError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
