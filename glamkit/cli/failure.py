"""`glamkit failure`."""

import argparse

from glamkit import analysis
from glamkit.cli import console, questions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    questions.add_arguments(parser, size=2048)
    side = parser.add_mutually_exclusive_group(required=True)
    side.add_argument("--above", type=float, metavar="Y", help="a run fails if its output exceeds this")
    side.add_argument("--below", type=float, metavar="Y", help="a run fails if its output is at most this")
    questions.add_held_argument(parser)
    parser.add_argument("--confidence", type=float, default=0.95, metavar="P", help="(default: %(default)s)")


def run(args: argparse.Namespace) -> None:
    """Print the probability, with its confidence interval."""
    event = {"above": args.above, "below": args.below}
    console.show(analysis.failure_probability(confidence=args.confidence, **event, **questions.asked(args)))
