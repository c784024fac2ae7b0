"""From a user's model and runs to the file."""

import os
from collections.abc import Mapping, Sequence
from importlib import import_module, resources
from typing import Any

from glamkit.analysis.calibration.posterior import Posterior
from glamkit.analysis.selection import selected_runs
from glamkit.analysis.validation.check import check, outputs_in, read_runs
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike, curves_of, models_of
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.argument_types import ColumnLike, ExecutorLike, OutputsLike, TableLike
from glamkit.core.support.arrays import Seed
from glamkit.core.support.errors import DataError, listening, require
from glamkit.curves.scoring import CurveCheck
from glamkit.html_report import words
from glamkit.html_report.contents import Contents, contents_of
from glamkit.html_report.questions import Brief, Question
from glamkit.html_report.trial import Refits
from glamkit.io.access import FilePath, check_writable, replacing
from glamkit.joint.outputs import by_output


def write_report(
    model: ModelLike | Posterior,
    path: FilePath,
    X: TableLike | None = None,
    y: OutputsLike | None = None,
    *,
    weights: ColumnLike | None = None,
    censored: TableLike | None = None,
    groups: ColumnLike | None = None,
    crashed: ColumnLike | None = None,
    title: str | None = None,
    description: str | None = None,
    units: Mapping[str, str] | None = None,
    questions: Question | Sequence[Question] | None = None,
    fresh: bool = False,
    folds: int | None = None,
    rng: Seed = None,
    executor: ExecutorLike | None = None,
) -> None:
    """Write one self-contained HTML page on a model: your answers, what moves the output, and how far to trust it.

    New runs are scored directly. The runs of the fit are scored by its held-out predictions, or by refits if it has
    none. Warnings go onto the page. It needs the `plot` extra.

    Args:
        model: An `Emulator`, a `JointEmulator`, a `CurveEmulator` or a plugin's model. Or it is a `Posterior`, in
            which case the page is on its emulator, and opens with the forecast and with what was learned.
        path: The file to write, whose name ends in .html.
        X, y: The runs to score. They, `weights`, `censored`, `groups` and `crashed` are as in `check`. By default they
            are the runs that the model keeps.
        title, description: Plain text for the top of the page. An empty line starts a paragraph.
        units: The units of outputs and inputs, by name. For curves, "time" may have a unit too.
        questions: A `goals.Failure`, `Minimum` or `Maximum`, the result of `estimate`, `compare` or
            `failure_probability`, or a list of those. A goal that names a whole curve is about its peak.
        fresh: Your word that the model was not fitted to these runs, for a model that cannot tell.
        folds: Cross-validate the fit's runs by so many refits, even if it has held-out predictions.
        rng: A seed or generator. None acts as seed 0.
        executor: A `concurrent.futures.Executor` or Dask client, for the questions, refits and outputs. It does not
            change the page.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> gk.write_report(emulator, "report.html", questions=gk.goals.Failure(above=2.5))
    """
    check_ready(path)
    brief, refits = Brief(title, description, units, questions), Refits(folds, executor)
    if (X is None or y is None) and any(given is not None for given in (X, y, weights, censored, groups, crashed)):
        raise DataError("To check the model on runs, give both X and y.")
    posterior = model if isinstance(model, Posterior) else None
    if posterior is not None and (model := posterior.emulator) is None:
        raise DataError("This posterior does not keep its model, since gk.fit did not make that. Report the model.")
    notes: list[str] = []
    with listening(notes.append):
        runs, checks = _given_runs(model, X, y, weights, censored, groups, crashed)
    write_page(
        contents_of(model, runs, checks, fresh, rng, brief, refits, list(dict.fromkeys(notes)), (), posterior), path
    )


def check_ready(path: FilePath) -> None:
    """Raise now what would be raised after the work."""
    require("matplotlib.figure", "plot")
    require("jinja2", "plot", "jinja2")
    # No model or table is named so, and so none can be overwritten.
    if not isinstance(path, str | os.PathLike) or not os.fspath(path).lower().endswith((".html", ".htm")):
        given = os.fspath(path) if isinstance(path, str | os.PathLike) else type(path).__name__
        raise DataError(f"A report needs the name of a file that ends in .html, but got {given}.")
    check_writable(path)


def write_page(contents: Contents, path: FilePath) -> None:
    """Whole, or not at all."""
    jinja2 = require("jinja2", "plot", "jinja2")
    engine = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    engine.filters |= {"number": words.number, "percent": words.percent, "listed": words.listed}
    template = engine.from_string(resources.files("glamkit.html_report").joinpath("page.html").read_text("utf-8"))
    text = template.render(page=contents, version=import_module("glamkit").__version__)
    with replacing(path) as stream:
        stream.write(text.encode("utf-8", "backslashreplace"))


def _given_runs(
    model: Any, X: Any, y: Any, weights: Any, censored: Any, groups: Any, crashed: Any
) -> tuple[dict[str, Runs], dict[str, CurveCheck]]:
    models = models_of(model)
    for name in models.keys() - curves_of(model).keys():
        ModelAdapter.of(models[name], "write_report")
    if X is None:
        return {}, {}
    if len(models) == 1:
        y, censored = (dict.fromkeys(models, own) for own in selected_runs(model, None, y, censored, "write_report"))
    sides = by_output(censored, "censored", list(models))
    return read_for_report(
        model, X, outputs_in(y, list(models)), sides, weights=weights, groups=groups, crashed=crashed
    )


def read_for_report(
    model: Any, X: Any, columns: Mapping[str, Any], sides: Mapping[str, Any], **shared: Any
) -> tuple[dict[str, Runs], dict[str, CurveCheck]]:
    """The runs of each number among the columns, and the check of each curve. `shared` are arguments of `check`."""
    models, curves = models_of(model), curves_of(model)
    runs, checks = {}, {}
    for name, y in columns.items():
        if name in curves:
            checks[name] = check(models[name], X, y, censored=sides.get(name), **shared)
        else:
            runs[name] = read_runs(models[name], X, y, censored=sides.get(name), **shared)[0]
    return runs, checks
