"""`glamkit show`."""

import argparse

from glamkit.cli import console
from glamkit.cli.summary import summary_of
from glamkit.io import load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")


def run(args: argparse.Namespace) -> None:
    """Print the model's summary."""
    console.show(summary_of(load(args.model)))
