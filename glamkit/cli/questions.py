"""What the commands that ask about a model share: which number, which quantity of it, and under which inputs."""

import argparse
import math
from contextlib import suppress
from typing import Any

from glamkit.cli import conditions, console, options, tables
from glamkit.core.fitting.adapter import curves_of, model_of, models_of, selected_in
from glamkit.core.fitting.readings import READINGS
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.errors import DataError
from glamkit.curves.timeline import Timeline, is_moment
from glamkit.io import load

_READINGS = [name.replace(" ", "-") for name in READINGS]
_CHOICES = f"{', '.join(_READINGS)} or a time"


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    """The model, --target and --reading."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument("--target", metavar="OUTPUT", help="the output, if the model has several")
    about = f"for a curve, the number to ask about: {_CHOICES}"
    parser.add_argument("--reading", type=_reading, metavar="NAME", help=about)


def add_arguments(parser: argparse.ArgumentParser, size: int | None) -> None:
    """The flags of a question about one output, over a sample of the inputs that has this size by default."""
    add_model_arguments(parser)
    about = f"the size of the sample of the random inputs (default: {size or 'as needed'})"
    parser.add_argument("-n", "--size", type=options.whole_number(16), default=size, metavar="N", help=about)
    parser.add_argument("--seed", type=options.whole_number(0), default=0, metavar="N", help="(default: 0)")
    conditions.add_arguments(parser)
    tables.add_reading_arguments(parser)


def add_quantity_argument(parser: argparse.ArgumentParser, more: str = "") -> None:
    """--of. Its help may list `more` quantities."""
    about = f"mean (the default), median, std, variance, {more}'quantile,P', 'superquantile,P' or 'exceedance,Y'"
    parser.add_argument("--of", type=quantity, default="mean", metavar="QUANTITY", help=about)


def add_confidence_argument(parser: argparse.ArgumentParser) -> None:
    """--confidence."""
    parser.add_argument("--confidence", type=float, default=0.95, metavar="P", help="(default: %(default)s)")


def add_held_argument(
    parser: argparse.ArgumentParser, flag: str = "--at", about: str = "hold an input at a value"
) -> None:
    """--at, or another flag that gives inputs their values."""
    parser.add_argument(flag, type=_held, action="append", default=[], metavar="NAME=VALUE", help=about)


def saved_model(args: argparse.Namespace) -> Any:
    """The whole model in the file, or the part of it that --target and --reading choose."""
    model = load(args.model)
    is_whole = args.target is None and args.reading is None
    return model if is_whole else chosen_model(model, args.target, args.reading, may_be_curve=True)


def chosen_model(
    model: Any, target: str | None, reading: str | None = None, flag: str = "--target", *, may_be_curve: bool = False
) -> Any:
    """The model of the output that a flag names, or of the number that --reading takes from it."""
    outputs, curves = list(models_of(model)), list(curves_of(model))
    text = target if reading is None else _with_reading(target, reading, curves_of(model))
    try:
        wanted = selected_in(model, text, flag)
    except DataError:
        given = "" if target is None else f", not {target!r}"
        raise DataError(f"{flag} must name one of the outputs {', '.join(outputs)}{given}.") from None
    if wanted.is_whole and wanted.output in curves and not may_be_curve:
        how = "with --reading" if flag == "--target" else f"as in 'peak {wanted.output}'"
        raise DataError(f"{wanted.output} is a curve. Say which number to ask about {how}: {_CHOICES}.")
    if wanted.reading == "peak time" and (unit := Timeline.of(curves_of(model)[wanted.output]).unit):
        console.note(f"The time of the peak is in {unit}.")
    return model_of(model, text, flag, may_be_curve=may_be_curve)


def _with_reading(target: str | None, reading: str, curves: dict[str, Any]) -> str:
    """The library's text for a reading of the target."""
    if not curves:
        raise DataError("--reading is for a model of curves, and this is one of numbers. Leave it out.")
    if target not in curves and (target is not None or len(curves) > 1):
        raise DataError(f"With --reading, --target must name one of the curves {', '.join(curves)}.")
    if reading.replace(" ", "-") not in _READINGS:
        name = target or next(iter(curves))
        timeline = Timeline.of(curves[name])
        return f"{name} at {timeline.text(timeline.position_of(reading))}"
    return reading if target is None else f"{reading} {target}"


def asked(args: argparse.Namespace, model: Any = None) -> dict[str, Any]:
    """The arguments that the analyses have in common. By default the model is that of the number which flags choose."""
    model = chosen_model(load(args.model), args.target, args.reading) if model is None else model
    inputs, held = conditions.distribution_of_inputs(model.inputs, args), held_values(model.inputs, args.at)
    shared = {"inputs": inputs, "at": held, "confidence": args.confidence, "n": args.size, "rng": args.seed}
    return {"emulator": model, **shared}


def held_values(inputs: Inputs, pairs: list[tuple[str, str]], flag: str = "--at") -> dict[str, Any]:
    """What --at says: a label for a category, and else a number."""
    laws, values = dict(zip(inputs.names, inputs.marginals, strict=True)), {}
    for name, text in pairs:
        if name in values:
            raise DataError(f"{flag} holds {name!r} twice.")
        if name not in laws:
            raise DataError(f"{flag} must name one of the inputs {', '.join(laws)}, not {name!r}.")
        try:
            values[name] = text if isinstance(laws[name], Categorical) else float(text)
        except ValueError:
            raise DataError(f"{flag} needs a number for {name}, not {text!r}.") from None
    return values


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


def _reading(text: str) -> str:
    if text.replace(" ", "-") in _READINGS or is_moment(text):
        return text
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return text
    raise argparse.ArgumentTypeError(f"must be {_CHOICES}, not {text!r}")
