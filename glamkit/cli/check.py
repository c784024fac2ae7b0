"""`glamkit check`."""

import argparse
from typing import Any

from glamkit import analysis, plot
from glamkit.analysis.validation.refits import WITHOUT_OTHER_LEVELS, Refit, recovered_design
from glamkit.cli import console, options, outputs, per_output, table_runs, tables
from glamkit.cli.advice import in_flags
from glamkit.cli.table_runs import TableRuns
from glamkit.core.fitting.adapter import ModelAdapter, curves_of, models_of
from glamkit.core.fitting.model import Model
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic, gist
from glamkit.core.support.errors import DataError, warn
from glamkit.core.support.shown import Remarks, View
from glamkit.curves.fitting import is_curve_method
from glamkit.curves.links import missed_links, table_of_links
from glamkit.curves.scoring import CurveCheck, table_of_scores
from glamkit.io import load
from glamkit.plot.lettering import literal, room_along, style_for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    table_runs.add_arguments(parser)
    parser.add_argument(
        "--figure", metavar="FILE", help="save the PIT histogram and the QQ plot, as .png, .pdf or .svg"
    )
    parser.add_argument(
        "--folds", type=options.whole_number(2), metavar="K", help="cross-validate, which suits the training runs"
    )
    options.add_workers_argument(parser, "the folds")
    per_output.add_output_arguments(parser, "possible outputs in the refits, with --folds", "the model's")
    options.add_method_arguments(parser, "method of the refits, with --folds", "the model's")
    tables.add_arguments(parser, "RUNS", "one run a row")


def run(args: argparse.Namespace) -> None:
    """Print the scores and findings."""
    if args.folds is None and (
        options.chosen_method(args) is not None or options.chosen_parts(args) or per_output.declares_output(args)
    ):
        raise DataError("Only cross-validation fits anything, so a method, member, part, bound or step needs --folds.")
    figure = None if args.figure is None else outputs.new_figure(args.figure, [args.model, args.table])
    model = load(args.model)
    models = models_of(model)
    table = tables.read(args)
    runs, points = table_runs.read_for_model(model, table, args)
    with tables.citing_lines(runs.lines), options.executor(args.workers) as executor:
        if args.folds is None:
            shared: dict[str, Any] = {"weights": runs.weights, "groups": runs.groups, "censored": runs.censored}
            whole = analysis.check(model, points, runs.y, **shared)
            results = dict(whole.checks) if len(models) > 1 else dict.fromkeys(models, whole)
        else:
            whole, results = _cross_validate_curves(model, points, runs, args, executor)
            for output in [name for name in runs.y if name not in results]:
                results[output] = _cross_validate(models, output, points, runs, args, executor)
    texts = [f"Output {output}\n" * (len(models) > 1) + _text_of(results[output]) for output in runs.y]
    if links := getattr(whole, "links", ()):
        texts.append(
            View(
                "The outputs together",
                [table_of_links(links), Remarks("Findings", in_flags(tuple(missed_links(links))))],
            ).text()
        )
    console.show("\n\n".join(texts))
    tables.locate_rows((note for result in results.values() for note in result.findings), table, runs.lines)
    if figure is not None:
        _draw(figure, {output: results[output] for output in runs.y}, is_titled=len(models) > 1)
        outputs.save_figure(figure, args.figure)


def _text_of(result: Any) -> str:
    """A check of curves works out its findings, so they cannot be replaced in it."""
    if not isinstance(result, CurveCheck):
        return str(in_flags(result))
    findings = Remarks("Findings", in_flags(result.findings)) or "Nothing looks wrong."
    notes = Remarks("Notes", [gist(note) for note in result.notes])  # their advice is to cross-validate
    return View(f"Check of the curves of {result.output}", [table_of_scores(result), findings, notes]).text()


def _draw(figure: Any, results: dict[str, analysis.Check], *, is_titled: bool) -> None:
    figure.set_figheight(figure.get_figheight() * len(results))
    for row, (output, result) in zip(figure.subfigures(len(results), squeeze=False).flat, results.items(), strict=True):
        left, right = row.subplots(1, 2)
        plot.pit(result, ax=left)
        plot.qq(result, ax=right)
        if is_titled:
            row.suptitle(literal(output, room_along(left, "x")), **style_for(output))


def _cross_validate_curves(
    model: Any, points: Array, runs: TableRuns, args: argparse.Namespace, executor: Any
) -> tuple[Any, dict[str, Any]]:
    """The check of all the curves among the runs, and that of each. They are fitted together, by the model's method."""
    curves = {name: own for name, own in curves_of(model).items() if name in runs.y}
    if not curves:
        return None, {}
    methods = {own.method for own in curves.values()} - {"none"}
    declared = {name: per_output.declared_output(args, name, models_of(model)) for name in curves}
    whole = analysis.cross_validate(
        y={name: runs.y[name] for name in curves},
        folds=args.folds,
        rng=args.seed,
        executor=executor,
        output={name: output for name, output in declared.items() if output is not None},
        weights=runs.weights,
        groups=runs.groups,
        method=args.method if is_curve_method(args.method) else methods.pop() if len(methods) == 1 else "auto",
        **recovered_design(model.inputs, points),
    )
    return whole, dict(whole.checks) if len(curves) > 1 else dict.fromkeys(curves, whole)


def _cross_validate(
    models: dict[str, Model], output: str, points: Array, runs: TableRuns, args: argparse.Namespace, executor: Any
) -> Any:
    model, chosen, known = models[output], options.chosen_parts(args), None
    if ModelAdapter(model).is_constant:  # which leaves nothing to refit
        return analysis.check(model, points, runs.y[output], **runs.keywords(output))
    recipe: dict[str, Any] = {"method": None if is_curve_method(args.method) else options.chosen_method(args)}
    if recipe["method"] is None:
        refit = Refit.of(model, chosen)
        _say_how(refit)
        recipe, known = refit.recipe, refit.output
    return analysis.cross_validate(
        y=runs.y[output],
        folds=args.folds,
        rng=args.seed,
        executor=executor,
        output=per_output.declared_output(args, output, models, known),
        **recovered_design(model.inputs, points),
        **runs.keywords(output),
        **(recipe | chosen),
    )


def _say_how(refit: Refit) -> None:
    """Where the refits may differ from the model's own fit."""
    if not refit.recipe:
        known = ", ".join(refit.methods or ())
        raise DataError(f"The model does not say which method fitted it. Name one with --method: {known}.")
    for method in refit.methods or ():
        console.note(f"The refits use the method {method!r} with its usual settings.")
    if refit.lacks_other_levels:
        warn(WITHOUT_OTHER_LEVELS)
    for part in refit.lost:
        finding = f"The model's {part} cannot be made again from what is installed, so the refits use the default."
        warn(Diagnostic("weak-check", finding, f"Choose one with --{part}, or cross-validate from Python."))
