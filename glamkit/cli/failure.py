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
    side.add_argument("--event", metavar="TEXT", help="a run fails if this holds, as in 'stress > 1 or sag > 2'")
    questions.add_held_argument(parser)
    questions.add_confidence_argument(parser)


def run(args: argparse.Namespace) -> None:
    """Print the probability, with its confidence interval."""
    event = {"above": args.above, "below": args.below, "event": args.event}
    model = None if args.event is None else questions.saved_model(args)
    console.show(analysis.failure_probability(**event, **questions.asked(args, model)))
