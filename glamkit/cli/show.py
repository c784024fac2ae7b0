"""`glamkit show`."""

import argparse

from glamkit.cli import console
from glamkit.cli.advice import in_flags
from glamkit.core.fitting.model import view_of_model
from glamkit.io import load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")


def run(args: argparse.Namespace) -> None:
    """Print the model's own `summary()`, or else what every model can tell."""
    model = in_flags(load(args.model))
    console.show(model.summary() if callable(getattr(model, "summary", None)) else view_of_model(model).text())
