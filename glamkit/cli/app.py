"""Choosing a command, and turning what it raises into a message and an exit status."""

import argparse
import contextlib
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

import glamkit
from glamkit.cli import console
from glamkit.core.support.errors import GlamkitError

# Each is a module of this package with `add_arguments(parser)` and `run(args)`.
COMMANDS = {
    "demo": "Emulate the life of a bearing, compare with its exact quantiles, and write example files.",
    "design": "Write input points for a simulator as CSV.",
    "run": "Run a program on a design, as a campaign file describes, and keep every run.",
    "suggest": "Write the next points to run, where they would tell most about a goal, as CSV.",
    "fit": "Fit an emulator to a table of runs, and save it.",
    "predict": "Write the output's mean, standard deviation and quantiles at given points as CSV.",
    "check": "Score a model on runs, and say what looks wrong.",
    "sobol": "Say which inputs matter, by their Sobol' indices.",
    "shapley": "Say which inputs matter when they depend on each other, by their Shapley effects.",
    "estimate": "Give a mean, a quantile or a fatigue load over all the inputs, with its interval.",
    "compare": "Give the change in such a quantity from one setting to another, with its interval.",
    "failure": "Give the probability that outputs pass their thresholds, over all the inputs.",
    "report": "Write one HTML page on a model, for a reader who uses no Python.",
    "minimize": "Find the setting of the inputs that makes a quantity of the output least.",
    "maximize": "Find the setting of the inputs that makes a quantity of the output greatest.",
    "calibrate": "Infer unknown inputs from observations of the output.",
    "show": "Describe a saved model.",
    "study": "Compare methods on test simulators.",
    "plugins": "List the installed components.",
}
_MISTAKE, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141  # the last two as a shell reports the signals


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        # argparse's own pattern takes -1e-3 and -1,2 for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        console.tell("error", f"{message.rstrip('.')}. See '{self.prog} --help'.")
        self.exit(_MISTAKE)


def make_parser(wanted: Sequence[str] = tuple(COMMANDS)) -> argparse.ArgumentParser:
    """The parser. Only the commands in `wanted` are imported and given their flags."""
    parser = _Parser(prog="glamkit", description="Emulate stochastic simulators with generalized lambda models.")
    parser.add_argument("--version", action="version", version=f"glamkit {glamkit.__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name in wanted:
            import_module(f"glamkit.cli.{name}").add_arguments(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, by default from `sys.argv`, and return its exit status."""
    try:
        with console.in_use():
            status = _dispatch(sys.argv[1:] if argv is None else list(argv))
            sys.stdout.flush()  # while a failure can still be reported
            return status
    except BrokenPipeError:
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        console.tell("error", "Interrupted.")
        return _INTERRUPTED
    except GlamkitError as error:
        console.tell("error", str(error))
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        console.tell("error", f"{where}{error.strerror or error}.")
    except MemoryError:
        console.tell("error", "There is not enough memory. Try fewer rows.")
    finally:
        _drop_unwritable_output()
    return _MISTAKE


def _dispatch(argv: list[str]) -> int:
    parser = make_parser(argv[:1])
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return _MISTAKE
    return import_module(f"glamkit.cli.{args.command}").run(args) or 0


def _drop_unwritable_output() -> None:
    """Python flushes again as it exits, and would complain again."""
    try:
        sys.stdout.flush()
    except OSError:
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
