"""`glamkit sobol`."""

import argparse

from glamkit import analysis
from glamkit.cli import console, options, questions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    questions.add_arguments(parser, size=None)
    questions.add_quantity_argument(parser)
    questions.add_held_argument(parser)
    questions.add_confidence_argument(parser)
    about = "inputs that get one index together; once for each group"
    parser.add_argument("--group", type=_group, action="append", default=[], metavar="NAME=A,B", help=about)


def run(args: argparse.Namespace) -> None:
    """Print each input's indices."""
    console.show(analysis.sobol(of=args.of, groups=dict(args.group), **questions.asked(args)))


def _group(text: str) -> tuple[str, list[str]]:
    name, has_inputs, inputs = text.partition("=")
    if not (has_inputs and name.strip()):
        raise argparse.ArgumentTypeError(f"must look like soil=cohesion,friction, not {text!r}")
    return name.strip(), options.names(inputs)
