"""`glamkit check`."""

import argparse
from typing import Any

from glamkit import analysis, plot
from glamkit.cli import columns, console, options, outputs, tables
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.output import Output
from glamkit.core.fitting.subject import Subject
from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.support.errors import DataError
from glamkit.emulator import Emulator, ensemble_of
from glamkit.io import load
from glamkit.pipeline import PART_KINDS
from glamkit.recipe import resolve_method
from glamkit.registry import components


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    columns.add_run_arguments(
        parser,
        "the output (default: the model's by name, or else the last column)",
        "the inputs in the model's order (default: by name)",
    )
    parser.add_argument(
        "--figure", metavar="FILE", help="save the PIT histogram and the QQ plot, as .png, .pdf or .svg"
    )
    parser.add_argument(
        "--folds", type=options.whole_number(2), metavar="K", help="cross-validate, which suits the training runs"
    )
    options.add_output_arguments(parser, "possible outputs in the refits, with --folds", "the model's")
    options.add_method_arguments(parser, "method of the refits, with --folds", "the model's")
    tables.add_arguments(parser, "RUNS", "one run a row")


def run(args: argparse.Namespace) -> None:
    """Print the scores and findings."""
    if args.folds is None and (args.method is not None or options.chosen_parts(args) or options.declared_output(args)):
        raise DataError("Only cross-validation fits anything, so a method, a part, a bound or a step needs --folds.")
    figure = None if args.figure is None else outputs.new_figure(args.figure, [args.model, args.table])
    emulator = load(args.model)
    output = Subject(emulator).output
    table = tables.read(args)
    is_by_name = args.target is None and table.has(output)
    target = table.find(output) if is_by_name else columns.target_column(table, args)
    names = columns.match_inputs(emulator.inputs, table, args, [target, *columns.side_columns(table, args).values()])
    runs = columns.read_runs(table, args, names, target, output)
    if args.target is None and not table.has(output):
        console.note(f"{table.source}: No column is called {output!r}, so the target is {target!r}.")
    with tables.citing_lines(runs.lines):
        if args.folds is None:
            result = analysis.check(emulator, runs.X, runs.y, weights=runs.weights, censored=runs.censored)
        else:
            result = _cross_validate(emulator, runs, args)
    console.show(str(result))
    tables.locate_rows(" ".join(result.findings), table, runs.lines)
    if figure is not None:
        left, right = figure.subplots(1, 2)
        plot.pit(result, ax=left)
        plot.qq(result, ax=right)
        outputs.save_figure(figure, args.figure)


def _cross_validate(emulator: Model, runs: columns.TableRuns, args: argparse.Namespace) -> analysis.Check:
    chosen, known = options.chosen_parts(args), None
    if args.method is not None:
        recipe = {"method": args.method}
    elif isinstance(emulator, Emulator):
        recipe, known = _recovered_recipe(emulator, chosen), _recovered_output(emulator)
    else:
        recipe = {"method": _recovered_method(emulator)}
    declared = emulator.inputs.correlation is not None or not all(
        isinstance(marginal, DiscreteMarginal) and marginal.is_sample for marginal in emulator.inputs.marginals
    )
    return analysis.cross_validate(
        dict(zip(emulator.inputs.names, runs.X.T, strict=True)),
        runs.y,
        folds=args.folds,
        rng=args.seed,
        inputs=emulator.inputs if declared else None,
        weights=runs.weights,
        output=options.declared_output(args, known),
        censored=runs.censored,
        **(recipe | chosen),
    )


def _recovered_method(model: Model) -> str:
    """A file tells the model's class, but not which of that class's methods fitted it, nor with what settings."""
    from glamkit.io.models.owned import METHODS  # this imports h5py

    names = METHODS.names_of(type(model))
    if len(names) != 1:
        raise DataError(f"The model does not say which method fitted it. Name one with --method: {', '.join(names)}.")
    console.note(f"The refits use the method {names[0]!r} with its usual settings.")
    return names[0]


def _recovered_output(emulator: Emulator) -> Output | None:
    """The model's bounds and step. The default must also be told of those that it lacks, or it would infer them."""
    ensemble = ensemble_of(emulator)
    seen = ensemble.observation
    return Output(lower=seen.lower, upper=seen.upper, step=seen.step) if seen or ensemble.is_chosen else None


def _recovered_recipe(emulator: Emulator, chosen: dict[str, str]) -> dict[str, Any]:
    """A file holds its recipe as text, which is never run. So look for installed parts that read the same."""
    ensemble = ensemble_of(emulator)
    if ensemble.is_chosen:
        return {}
    recipe: dict[str, Any] = {"family": ensemble.glams[0].family, "warp": ensemble.glams[0].warp}
    methods = {name: resolve_method(name, recipe) for name in ("auto", "paper")}
    for name, method in methods.items():
        if all(repr(getattr(method, part)) == emulator.recipe.get(part) for part in PART_KINDS.keys() - recipe.keys()):
            return {"method": name, **recipe}
    for part, kind in PART_KINDS.items():
        if part in recipe or part in chosen:
            continue
        candidates = [getattr(method, part) for method in methods.values()]
        candidates += [make() for make in components(kind).values()]
        recipe[part] = next((one for one in candidates if repr(one) == emulator.recipe.get(part)), None)
        if recipe[part] is None:
            console.tell(
                "warning",
                f"The model's {part} is none of the installed ones with their usual settings, so the refits use "
                f"the default. Choose one with --{part}, or cross-validate from Python.",
            )
    return recipe
