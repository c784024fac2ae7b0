"""`glamkit show`."""

import argparse
from typing import Any

from glamkit.cli import console
from glamkit.core.fitting.model import view_of_model
from glamkit.io import load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")


def run(args: argparse.Namespace) -> None:
    """Print the model's summary."""
    console.show(summary_of(load(args.model)))


def summary_of(model: Any) -> str:
    """The model's own `summary()`, or else what every model can tell."""
    if callable(getattr(model, "summary", None)):
        return str(model.summary())
    return view_of_model(model).text()
