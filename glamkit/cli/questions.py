"""What the commands that ask about a model share: which number, which quantity of it, and under which inputs."""

import argparse
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from glamkit.cli import console, marginals, options
from glamkit.core.fitting.adapter import models_of
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.curves.emulator import CurveEmulator
from glamkit.curves.timeline import Timeline, is_moment
from glamkit.io import load

# Each gives a number for each curve, from the curves and their times.
_READINGS: dict[str, Callable[[Array, Array], Array]] = {
    "peak": lambda curves, times: curves.max(axis=-1),
    "peak-time": lambda curves, times: times[curves.argmax(axis=-1)],
    "least": lambda curves, times: curves.min(axis=-1),
    "total": lambda curves, times: curves.sum(axis=-1),
    "last": lambda curves, times: curves[:, -1],
}
_CHOICES = f"{', '.join(_READINGS)} or a time"


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """The model, and --reading."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    about = f"for a model of curves, the number to ask about: {_CHOICES}"
    parser.add_argument("--reading", type=_reading, metavar="NAME", help=about)


def add_arguments(parser: argparse.ArgumentParser, size: int | None) -> None:
    """The flags of a question about one output, over a sample of the inputs that has this size by default."""
    add_model_arguments(parser)
    parser.add_argument("--target", metavar="OUTPUT", help="the output, if the model has several")
    about = f"the size of the sample of the random inputs (default: {size or 'as needed'})"
    parser.add_argument("-n", "--size", type=options.whole_number(16), default=size, metavar="N", help=about)
    parser.add_argument("--seed", type=options.whole_number(0), default=0, metavar="N", help="(default: 0)")
    marginals.add_arguments(parser, required=False)


def add_quantity_argument(parser: argparse.ArgumentParser) -> None:
    """--of."""
    about = "mean (the default), median, std, variance, 'quantile,P', 'superquantile,P' or 'exceedance,Y'"
    parser.add_argument("--of", type=quantity, default="mean", metavar="QUANTITY", help=about)


def add_held_argument(parser: argparse.ArgumentParser) -> None:
    """--at."""
    about = "hold an input at a value"
    parser.add_argument("--at", type=_held, action="append", default=[], metavar="NAME=VALUE", help=about)


def model_of_numbers(path: str, reading: str | float | None) -> Any:
    """A saved model; or, if that is of curves, a model of the number that is read from them."""
    model: Any = load(path)
    if reading is None and isinstance(model, CurveEmulator):
        raise DataError(f"{path} is a model of curves. Say which number to ask about with --reading: {_CHOICES}.")
    if reading is None:
        return model
    if not isinstance(model, CurveEmulator):
        raise DataError(f"--reading is for a model of curves, and {path} is one of numbers. Leave it out.")
    if reading == "peak-time" and model.time_labels:
        console.note(f"The time of the peak is in {Timeline.of(model).unit}.")
    if isinstance(reading, str) and reading in _READINGS:
        return model.reduce(lambda curves: _READINGS[reading](curves, model.times), reading)
    return model.at(reading)


def asked(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments that `sobol` and `failure_probability` have in common."""
    model = output_named(models_of(model_of_numbers(args.model, args.reading)), args.target, "--target")
    inputs, held = distribution_of_inputs(model.inputs, args), held_values(model.inputs, args.at)
    return {"emulator": model, "inputs": inputs, "at": held, "n": args.size, "rng": args.seed}


def output_named(models: dict[str, Any], name: str | None, flag: str) -> Any:
    """The model of the output that a flag names. It need name none if there is just one."""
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


def distribution_of_inputs(own: Inputs, args: argparse.Namespace) -> Inputs | None:
    """The model's own, with what the flags replace. Any --correlation replaces all the correlations."""
    if not (args.marginals or args.correlations):
        return None
    declared = marginals.declared_marginals(args)
    for name in declared.keys() - set(own.names):
        raise DataError(f"--input must name one of the inputs {', '.join(own.names)}, not {name!r}.")
    laws = dict(zip(own.names, own.marginals, strict=True)) | declared
    return marginals.joined(laws, args) if args.correlations else Inputs(laws, own.correlation)


def quantity(text: str) -> Any:
    """What --of says."""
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


def _reading(text: str) -> str | float:
    if text in _READINGS or is_moment(text):
        return text
    with suppress(ValueError):
        if math.isfinite(time := float(text)):
            return time
    raise argparse.ArgumentTypeError(f"must be {_CHOICES}, not {text!r}")
