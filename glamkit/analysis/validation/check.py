"""Can an emulator be trusted? Scores and findings from runs, with no need for replications."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.selection import selected_runs
from glamkit.analysis.validation.findings import find_faults
from glamkit.analysis.validation.refits import are_among_training_runs, are_training_runs
from glamkit.analysis.validation.sampled import compared_with_runs, joint_check
from glamkit.analysis.validation.scoring import (
    FEW_RUNS,
    TRAINING_RUNS,
    WEAK_CHECK,
    Recording,
    Scores,
    censoring_notes,
    constant_crps,
    score,
)
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike, best_law, curves_of, model_of, models_of
from glamkit.core.fitting.design import read_design
from glamkit.core.fitting.groups import count_groups, read_groups
from glamkit.core.fitting.levels import check_some_are_left, left_out_note, rows_at_other_levels
from glamkit.core.fitting.runs import Runs, output_name, read_censored, read_outputs, select
from glamkit.core.inputs import frames
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.argument_types import ColumnLike, OutputsLike, TableLike
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.diagnostic import ROW, Diagnostic, has_code
from glamkit.core.support.errors import DataError, bad_row
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.curves.scoring import Comparison
from glamkit.diagnostics.report import crash_notes
from glamkit.joint.outputs import by_output, columns_of
from glamkit.pickles import Portable


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Check(Portable, Result):
    """How well a model predicts runs. Print it for a report.

    Attributes:
        output: The output's name.
        log_score: The mean of −log f(y), where f is the mass at a point mass. Lower is better.
        crps: The mean continuous ranked probability score, in the units of y. Lower is better.
            With censored runs, it and the skills judge only the range of y in which every run is known.
        coverage: The share of the runs inside their central 90 % interval.
        skill_constant: 1 − CRPS / CRPS of the runs' own overall distribution, which ignores the inputs.
        skill_normal: 1 − CRPS / CRPS of normal distributions with the predicted means and variances.
            For a model of log y, both skills are those of log y.
        pit: Each run's predicted probability of a smaller output; uniform under a right model. It is drawn at
            random within a point mass, a rounding step or a censored side.
        rows: The position of each scored run in the user's table. Runs of weight 0 or in a failed fold are left out.
        weights: The weight of each scored run.
        findings: Remarks on what looks wrong and what to try. It is empty if nothing looks wrong.
        notes: Remarks on the check itself, such as a failed fold.
    """

    output: str
    log_score: float
    crps: float
    coverage: float
    skill_constant: float
    skill_normal: float
    pit: Array = attrs.field(converter=frozen)
    rows: Array
    weights: Array
    findings: tuple[Diagnostic, ...]
    notes: tuple[Diagnostic, ...]
    _title: str

    def _shown_as(self) -> View:
        scores = [
            ("log score", f"{self.log_score:.4g}", "lower is better"),
            ("CRPS", f"{self.crps:.4g}".replace("nan", "undefined"), f"in units of {self.output}; lower is better"),
            (
                "skill over a constant distribution",
                _percent(self.skill_constant),
                "what knowing the inputs gains in CRPS",
            ),
            ("skill over a normal model", _percent(self.skill_normal), "what the predicted shape gains in CRPS"),
            ("coverage of 90% intervals", _percent(self.coverage), ""),
        ]
        is_infinite = np.isinf([self.log_score, self.crps]).any()
        verdict = "No misfit was found, but a score is infinite." if is_infinite else "Nothing looks wrong."
        findings = Remarks("Findings", self.findings) or verdict
        return View(self._title, [Table.of_text(scores), findings, Remarks("Notes", self.notes)])

    def _framed_as(self) -> Table:
        scores = ("log_score", "crps", "skill_constant", "skill_normal", "coverage")
        return Table.of_records([{name: getattr(self, name) for name in scores}], axes={"output": [self.output]})


def check(
    emulator: ModelLike,
    X: TableLike,
    y: OutputsLike,
    *,
    output: str | None = None,
    weights: ColumnLike | None = None,
    censored: TableLike | None = None,
    groups: ColumnLike | None = None,
    crashed: ColumnLike | None = None,
) -> Any:
    """Score an emulator on runs that it was not fitted to, and say what looks wrong.

    The predictive distribution of a number is scored where there is one. `emulator` may also be the model of a plugin's
    method. `y`, `weights`, `censored`, `groups` and `crashed` are as in `fit`, though a curve may also be a bare array.
    Runs that crashed are not scored. For an emulator that was fitted with some, the runs without a finite y count as
    crashed by default.

    Args:
        output: One output to check, or a reading of a curve such as "peak beds". By default every output in `y` is
            checked.

    Returns:
        A `Check` for a number, a `CurveCheck` for a curve, and a `JointCheck` for several outputs.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X[:200], y[:200], inputs=inputs)
        >>> 0.8 < gk.analysis.check(emulator, X[200:], y[200:]).coverage < 1
        True
    """
    if output is not None or len(models_of(emulator)) == 1:
        y, censored = selected_runs(emulator, output, y, censored, "check")
        emulator = model_of(emulator, output, "check", may_be_curve=True)
        columns, sides = dict.fromkeys(models_of(emulator), y), dict.fromkeys(models_of(emulator), censored)
    else:
        names = list(models_of(emulator))
        columns, sides = outputs_in(y, names), by_output(censored, "censored", names)
    models, curves = models_of(emulator), curves_of(emulator)
    if any(sides.get(name) is not None for name in curves):
        raise DataError("Curves cannot be censored.")
    checks = {
        name: _check_number(models[name], X, values, weights, sides.get(name), groups, crashed)
        for name, values in columns.items()
        if name not in curves
    }
    exact = {name: values for name, values in columns.items() if sides.get(name) is None}
    is_sampled = len(exact) > 1 or len(checks) < len(columns)
    comparison = compared_with_runs(emulator, X, exact, weights, crashed) if is_sampled else Comparison({}, (), {})
    return joint_check(list(columns), checks, comparison, is_joint=len(models) > 1)


def outputs_in(y: Any, outputs: Sequence[str]) -> dict[str, Any]:
    """Those of a model's outputs that a user's runs have."""
    columns = columns_of(y, "y", outputs)
    if not columns:
        raise DataError(f"y must be a frame or a mapping with the model's outputs: {', '.join(outputs)}.")
    return columns


def _check_number(emulator: Any, X: Any, y: Any, weights: Any, censored: Any, groups: Any, crashed: Any) -> Check:
    runs, given = read_runs(emulator, X, y, weights, censored, groups, crashed)
    model, has_inputs = ModelAdapter(emulator), runs.inputs is getattr(emulator, "inputs", None)
    # No warning is due where runs lie that crashed or are of another level, but the rest keep their numbers.
    if runs.crashed is not None or has_code(runs.notes, "other-levels"):
        given = np.where(np.isin(np.arange(len(given)), runs.rows)[:, None], given, runs.X[0])
    law = best_law(emulator, given if has_inputs else X, len(given))  # without them, it may need the table itself
    if len(runs.rows) < len(given):
        law = law[runs.rows]
    notes = list(runs.notes)
    if has_inputs and (are_among_training_runs(model, runs) or are_training_runs(model, runs)):
        notes.append(TRAINING_RUNS)
    return make_check("Check", runs, score(model, law, runs, Recording.of(runs)), notes)


def read_runs(
    model: Any, X: Any, y: Any, weights: Any, censored: Any, groups: Any = None, crashed: Any = None
) -> tuple[Runs, Array]:
    """Any number of runs in the order of the model's inputs, and all the points, those of weight 0 included.

    If the model predicts one level of a column, the runs at other levels are left out, with a note.
    """
    if not callable(getattr(model, "predict", None)):
        raise DataError(f"The first argument must be a fitted emulator, but got {type(model).__name__}.")
    inputs = getattr(model, "inputs", None)
    if isinstance(inputs, Inputs):
        points = inputs.read(X)
    else:
        design = read_design(X, None)
        points, inputs = design.points, design.sample_inputs(slice(None), np.ones(len(design.points)))
    if not len(points):
        raise DataError("X has no rows.")
    if crashed is None and ModelAdapter(model).record.crashes is not None:
        is_missing = ~np.isfinite(frames.read_vector(y, "y"))
        crashed = is_missing if is_missing.size == len(points) else None  # y itself is refused otherwise
    outputs, run_weights, has_crashed = read_outputs(X, points, y, weights, crashed)
    is_tried, notes = run_weights > 0, []
    level = ModelAdapter(model).record.level
    if level is not None and len(others := rows_at_other_levels(level, X)):
        is_tried[others] = False
        check_some_are_left(level, is_tried)
        notes.append(left_out_note(level, others))
    if has_crashed[is_tried].all():
        raise DataError("Every run crashed, so there is no output to compare with the emulator.")
    name, sides = getattr(model, "output", output_name(y)), read_censored(X, censored, len(points))
    rows = np.arange(len(points))
    labels = read_groups(X, groups, len(points), rows)
    runs = Runs(points, outputs, run_weights, inputs, name, rows, censored=sides, groups=labels, notes=tuple(notes))
    if has_crashed[is_tried].any():
        runs = attrs.evolve(runs, crashed=select(attrs.evolve(runs, y=has_crashed.astype(float)), is_tried))
    return select(runs, is_tried & ~has_crashed), points


def make_check(kind: str, runs: Runs, scores: Scores, notes: Sequence[Diagnostic]) -> Check:
    """The result for scored runs."""

    def mean(values: Array) -> float:
        with np.errstate(invalid="ignore"):
            return float(np.average(values, weights=runs.weights))

    if np.isnan(scores.pit).any():
        raise bad_row(f"The predicted distribution at {ROW} is not a number.", runs.rows[np.isnan(scores.pit).argmax()])
    notes = [*notes, *censoring_notes(runs), *crash_notes(runs, "They are not scored.")]
    if scores.in_logs.any():
        finding = f"The model describes log {runs.output}, so the two skills are measured on that scale."
        notes.append(Diagnostic("log-scale-skill", finding))
    if mean(scores.crps) == np.inf:
        finding = "The CRPS is infinite, as a very heavy predicted tail makes it."
        notes.append(Diagnostic("infinite-score", finding, "Compare by the log score."))
    if len(runs.y) < FEW_RUNS:
        notes.append(WEAK_CHECK)
    in_groups = "" if runs.groups is None else f" in {count_groups(runs.groups):,} groups"
    return Check(
        title=f"{kind} of {runs.output} on {len(runs.y):,} runs{in_groups}",
        output=runs.output,
        log_score=-mean(scores.log_density),
        crps=mean(scores.crps),
        coverage=mean(np.abs(scores.pit - 0.5) <= 0.45),
        skill_constant=_skill(mean(scores.own_crps), constant_crps(scores.own_y, runs.weights)),
        skill_normal=_skill(mean(scores.own_crps), mean(scores.normal_crps)),
        pit=scores.pit,
        rows=runs.rows,
        weights=runs.weights,
        findings=find_faults(runs, scores),
        notes=tuple(notes),
    )


def _skill(crps: float, rival: float) -> float:
    return 1 - crps / rival if 0 < rival < np.inf else np.nan


def _percent(share: float) -> str:
    if np.isnan(share):
        return "undefined"
    return f"{share:.1%}" if share > -10 else "below -1000%"
