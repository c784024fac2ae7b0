"""Cross-validation, split by site or by group."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.validation.check import Check, make_check
from glamkit.analysis.validation.findings import scale_advice
from glamkit.analysis.validation.scoring import Recording, Scores, score
from glamkit.core.fitting.adapter import ModelAdapter, best_law
from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.design import Design
from glamkit.core.fitting.runs import Output, Runs, select, unit_labels, validate_runs
from glamkit.core.inputs import frames
from glamkit.core.inputs.joint import categories_of
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, muted, warned
from glamkit.core.support.parallel import all_completed
from glamkit.curves.runs import Curves
from glamkit.fitting.recipe import check_heeded, resolve_method


@attrs.frozen(eq=False)
class _Fold:
    scores: Scores
    converged: bool


def cross_validate(
    X: Any,
    y: Any,
    *,
    folds: int = 5,
    rng: Seed = None,
    executor: Any = None,
    inputs: Any = None,
    weights: Any = None,
    output: Output | str | None = None,
    censored: Any = None,
    groups: Any = None,
    crashed: Any = None,
    method: Method | str = "auto",
    **parts: Any,
) -> Check:
    """Check a way of fitting on the runs at hand: each is scored by a fit that did not see its site.

    Args:
        folds: The number of fits. Replications, or the runs of a group, stay together in one fold.
        rng: A seed or generator for the split and the fits.
        executor: A `concurrent.futures.Executor` or Dask client. It does not change the result.

    The other arguments are those of `fit`. A fold that fails is left out, with a warning and a note.
    """
    if isinstance(y, Curves):
        raise DataError("A fit of curves cross-validates itself: see gk.fit(X, curves).held_out.")
    if len(frames.column_names(y) or ()) > 1:
        raise DataError(
            f"cross_validate takes one output at a time, but y has {', '.join(frames.column_names(y) or ())}."
        )
    chosen = resolve_method(method, parts)
    runs = validate_runs(X, y, inputs, weights, output, censored, groups, crashed)
    check_heeded(chosen, attrs.evolve(runs, crashed=None))  # only the runs that finished are fitted and scored
    folds, generator, sites = as_count(folds, "folds", 2), as_generator(rng), unit_labels(runs)
    if folds > sites.max() + 1:
        units = "distinct rows of X" if runs.groups is None else "groups"
        raise DataError(f"{folds} folds need as many {units}, but there are {sites.max() + 1}.")
    fold_of = generator.permutation(sites.max() + 1)[sites] % folds
    run_fold = partial(_run_fold, chosen, runs, inputs is not None, Recording.of(runs), fold_of)
    tasks = list(enumerate(generator.integers(2**63, size=folds).tolist()))
    outcomes = all_completed(run_fold, tasks, executor, f"Cross-validating {runs.output}")
    done = {fold: outcome for fold, outcome in enumerate(outcomes) if isinstance(outcome, _Fold)}
    if not done:
        raise DataError(" ".join([f"Every fold failed. {outcomes[0]}", *scale_advice(runs)]))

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
    scores = Scores.joined([fold.scores for fold in done.values()])[rows.argsort()]
    return make_check(f"{folds}-fold cross-validation", select(runs, np.sort(rows)), scores, [*notes, *runs.notes])


def _run_fold(
    method: Method, runs: Runs, declared: bool, recording: Recording, fold_of: Array, task: tuple[int, int]
) -> _Fold | str:
    """The scores of one fold's runs, or the reason why there are none."""
    fold, seed = task
    held_out = fold_of == fold
    kept = select(runs, ~held_out)
    inputs = runs.inputs
    if not declared:  # sample marginals must know nothing of the held-out runs, but for a category's levels
        design = Design(kept.X, inputs.names if inputs.is_named else None, categories_of(inputs))
        inputs = design.sample_inputs(slice(None), kept.weights)
    try:
        with muted():  # held-out runs often lie outside the others' range, and a fit's troubles go to the notes
            training = validate_runs(kept.X, kept.y, inputs, kept.weights, runs.declared, kept.censored, kept.groups)
            model = method.fit(attrs.evolve(training, output=runs.output, rows=kept.rows), np.random.default_rng(seed))
            law = best_law(model, runs.X[held_out], held_out.sum())
            scores = score(ModelAdapter(model), law, select(runs, held_out), recording)
    except Exception as error:  # a plugin's method may raise anything
        return f"{type(error).__name__}: {error}"
    return _Fold(scores, ModelAdapter(model).reported("converged", True))
