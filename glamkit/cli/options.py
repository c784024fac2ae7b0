"""Values of flags, and the flags that several commands share."""

import argparse
import csv
import math
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager

from glamkit.auto.stack import Stack
from glamkit.core.support.errors import DataError, GlamkitError
from glamkit.fitting.pipeline import PART_KINDS
from glamkit.fitting.recipe import resolve_method

_MOST_WORKERS_ON_WINDOWS = 61  # Python refuses a larger pool there


def whole_number(least: int) -> Callable[[str], int]:
    """A flag's type: a whole number from `least`."""

    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number of at least {least}, not {text!r}")
        return int(text)

    return parse


def numbers(text: str) -> list[float]:
    """A flag's type: finite numbers between commas."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise argparse.ArgumentTypeError(f"must be numbers with decimal points, between commas, not {text!r}")
    return values


def names(text: str) -> list[str]:
    """A flag's type: names between commas. One that holds a comma goes in double quotes."""
    found = [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]
    if not found or not all(found):
        raise argparse.ArgumentTypeError(f"must be names between commas, not {text!r}")
    return found


def add_method_arguments(parser: argparse.ArgumentParser, title: str, default: str) -> None:
    """--method, --member, a flag for each part, and --seed. `default` is for the help."""
    group = parser.add_argument_group(title, "'glamkit plugins' lists the names.")
    about = f"auto, paper, a plugin's, or a stack such as stack:selector=lars (default: {default})"
    group.add_argument("--method", metavar="NAME", help=about)
    about = "add a member to the stack: a plugin's member, method or family; it can be repeated"
    group.add_argument("--member", action="append", default=[], metavar="NAME", help=about)
    for part in PART_KINDS:
        group.add_argument(f"--{part}", metavar="NAME", help=f"replace the method's {part}")
    group.add_argument("--seed", type=whole_number(0), default=0, metavar="N", help="(default: 0)")


def chosen_method(args: argparse.Namespace) -> str | None:
    """The text of --method, with the members that --member adds. None if neither flag was given."""
    if not args.member:
        return args.method
    if args.method is not None and not isinstance(resolve_method(args.method.partition(":")[0], {}), Stack):
        raise DataError(f"Only a stack has members, so --member does not go with --method {args.method}.")
    return f"{'stack' if args.method is None else args.method}:extra_members={'+'.join(args.member)}"


def chosen_parts(args: argparse.Namespace) -> dict[str, str]:
    """The parts that flags name."""
    return {part: getattr(args, part) for part in PART_KINDS if getattr(args, part) is not None}


def add_workers_argument(parser: argparse.ArgumentParser, tasks: str) -> None:
    """--workers, for `executor`. `tasks` says what they share out, for the help."""
    about = f"processes for {tasks}; the result does not depend on it (default: 1)"
    parser.add_argument("--workers", type=whole_number(1), default=1, metavar="N", help=about)


@contextmanager
def executor(workers: int, advice: str = "Try fewer --workers.") -> Iterator[futures.Executor | None]:
    """A pool of so many processes, or None for one. `advice` follows the news that one has died."""
    if workers == 1:
        yield None
        return
    from multiprocessing import get_context

    if sys.platform == "win32":
        workers = min(workers, _MOST_WORKERS_ON_WINDOWS)
    # Ctrl-C reaches the workers too. With the default action they end at once, and print no traceback.
    pool = futures.ProcessPoolExecutor(workers, get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_DFL))
    try:
        yield pool
    except futures.BrokenExecutor:
        raise GlamkitError(f"A worker process died, perhaps for lack of memory. {advice}") from None
    finally:
        pool.shutdown(cancel_futures=True)
