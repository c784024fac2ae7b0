"""Cross-validation, split by site or by group."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.validation.check import make_check
from glamkit.analysis.validation.findings import scale_advice
from glamkit.analysis.validation.sampled import joint_check
from glamkit.analysis.validation.scoring import Recording, Scores, score
from glamkit.core.fitting.adapter import ModelAdapter, best_law, models_of
from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.curve_method import CurveMethod
from glamkit.core.fitting.design import Design
from glamkit.core.fitting.levels import split_by_level
from glamkit.core.fitting.runs import Output, Runs, select, unit_labels, validate_runs
from glamkit.core.inputs.joint import InputsLike, categories_of
from glamkit.core.support.argument_types import ColumnLike, ExecutorLike, OutputsLike, TableLike
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator, thinned
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, muted, warned
from glamkit.core.support.parallel import all_completed
from glamkit.curves.fitting import OutputRuns, fit_curves
from glamkit.curves.scale import with_scale
from glamkit.curves.scoring import Comparison, compared
from glamkit.fitting.recipe import check_heeded, fit_runs, resolve_method
from glamkit.joint.outputs import runs_by_output, with_curves

_SAMPLES = 19  # runs at each held-out point, whose range is then a 90 % interval
_MOST_SAMPLED, _FEWEST_COMPARED = 2**23, 200  # values of those samples, and the runs that are compared all the same


@attrs.frozen(eq=False)
class _Fold:
    """The scores of each number at the fold's runs, and sampled runs at those of them that are compared."""

    scores: dict[str, Scores]
    sampled: dict[str, Array]
    converged: bool


def cross_validate(
    X: TableLike,
    y: OutputsLike,
    *,
    folds: int = 5,
    rng: Seed = None,
    executor: ExecutorLike | None = None,
    inputs: InputsLike | None = None,
    weights: ColumnLike | None = None,
    output: Output | str | Mapping[str, Output | str] | None = None,
    censored: TableLike | None = None,
    groups: ColumnLike | None = None,
    crashed: ColumnLike | None = None,
    method: Method | CurveMethod | str = "auto",
    **parts: Any,
) -> Any:
    """Check a way of fitting on the runs at hand: each run is scored by a fit that did not see its site.

    Args:
        folds: The number of fits. Replications, or the runs of a group, stay together in one fold.
        rng: A seed or generator for the split and the fits.
        executor: A `concurrent.futures.Executor` or Dask client. It does not change the result.

    The other arguments are those of `fit`. A fold that fails is left out, with a warning and a note. If the
    method predicts one level of a column, only the runs at that level are scored, and every fit sees all the others.

    Returns:
        A `Check` for a number, a `CurveCheck` for a curve, and a `JointCheck` for several outputs.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> gk.analysis.cross_validate(X, y, inputs=inputs, folds=3, family="normal", rng=0).pit.shape
        (300,)
    """
    arguments = {"inputs": inputs, "weights": weights, "groups": groups, "crashed": crashed}
    if (columns := with_curves(y)) is None:
        given = _read_numbers(X, y, resolve_method(method, parts), output, censored, arguments)
    else:
        given = OutputRuns.read(X, columns, method, parts, output, censored, **arguments)
    runs = given.shared
    folds, generator, sites = as_count(folds, "folds", 2), as_generator(rng), unit_labels(runs)
    if folds > sites.max() + 1:
        units = "distinct rows of X" if runs.groups is None else "groups"
        raise DataError(f"{folds} folds need as many {units}, but there are {sites.max() + 1}.")
    fold_of = generator.permutation(sites.max() + 1)[sites] % folds
    exact, is_compared = given.exact_values, np.zeros(len(runs.y), bool)
    if given.series or len(exact) > 1:
        most = _MOST_SAMPLED // (_SAMPLES * sum(values[0].size for values in exact.values()))
        is_compared[thinned(len(runs.y), max(most, _FEWEST_COMPARED))] = True
    recordings = [Recording.of(own) for own in given.numbers]
    run_fold = partial(_run_fold, given, inputs is not None, recordings, fold_of, is_compared)
    tasks = list(enumerate(generator.integers(2**63, size=folds).tolist()))
    outcomes = all_completed(run_fold, tasks, executor, f"Cross-validating {', '.join(given.outputs)}")
    done = {fold: outcome for fold, outcome in enumerate(outcomes) if isinstance(outcome, _Fold)}
    if not done:
        raise DataError(
            " ".join([f"Every fold failed. {outcomes[0]}", *(scale_advice(given.numbers[0]) if given.numbers else ())])
        )

    notes = warned(
        Diagnostic(
            "failed-refits",
            f"Fold {fold + 1} of {folds} failed, so its {np.sum(fold_of == fold)} runs are not scored.",
            str(outcomes[fold]),
            runs.rows[fold_of == fold],
        )
        for fold in range(folds)
        if fold not in done
    )
    if stalled := sum(not fold.converged for fold in done.values()):
        finding = f"{stalled} of the {folds} fits did not converge."
        notes.append(Diagnostic("failed-refits", finding, "Their runs are scored all the same."))
    rows = np.concatenate([np.flatnonzero(fold_of == fold) for fold in done])
    is_joint, checks = len(given.outputs) > 1, {}
    for own in given.numbers:
        scores = Scores.joined([fold.scores[own.output] for fold in done.values()])[rows.argsort()]
        checks[own.output] = make_check(f"{folds}-fold cross-validation", select(own, np.sort(rows)), scores, own.notes)
    comparison, rows = Comparison({}, (), {}), rows[is_compared[rows]]
    if len(rows):
        sampled = {name: np.hstack([fold.sampled[name] for fold in done.values()]) for name in exact}
        real, series = {name: own[rows] for name, own in exact.items()}, {own.runs.output: own for own in given.series}
        comparison = compared(real, series, partial(_at_runs, sampled), _SAMPLES, runs.weights[rows])
    return joint_check(given.outputs, checks, comparison, notes, is_joint=is_joint)


def _at_runs(sampled: Mapping[str, Array], rows: Array) -> dict[str, Array]:
    return {name: own[:, rows] for name, own in sampled.items()}


def _read_numbers(X: Any, y: Any, method: Method, output: Any, censored: Any, arguments: dict[str, Any]) -> OutputRuns:
    def validate(values: Any, declared: Any, sides: Any, may_be_constant: bool) -> Runs:
        runs = validate_runs(X, values, output=declared, censored=sides, may_be_constant=may_be_constant, **arguments)
        check_heeded(method, attrs.evolve(runs, crashed=None))  # only the runs that finished are fitted and scored
        is_declared = arguments["inputs"] is not None
        return split_by_level(runs, method.predicted_level, is_declared=is_declared, may_be_constant=may_be_constant)

    numbers = runs_by_output(y, output, censored, validate)
    return OutputRuns(tuple(runs.output for runs in numbers), [], numbers, None, method)


def _run_fold(
    given: OutputRuns,
    is_declared: bool,
    recordings: Sequence[Recording],
    fold_of: Array,
    is_compared: Array,
    task: tuple[int, int],
) -> _Fold | str:
    """The scores of one fold's runs, or the reason why there are none."""
    fold, seed = task
    held_out, points, rng = fold_of == fold, given.shared.X, np.random.default_rng(seed)
    scores, sampled = {}, dict[str, Array]()
    try:
        with muted():  # held-out runs often lie outside the others' range, and a fit's troubles go to the notes
            training = _training_runs(given, ~held_out, is_declared)
            model = fit_curves(training, rng) if given.series else fit_runs(given.number_method, training.numbers, rng)
            models = dict(zip(given.outputs, models_of(model).values(), strict=True))
            for runs, recording in zip(given.numbers, recordings, strict=True):
                law = best_law(models[runs.output], points[held_out], held_out.sum())
                scores[runs.output] = score(ModelAdapter(models[runs.output]), law, select(runs, held_out), recording)
            if is_compared.any():
                sampled = model.predict(points[held_out & is_compared]).sample_outputs(_SAMPLES, rng=rng)
    except Exception as error:  # a plugin's method may raise anything
        return f"{type(error).__name__}: {error}"
    return _Fold(scores, sampled, all(ModelAdapter(own).reported("converged", True) for own in models.values()))


def _training_runs(given: OutputRuns, is_kept: Array, is_declared: bool) -> OutputRuns:
    """Some of the runs, checked anew, with nothing that was learned from the others."""
    kept, inputs = select(given.shared, is_kept), given.shared.inputs
    if not is_declared:  # sample marginals must know nothing of the held-out runs, but for a category's levels
        design = Design(kept.X, inputs.names if inputs.is_named else None, categories_of(inputs))
        inputs = design.sample_inputs(slice(None), kept.weights)

    def anew(runs: Runs) -> Runs:
        own, has_others = select(runs, is_kept), len(given.outputs) > 1
        arguments = own.X, own.y, inputs, own.weights, own.declared, own.censored, own.groups
        checked = validate_runs(*arguments, may_be_constant=has_others)
        return attrs.evolve(checked, output=own.output, rows=own.rows, level=own.level, other_levels=own.other_levels)

    series = [with_scale(attrs.evolve(own[is_kept], runs=anew(own.runs))) for own in given.series]
    return attrs.evolve(given, series=series, numbers=list(map(anew, given.numbers)))
