"""Compare methods on test problems."""

import argparse
import operator
from functools import reduce
from pathlib import Path
from typing import Any

from glamkit.cli import options
from glamkit.cli.outputs import check_csv_output
from glamkit.core.support.arrays import as_count
from glamkit.core.support.errors import DataError
from glamkit.fitting.recipe import resolve_method

_PAPER = {"methods": ["paper"], "sizes": [250, 500, 1000, 2000, 4000], "repetitions": 50}
_REPLICATED = {"replications": [1, 5, 10, 25, 50], "metrics": ["wasserstein", "nmse-mean"]}
_PAPER_BY_SIMULATOR: dict[str, dict[str, Any]] = {
    "black-scholes": _REPLICATED,
    "five-dimensional": _REPLICATED,
    "asian": {"metrics": ["wasserstein", "nmse-mean", "nmse-payoff"]},
    "sir": {"metrics": ["wasserstein", "nmse-mean"]},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of `glamkit study`."""

    def add_list(flag: str, kind: Any, metavar: str, text: str) -> None:
        parser.add_argument(flag, type=kind, nargs="+", action="extend", metavar=metavar, help=text)

    add = parser.add_argument
    add(
        "--paper",
        action="store_true",
        help="run the paper's whole evaluation (3,000 fits a method); the options below change parts of it",
    )
    add_list(
        "--methods", _names, "A,B", "default: paper,auto; NAME:PART=CHOICE swaps a part, as in paper:family=normal"
    )
    add_list("--simulators", _names, "A,B", "default: black-scholes,five-dimensional,asian,sir")
    add_list("--sizes", _numbers, "N,N", "runs in a design, replications included (default: 250,1000,4000)")
    add_list("--replications", _numbers, "R,R", "runs at each point of a design (default: 1)")
    add("--repetitions", type=int, metavar="K", help="independent designs for each combination (default: 10)")
    add_list("--metrics", _names, "A,B", "default: wasserstein; `glamkit plugins` lists all names")
    add("--test-size", type=int, metavar="N", help="test points for each simulator (default: 1000)")
    add("--uncertainty", action="store_true", help="score the predictive distribution, which a log score needs")
    add("--seed", type=int, default=0, help="default: 0")
    options.add_workers_argument(parser, "the fits")
    add("--store", metavar="FILE", help="keep each finished fit here, and resume from it")
    add("-o", "--output", metavar="FILE", help="write one row a fit to this CSV file")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a bar (default: in a terminal)")


def run(args: argparse.Namespace) -> None:
    """Run the study, print its summary, and write its table if asked."""
    from glamkit.benchmarks import study

    if args.output is not None:
        _check_output(Path(args.output), args.store)
    shared = {"rng": as_count(args.seed, "--seed", 0), "uncertainty": args.uncertainty, "store": args.store}
    plans = _plans(args)
    advice = "Run the same command to resume." if args.store else "With --store, finished fits would be kept."
    with options.executor(args.workers, advice) as executor:
        parts = [study(**plan, **shared, executor=executor, progress=args.progress) for plan in plans]
    results = reduce(operator.add, parts)
    try:
        if args.output is not None:
            results.to_csv(args.output)
    finally:
        print(results.summary())


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _numbers(text: str) -> list[int]:
    try:
        return [int(number) for number in _names(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected whole numbers such as 250,1000, but got {text!r}") from None


def _plans(args: argparse.Namespace) -> list[dict[str, Any]]:
    """The arguments of each study. The paper treats each simulator a little differently."""
    given: dict[str, Any] = {name: getattr(args, name) for name in ("repetitions", "test_size")}
    for name in ("methods", "simulators", "sizes", "replications", "metrics"):
        groups = getattr(args, name)
        given[name] = groups and list(dict.fromkeys(entry for group in groups for entry in group))
    given = {name: value for name, value in given.items() if value is not None}
    if "methods" in given:
        given["methods"] = {text: _method(text) for text in given["methods"]}
    if not args.paper:
        return [given]
    names = given.get("simulators") or list(_PAPER_BY_SIMULATOR)
    if unknown := [name for name in names if name not in _PAPER_BY_SIMULATOR]:
        raise DataError(f"The paper's simulators are {', '.join(_PAPER_BY_SIMULATOR)}, not {unknown[0]!r}.")
    return [{**_PAPER, **_PAPER_BY_SIMULATOR[name], **given, "simulators": name} for name in names]


def _method(text: str) -> Any:
    name, *swaps = text.split(":")
    if not all("=" in swap for swap in swaps):
        raise DataError(f"A method is NAME or NAME:PART=CHOICE, such as paper:family=normal, but got {text!r}.")
    return resolve_method(name, dict(swap.split("=", 1) for swap in swaps))


def _check_output(output: Path, store: str | None) -> None:
    """Before hours of fits, not after them."""
    if store is not None and output.resolve() == Path(store).resolve():
        raise DataError(f"The output and the store must be two files, but both are {output}.")
    check_csv_output(str(output), [] if store is None else [store])
