"""Compare methods on test problems."""

import argparse
import operator
from functools import reduce
from pathlib import Path
from typing import Any

import attrs

from glamkit import plot
from glamkit.cli import console, options
from glamkit.cli.outputs import check_csv_output, new_figure, save_figure
from glamkit.core.support.arrays import as_count
from glamkit.core.support.errors import DataError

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
    add("--trials", action="store_true", help="compare the default with itself without each of its members")
    add_list(
        "--methods", _names, "A,B", "default: paper,auto; NAME:PART=CHOICE swaps a part, as in stack:selector=lars"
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
    add("--baseline", metavar="METHOD", help="give each other method's paired difference from this one")
    about = "write those differences in the first metric, as .csv or as LaTeX in .tex; it can be repeated"
    add("--differences", action="append", default=[], metavar="FILE", help=about)
    add("--figure", metavar="FILE", help="draw those differences, as .png, .pdf or .svg")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a bar (default: in a terminal)")


def run(args: argparse.Namespace) -> None:
    """Run the study, print its summary, and write its table if asked."""
    from glamkit.benchmarks import study

    written = [Path(path) for path in (args.output, *args.differences) if path is not None]
    if len({path.resolve() for path in written}) < len(written):
        raise DataError("-o and each --differences must name a file of its own.")
    for path in written:
        _check_output(path, args.store)
    shared = {"rng": as_count(args.seed, "--seed", 0), "uncertainty": args.uncertainty, "store": args.store}
    plans = _plans(args)
    baseline = _baseline(args, list(plans[0].get("methods", ("paper", "auto"))))
    figure = None if args.figure is None else new_figure(args.figure)
    advice = "Run the same command to resume." if args.store else "With --store, finished fits would be kept."
    with options.executor(args.workers, advice) as executor:
        parts = [study(**plan, **shared, executor=executor, progress=args.progress) for plan in plans]
    results = reduce(operator.add, parts)
    try:
        if args.output is not None:
            results.to_csv(args.output)
    finally:
        if not args.trials:  # which has hundreds of cells
            console.show(results.summary())
    if baseline is not None:
        _compare(results, baseline, figure, args)


def _baseline(args: argparse.Namespace, methods: list[str]) -> str | None:
    """Checked before hours of fits, not after them. The first method serves if only a file is asked for."""
    for path in args.differences:
        if Path(path).suffix.lower() not in (".csv", ".tex"):
            raise DataError(f"The name after --differences must end in .csv or .tex, but got {path}.")
    if args.baseline is None and not (args.trials or args.differences or args.figure):
        return None
    baseline = methods[0] if args.baseline is None else args.baseline
    if baseline not in methods or len(methods) < 2:
        raise DataError(
            f"--baseline must be one of two or more --methods ({', '.join(methods)}), but got {baseline!r}."
        )
    return baseline


def _compare(results: Any, baseline: str, figure: Any, args: argparse.Namespace) -> None:
    """Print the differences in each metric, and write those in the first."""
    first, *others = (results.differences(baseline, metric) for metric in results.metrics)
    for each in (first, *others):
        console.show(f"\n{attrs.evolve(each, records=[]) if args.trials and each.overall else each}")
    for path in args.differences:
        (first.to_latex if Path(path).suffix.lower() == ".tex" else first.to_csv)(path)
    if figure is not None:
        figure.set_size_inches(8, 2 + 0.25 * min(len(first.records) + len(first.overall), 32))
        plot.differences(first, ax=figure.subplots())
        save_figure(figure, args.figure)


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
    if args.trials:
        return _trial_plans(given, args.paper)
    if not args.paper:
        return [given]
    names = given.get("simulators") or list(_PAPER_BY_SIMULATOR)
    if unknown := [name for name in names if name not in _PAPER_BY_SIMULATOR]:
        raise DataError(f"The paper's simulators are {', '.join(_PAPER_BY_SIMULATOR)}, not {unknown[0]!r}.")
    return [{**_PAPER, **_PAPER_BY_SIMULATOR[name], **given, "simulators": name} for name in names]


def _trial_plans(given: dict[str, Any], is_paper: bool) -> list[dict[str, Any]]:
    from glamkit.benchmarks.ablation import trial_plans

    if is_paper:
        raise DataError("--paper and --trials are two studies, so give one of them.")
    plans = trial_plans()
    return [plan | given for plan in (plans[-1:] if "simulators" in given else plans)]


def _check_output(output: Path, store: str | None) -> None:
    """Before hours of fits, not after them."""
    if store is not None and output.resolve() == Path(store).resolve():
        raise DataError(f"The output and the store must be two files, but both are {output}.")
    check_csv_output(str(output), [] if store is None else [store])
