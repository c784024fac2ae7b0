"""`glamkit compare`."""

import argparse

from glamkit import analysis
from glamkit.cli import console, estimate, questions
from glamkit.core.support.errors import DataError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    estimate.add_arguments(parser, size=512)
    about = "an input's value in the setting with which --at is compared (default: no input is held)"
    questions.add_held_argument(parser, "--baseline", about)


def run(args: argparse.Namespace) -> None:
    """Print the difference, with its confidence interval."""
    if not args.at:
        raise DataError("Say what to compare with --at, as in --at policy=masks --baseline policy=none.")
    asked = questions.asked(args)
    baseline = questions.held_values(asked["emulator"].inputs, args.baseline, "--baseline")
    console.show(analysis.compare(of=args.of, baseline=baseline, **asked))
