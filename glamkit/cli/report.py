"""`glamkit report`."""

import argparse
import os
from typing import Any

from glamkit.analysis.validation.check import read_runs
from glamkit.cli import console, options, outputs, table_runs, tables
from glamkit.core.fitting.adapter import models_of
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.diagnostic import Diagnostic, as_diagnostics, has_code
from glamkit.core.support.errors import DataError
from glamkit.curves.emulator import CurveEmulator
from glamkit.html_report.contents import Contents, contents_of, contents_of_curves
from glamkit.html_report.writing import check_ready, write_page
from glamkit.io import load

# Codes of the readers' notes that mean that the runs are no fair sample, and what the page's opening then says.
_GAPS = {
    "dropped-rows": "Failed or unreadable runs were left out, so this page describes only runs that succeed.",
    "unfinished-campaign": "Not all the planned runs are done, and the slowest may be missing.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument("-o", "--output", required=True, metavar="HTML", help="the page to write, such as report.html")
    table_runs.add_arguments(parser)
    parser.add_argument(
        "--fresh", action="store_true", help="your word that the model was not fitted to RUNS, if it cannot tell"
    )
    parser.add_argument("--seed", type=options.whole_number(0), default=0, metavar="N", help="(default: 0)")
    tables.add_arguments(
        parser, "RUNS", "one run a row; leave it out to use the runs that the model keeps", is_optional=True
    )


def run(args: argparse.Namespace) -> None:
    """Write the page, and print its verdicts."""
    if args.table is None and (args.target or args.columns or args.weights or args.groups or args.censored):
        raise DataError("Columns can only be named for a table of runs. Give one after the model.")
    outputs.check_output(args.output, [args.model] if args.table is None else [args.model, args.table])
    check_ready(args.output)
    model = load(args.model)
    if isinstance(model, CurveEmulator):
        if args.table is not None:
            raise DataError("A model of curves is judged on the runs that it keeps. Leave out the table.")
        contents = contents_of_curves(model, None, args.seed)
    else:
        contents = contents_of(model, {}, args.fresh, args.seed) if args.table is None else _with_table(model, args)
    write_page(contents, args.output)
    for output, verdict in contents.verdicts.items():
        console.show("\n  - ".join([f"{output}: {verdict.headline} {verdict.evidence}", *verdict.reasons]))
    console.note(f"Saved the report as {os.path.abspath(args.output)}")


def _with_table(model: Any, args: argparse.Namespace) -> Contents:
    models = models_of(model)
    runs: dict[str, Runs] = {}
    with console.recording() as told:
        table = tables.read(args)
        columns, points = table_runs.read_for_model(model, table, args)
        with tables.citing_lines(columns.lines):
            for output, y in columns.y.items():
                runs[output] = read_runs(models[output], points, y, **columns.keywords(output))[0]
    doubts = [Diagnostic(code, doubt) for code, doubt in _GAPS.items() if has_code(as_diagnostics(told), code)]
    contents = contents_of(model, runs, args.fresh, args.seed, told, doubts)
    of_checks = (fault for chapter in contents.chapters for fault in chapter.trial.faults)
    tables.locate_rows(of_checks, table, columns.lines)
    return contents
