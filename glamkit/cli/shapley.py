"""`glamkit shapley`."""

import argparse

from glamkit import analysis
from glamkit.cli import console, questions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    questions.add_arguments(parser, size=8192)
    questions.add_quantity_argument(parser)
    questions.add_held_argument(parser)
    questions.add_confidence_argument(parser)


def run(args: argparse.Namespace) -> None:
    """Print each input's effect."""
    console.show(analysis.shapley(of=args.of, **questions.asked(args)))
