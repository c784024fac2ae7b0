"""`glamkit estimate`."""

import argparse

from glamkit import analysis
from glamkit.cli import console, questions


def add_arguments(parser: argparse.ArgumentParser, size: int = 1024) -> None:
    """The command's flags, which `compare` has too. `size` is the default of --size."""
    questions.add_arguments(parser, size=size)
    questions.add_quantity_argument(parser, "'power_mean,M', ")
    questions.add_held_argument(parser)
    questions.add_confidence_argument(parser)


def run(args: argparse.Namespace) -> None:
    """Print the quantity, with its confidence interval."""
    console.show(analysis.estimate(of=args.of, **questions.asked(args)))
