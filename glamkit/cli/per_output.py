"""Flags whose value may be meant for one output of several, such as --lower cost=0."""

import argparse
from collections.abc import Callable, Collection
from typing import Any

import attrs

from glamkit.core.fitting.runs import Output
from glamkit.core.support.errors import DataError

_OUTPUT_FLAGS = {
    "lower": ("Y", "the least possible output; --lower=-inf for none"),
    "upper": ("Y", "the greatest possible output; inf for none"),
    "step": ("D", "between possible outputs: 1 for a count, 0 for none"),
}


def optionally_named(parse: Callable[[str], Any]) -> Callable[[str], tuple[str | None, Any]]:
    """A flag's type: VALUE or OUTPUT=VALUE."""

    def parse_pair(text: str) -> tuple[str | None, Any]:
        name, _, value = text.rpartition("=")
        try:
            return name.strip() or None, parse(value)
        except ValueError:
            raise argparse.ArgumentTypeError(f"must be a number or OUTPUT=NUMBER, not {text!r}") from None

    return parse_pair


def find_output(typed: str | None, outputs: Collection[str], flag: str) -> str:
    """The output that a flag names, in any letter case. It need name none if there is just one."""
    if typed in outputs:
        return str(typed)
    matches = [name for name in outputs if typed is None or name.casefold() == typed.casefold()]
    if len(matches) == 1:
        return matches[0]
    fault = "needs the name of an output" if typed is None else f"names {typed!r}, which is no output"
    raise DataError(f"{flag} {fault}. Write {flag} OUTPUT=..., with one of: {', '.join(outputs)}.")


def add_output_arguments(parser: argparse.ArgumentParser, title: str, default: str) -> None:
    """--lower, --upper and --step. `default` is for the help."""
    about = f"Each holds for all targets, or for one as in --lower cost=0. What is not given is {default}."
    group = parser.add_argument_group(title, about)
    for name, (metavar, text) in _OUTPUT_FLAGS.items():
        group.add_argument(
            f"--{name}", type=optionally_named(float), action="append", default=[], metavar=metavar, help=text
        )


def declares_output(args: argparse.Namespace) -> bool:
    """Whether any bound or step is given."""
    return any(getattr(args, name) for name in _OUTPUT_FLAGS)


def declared_output(
    args: argparse.Namespace, output: str, outputs: Collection[str], known: Output | None = None
) -> Output | None:
    """What flags say of one of the outputs, on top of what is `known`. A value by name wins over one for all."""
    given = {}
    for name in _OUTPUT_FLAGS:
        values = {typed and find_output(typed, outputs, f"--{name}"): value for typed, value in getattr(args, name)}
        if (value := values.get(output, values.get(None))) is not None:
            given[name] = value
    return attrs.evolve(known or Output(), **given) if given else known
