"""`glamkit report`."""

import argparse
import os
from typing import Any

from glamkit import analysis
from glamkit.cli import conditions, console, minimize, options, outputs, table_runs, tables
from glamkit.cli.questions import add_held_argument, chosen_model, held_values, quantity
from glamkit.core.fitting.adapter import models_of
from glamkit.core.support.diagnostic import Diagnostic, as_diagnostics, has_code
from glamkit.core.support.errors import DataError, muted
from glamkit.goals import Failure, Maximum, Minimum
from glamkit.goals.failure import probability_of
from glamkit.html_report.contents import Contents, contents_of
from glamkit.html_report.questions import Brief, Question, about_peaks
from glamkit.html_report.trial import Refits
from glamkit.html_report.writing import check_ready, read_for_report, write_page
from glamkit.io import load

# Codes of the readers' notes that mean that the runs are no fair sample, and what the page's opening then says.
_GAPS = {
    "dropped-rows": "Failed or unreadable runs were left out, so this page describes only runs that succeed.",
    "unfinished-campaign": "Not all the planned runs are done, and the slowest may be missing.",
}
_SEARCHES: dict[str, type[Minimum | Maximum]] = {"minimize": Minimum, "maximize": Maximum}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument("-o", "--output", required=True, metavar="HTML", help="the page to write, such as report.html")
    parser.add_argument("--title", metavar="TEXT", help="the page's heading")
    parser.add_argument("--description", metavar="TEXT", help="what the simulator is, for the top of the page")
    parser.add_argument(
        "--unit",
        type=_unit,
        action="append",
        default=[],
        metavar="NAME=UNIT",
        help="the unit of an output or an input, as in load=kNm",
    )
    _add_questions(parser)
    table_runs.add_arguments(parser)
    parser.add_argument(
        "--folds", type=options.whole_number(2), metavar="K", help="refit K times, in place of the held-out predictions"
    )
    options.add_workers_argument(parser, "the questions, refits and outputs")
    parser.add_argument(
        "--fresh", action="store_true", help="your word that the model was not fitted to RUNS, if it cannot tell"
    )
    parser.add_argument("--seed", type=options.whole_number(0), default=0, metavar="N", help="(default: 0)")
    tables.add_arguments(
        parser, "RUNS", "one run a row; leave it out to use the runs that the model keeps", is_optional=True
    )


def _add_questions(parser: argparse.ArgumentParser) -> None:
    for side, verb in (("above", "exceeds"), ("below", "is at most")):
        about = f"ask for the chance that the output {verb} Y; once for each"
        parser.add_argument(f"--{side}", type=_threshold, action="append", default=[], metavar="[OUTPUT=]Y", help=about)
    about = "ask for the chance of an event, such as 'stress > 1 or sag > 2'; once for each"
    parser.add_argument("--event", action="append", default=[], metavar="TEXT", help=about)
    about = "ask for a quantity, as 'glamkit estimate' does, such as load=power_mean,10; once for each"
    parser.add_argument("--estimate", action="append", default=[], metavar="[OUTPUT=]QUANTITY", help=about)
    add_held_argument(parser, "--baseline", "with --at, turns each --estimate into a change, as 'glamkit compare' does")
    conditions.add_arguments(parser)
    for verb in _SEARCHES:
        about = f"ask for the best setting, as 'glamkit {verb}' does"
        parser.add_argument(f"--{verb}", action="append", default=[], metavar="OUTPUT", help=about)
    parser.add_argument("--of", type=quantity, metavar="QUANTITY", help="what to optimise (default: mean)")
    parser.add_argument("--over", type=options.names, metavar="A,B", help="the inputs that you control (default: all)")
    minimize.add_conditions(parser)


def run(args: argparse.Namespace) -> None:
    """Write the page, and print its answers and verdicts."""
    if args.table is None and (args.target or args.columns or args.weights or args.groups or args.censored):
        raise DataError("Columns can only be named for a table of runs. Give one after the model.")
    outputs.check_output(args.output, [args.model] if args.table is None else [args.model, args.table])
    check_ready(args.output)
    model = load(args.model)
    brief = Brief(args.title, args.description, dict(args.unit), _questions(model, args))
    with options.executor(args.workers) as executor:
        contents = _contents(model, args, brief, Refits(args.folds, executor))
    write_page(contents, args.output)
    for reply in contents.replies:
        console.show("\n  - ".join([" ".join([reply.headline, *reply.details]), *reply.doubts]))
    for output, verdict in contents.verdicts.items():
        console.show("\n  - ".join([f"{output}: {verdict.headline} {verdict.evidence}", *verdict.reasons]))
    console.note(f"Saved the report as {os.path.abspath(args.output)}")


def _questions(model: Any, args: argparse.Namespace) -> list[Question]:
    at, inputs = held_values(model.inputs, args.at) or None, conditions.distribution_of_inputs(model.inputs, args)
    rules = {"subject_to": args.limit, "where": args.where, "at": at, "objective": args.objective}
    searches: list[Question] = [
        goal(args.of or "mean", args.over, output=output, **rules)
        for verb, goal in _SEARCHES.items()
        for output in getattr(args, verb)
    ]
    if not searches and (args.of or args.over or args.limit or args.where or args.objective):
        raise DataError(
            "--of, --over, --limit, --where and --objective describe a best setting. Add --minimize or --maximize."
        )
    failures = [Failure(above=y, output=output, at=at) for output, y in args.above]
    failures += [Failure(below=y, output=output, at=at) for output, y in args.below]
    failures += [Failure(event=text, at=at) for text in args.event]
    if len(outputs := models_of(model)) > 1 and not all(failure.output for failure in failures):
        raise DataError(f"Name the output of a threshold, as in --above {next(iter(outputs))}=5.")
    if at and not (searches or failures or args.estimate):
        raise DataError("--at holds an input for a question. Add --above, --below, --minimize or --maximize.")
    if inputs is not None and (searches or not (failures or args.estimate)):
        raise DataError(
            "A report takes --conditions, --input and --correlation only with --above, --below, --event or --estimate. "
            "For a best setting under them, run 'glamkit minimize' or 'glamkit maximize'."
        )
    if args.baseline and not (at and args.estimate):
        raise DataError("--baseline is what --at is compared with. Give --at and --estimate too.")
    shared: dict[str, Any] = {"inputs": inputs, "at": at, "rng": args.seed}
    with muted():  # the page has their notes
        answers = [
            _estimated(model, text, held_values(model.inputs, args.baseline, "--baseline"), shared)
            for text in args.estimate
        ]
        if inputs is None:
            return [*searches, *failures, *answers]
        goals: list[Any] = [about_peaks(failure, model) for failure in failures]
        return [*(probability_of(goal, model, args.seed, inputs) for goal in goals), *answers]


def _estimated(model: Any, text: str, baseline: dict[str, Any], shared: dict[str, Any]) -> analysis.Estimate:
    output, _, of = text.rpartition("=")
    try:
        asked = chosen_model(model, output.strip() or None, flag="--estimate"), quantity(of)
    except argparse.ArgumentTypeError as error:
        raise DataError(f"--estimate {error}.") from None
    return analysis.compare(*asked, baseline=baseline, **shared) if baseline else analysis.estimate(*asked, **shared)


def _threshold(text: str) -> tuple[str | None, float]:
    output, _, value = text.rpartition("=")
    try:
        return output.strip() or None, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must look like 5 or wait=5, not {text!r}") from None


def _unit(text: str) -> tuple[str, str]:
    name, has_unit, unit = text.rpartition("=")
    if not has_unit:
        raise argparse.ArgumentTypeError(f"must look like wait=min, not {text!r}")
    return name.strip(), unit.strip()


def _contents(model: Any, args: argparse.Namespace, brief: Brief, refits: Refits) -> Contents:
    if args.table is None:
        return contents_of(model, {}, {}, args.fresh, args.seed, brief, refits)
    return _with_table(model, args, brief, refits)


def _with_table(model: Any, args: argparse.Namespace, brief: Brief, refits: Refits) -> Contents:
    with console.recording() as told:
        table = tables.read(args)
        columns, points = table_runs.read_for_model(model, table, args)
        with tables.citing_lines(columns.lines):
            shared = {"weights": columns.weights, "groups": columns.groups}
            runs, checks = read_for_report(model, points, columns.y, columns.censored, **shared)
    doubts = [Diagnostic(code, doubt) for code, doubt in _GAPS.items() if has_code(as_diagnostics(told), code)]
    contents = contents_of(model, runs, checks, args.fresh, args.seed, brief, refits, told, doubts)
    of_checks = (fault for chapter in contents.chapters for fault in chapter.trial.faults)
    tables.locate_rows(of_checks, table, columns.lines)
    return contents
