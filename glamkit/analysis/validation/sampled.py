"""Checks that rest on sampled runs: those of curves, and of how several outputs go together."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.validation.scoring import FEW_RUNS, TRAINING_RUNS, WEAK_CHECK
from glamkit.core.fitting.adapter import ModelAdapter, curves_of
from glamkit.core.fitting.levels import rows_at_other_levels
from glamkit.core.fitting.readings import check_known
from glamkit.core.fitting.runs import read_outputs
from glamkit.core.inputs import frames
from glamkit.core.support.arrays import Array, thinned
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import Block, Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.curves.emulator import parts_of_curves
from glamkit.curves.links import Link, missed_links, table_of_links
from glamkit.curves.runs import at_own_times, check_whole, crashed_runs, digest, on_timeline
from glamkit.curves.scoring import Comparison, compared
from glamkit.curves.timeline import Timeline
from glamkit.pickles import Portable

_SAMPLED_RUNS, _SAMPLES_A_RUN = 20_000, (9, 199)  # about a second's work, and the least and the most for one run
_MOST_LINKED = 2000  # runs of numbers alone; so many give a correlation to within 0.03
_MOSTLY = 0.9  # of the curves; some may be alike by chance, as outbreaks that never start are


@attrs.frozen(eq=False, repr=False, kw_only=True)
class JointCheck(Portable, Result):
    """How well a model predicts several outputs. Print it for a report. `result["cost"]` is the check of one output.

    Attributes:
        checks: The `Check` of each number and the `CurveCheck` of each curve, by name.
        links: For each pair of outputs, their names `first` and `second`, and their correlation at a given input:
            `real` in the runs and `sampled` in the model's samples. `is_missed` says that the two clearly differ, and
            `between` says what was read from any curve.
        notes: Remarks on the check itself, such as a failed fold.
    """

    checks: Mapping[str, Any]
    links: tuple[Link, ...]
    notes: tuple[Diagnostic, ...] = ()

    def __getitem__(self, output: str) -> Any:
        check_known([output], list(self.checks), "You asked for")
        return self.checks[output]

    def __iter__(self) -> Iterator[str]:
        return iter(self.checks)

    @property
    def findings(self) -> tuple[Diagnostic, ...]:
        """Remarks on what looks wrong in any output, or in how the outputs go together. It is empty if nothing does."""
        return (*(finding for own in self.checks.values() for finding in own.findings), *missed_links(self.links))

    def _shown_as(self) -> View:
        scores = [_main_scores(own) for own in self.checks.values()]
        table = Table.of_records(scores, axes={"output": list(self)}, formats={"skill": ".0%", "90% coverage": ".0%"})
        findings = [Remarks(f"Findings on {name}", own.findings) for name, own in self.checks.items()]
        together = Remarks("Findings on the outputs together", missed_links(self.links))
        notes = dict.fromkeys([*self.notes, *(note for own in self.checks.values() for note in own.notes)])
        links, verdict = table_of_links(self.links), "" if self.findings else "Nothing looks wrong."
        blocks: list[Block] = [table, links, *findings, together, verdict, Remarks("Notes", list(notes))]
        return View(f"Check of {', '.join(self)}", blocks)


def _main_scores(check: Any) -> dict[str, float]:
    """Those of a number, or of a curve's values."""
    scores = {"CRPS": check.crps, "skill": check.skill_constant, "90% coverage": check.coverage}
    return {name: own["values"] if isinstance(own, Mapping) else own for name, own in scores.items()}


def joint_check(
    outputs: Sequence[str],
    of_numbers: Mapping[str, Any],
    comparison: Comparison,
    notes: Sequence[Diagnostic] = (),
    *,
    is_joint: bool,
) -> Any:
    """The check of all these outputs, or that of the lone output of a model that is not joint."""
    checks = {name: {**of_numbers, **comparison.checks}[name] for name in outputs}
    if is_joint:
        return JointCheck(checks=checks, links=comparison.links, notes=tuple(notes))
    return attrs.evolve(checks[outputs[0]], notes=(*notes, *checks[outputs[0]].notes))


def compared_with_runs(model: Any, X: Any, columns: Mapping[str, Any], weights: Any, crashed: Any) -> Comparison:
    """The model's sampled runs beside a user's, of which `columns` has some outputs."""
    emulators, points = curves_of(model), model.inputs.read(X)
    series = {n: at_own_times(y, Timeline.of(emulators[n]), "Each curve") for n, y in columns.items() if n in emulators}
    places = {name: Timeline.of(emulators[name]).positions_of(Timeline.of(own)) for name, own in series.items()}
    real = {n: series[n].values if n in series else frames.read_vector(y, "y").ravel() for n, y in columns.items()}
    crashed = crashed_runs(crashed, *series.values())
    knows_crashes = ModelAdapter.of_first(model).record.crashes is not None
    is_scored = np.ones(len(points), bool)
    is_scored[rows_at_other_levels(ModelAdapter.of_first(model).record.level, X)] = False
    for values in real.values():
        table = values.reshape(len(values), -1)
        flags = np.isnan(table).all(axis=1) if crashed is None and knows_crashes else crashed
        _, run_weights, has_crashed = read_outputs(X, points, np.zeros(len(table)), weights, flags)
        is_scored &= (run_weights > 0) & ~has_crashed
    rows = np.flatnonzero(is_scored)
    if not len(rows):
        raise DataError("No run has a curve to compare with the emulator.")
    for name, curves in series.items():
        check_whole(curves, name, rows)
    rows = rows if series else rows[thinned(len(rows), _MOST_LINKED)]
    law, rng = model.predict(points[rows]), np.random.default_rng(0)
    size = int(np.clip(_SAMPLED_RUNS // len(rows), *_SAMPLES_A_RUN))

    def sample(some: Array) -> dict[str, Array]:
        runs = law[some].sample_outputs(size, rng=rng)
        return runs | {name: runs[name][..., own] for name, own in places.items()}

    real = {name: values[rows] for name, values in real.items()}
    timed = {name: on_timeline(series[name], Timeline.of(emulators[name])) for name in series}
    comparison = compared(real, timed, sample, size, run_weights[rows])
    notes = {name: _notes(real[name], parts_of_curves(emulators[name])[0].values) for name in series}
    return attrs.evolve(
        comparison, checks={n: attrs.evolve(own, notes=notes[n]) for n, own in comparison.checks.items()}
    )


def _notes(checked: Array, fitted: Array) -> tuple[Diagnostic, ...]:
    notes = []
    if np.isin(digest(checked), digest(fitted)).mean() > _MOSTLY and np.ptp(fitted, axis=0).any():
        notes.append(TRAINING_RUNS)
    if len(checked) < FEW_RUNS:
        notes.append(WEAK_CHECK)
    return tuple(notes)
