"""`glamkit minimize`, which also serves `glamkit maximize`."""

import argparse
from typing import Any

import attrs
import numpy as np

from glamkit import analysis, plot
from glamkit.analysis.optimisation.limits import Limit, as_limits
from glamkit.cli import console, marginals, options, outputs
from glamkit.core.fitting.adapter import models_of
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.errors import DataError
from glamkit.io import load

_PANELS_IN_ROW = 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument(
        "--of",
        type=_quantity,
        default="mean",
        metavar="QUANTITY",
        help="mean (the default), median, std, variance, 'quantile,P', 'superquantile,P' or 'exceedance,Y'",
    )
    parser.add_argument("--target", metavar="OUTPUT", help="the output to optimise, if the model has several")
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
    parser.add_argument("--confidence", type=float, default=0.95, metavar="P", help="(default: %(default)s)")
    parser.add_argument(
        "-n",
        "--size",
        type=options.whole_number(16),
        default=256,
        metavar="N",
        help="the size of the sample of the random inputs (default: %(default)s)",
    )
    parser.add_argument("--seed", type=options.whole_number(0), default=0, metavar="N", help="(default: 0)")
    parser.add_argument("--figure", metavar="FILE", help="save the quantity along each input, as .png, .pdf or .svg")
    parser.add_argument("-o", "--output", metavar="CSV", help="write the setting as a table of one row; - prints that")
    marginals.add_arguments(parser, required=False)


def add_conditions(parser: argparse.ArgumentParser) -> None:
    """The flags for what a setting must meet, which a goal takes too."""
    parser.add_argument(
        "--at", type=_held, action="append", default=[], metavar="NAME=VALUE", help="hold an input at a value"
    )
    parser.add_argument(
        "--limit",
        type=_limit,
        action="append",
        default=[],
        metavar="LIMIT",
        help="on a probability, such as 'P(wait > 2) <= 0.05' or 'P(profit <= 0) <= 0.01'; once for each. "
        "It holds with a confidence of 0.9, or end it with another, as in '@ 0.99'",
    )
    parser.add_argument(
        "--where", action="append", default=[], metavar="RULE", help="restrict the inputs, as in 'a + 2 * b <= 1.5'"
    )


def run(args: argparse.Namespace) -> None:
    """Print the best setting."""
    sources = [args.model, *args.limit_model]
    figure = None if args.figure is None else outputs.new_figure(args.figure, sources)
    if args.output is not None:
        outputs.check_csv_output(args.output, sources)
    models = models_of(load(args.model))
    model = _named(models, args.target, "--target")
    for path in args.limit_model:
        others = models_of(load(path))
        for name in others.keys() & models.keys():
            raise DataError(f"Two of the models have an output {name!r}, so a limit could not tell them apart.")
        models |= others
    limits = [
        attrs.evolve(limit, output=limit.output and _named(models, limit.output, "--limit")) for limit in args.limit
    ]
    best = getattr(analysis, args.command)(
        model,
        args.of,
        over=args.over,
        at=held_values(model.inputs, args.at),
        subject_to=limits,
        where=args.where,
        inputs=_law(model.inputs, args),
        confidence=args.confidence,
        n=args.size,
        rng=args.seed,
    )
    if args.output != outputs.STANDARD:
        console.show(str(best))
    if args.output is not None:
        outputs.write_table(args.output, list(best.x), np.array([list(best.x.values())], object))
    if figure is not None:
        _draw(figure, best)
        outputs.save_figure(figure, args.figure)


def _named(models: dict[str, Any], name: str | None, flag: str) -> Any:
    if name is None and len(models) == 1:
        return next(iter(models.values()))
    if name not in models:
        given = "" if name is None else f", not {name!r}"
        raise DataError(f"{flag} must name one of the outputs {', '.join(models)}{given}.")
    return models[name]


def held_values(inputs: Inputs, pairs: list[tuple[str, str]]) -> dict[str, Any]:
    """What --at says: a label for a category, and else a number."""
    laws, values = dict(zip(inputs.names, inputs.marginals, strict=True)), {}
    for name, text in pairs:
        if name in values:
            raise DataError(f"--at holds {name!r} twice.")
        if name not in laws:
            raise DataError(f"--at must name one of the inputs {', '.join(laws)}, not {name!r}.")
        try:
            values[name] = text if isinstance(laws[name], Categorical) else float(text)
        except ValueError:
            raise DataError(f"--at needs a number for {name}, not {text!r}.") from None
    return values


def _law(own: Inputs, args: argparse.Namespace) -> Inputs | None:
    """The model's law of the inputs, with what the flags replace. Any --correlation replaces all the correlations."""
    if not (args.marginals or args.correlations):
        return None
    declared = marginals.declared_marginals(args)
    for name in declared.keys() - set(own.names):
        raise DataError(f"--input must name one of the inputs {', '.join(own.names)}, not {name!r}.")
    laws = dict(zip(own.names, own.marginals, strict=True)) | declared
    return marginals.joined(laws, args) if args.correlations else Inputs(laws, own.correlation)


def _draw(figure: Any, best: analysis.BestSetting) -> None:
    columns, rows = min(len(best.x), _PANELS_IN_ROW), -(-len(best.x) // _PANELS_IN_ROW)
    figure.set_size_inches(figure.get_size_inches() * [columns / _PANELS_IN_ROW, rows])
    for panel, name in enumerate(best.x, 1):
        plot.optimum(best, name, ax=figure.add_subplot(rows, columns, panel))


def _quantity(text: str) -> Any:
    name, has_level, level = text.partition(",")
    try:
        return (name.strip(), float(level)) if has_level else name.strip()
    except ValueError:
        raise argparse.ArgumentTypeError(f"must look like mean or quantile,0.9, not {text!r}") from None


def _held(text: str) -> tuple[str, str]:
    name, has_value, value = text.partition("=")
    if not has_value:
        raise argparse.ArgumentTypeError(f"must look like rate=0.5 or policy=rail, not {text!r}")
    return name.strip(), value.strip()


def _limit(text: str) -> Limit:
    try:
        return as_limits(text)[0]
    except DataError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
