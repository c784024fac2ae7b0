"""What `fit` prints: a few lines on each output, and the commands that answer questions about it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glamkit.analysis.validation.held_out import held_out_check
from glamkit.cli.advice import in_flags
from glamkit.core.fitting.adapter import ModelAdapter, curves_of, models_of
from glamkit.core.support.diagnostic import Diagnostic, gist
from glamkit.core.support.shown import shell_word
from glamkit.curves.emulator import parts_of_curves
from glamkit.diagnostics.report import describe_runs, warnings_of

_MOST_NOTES = 3  # lines, which keeps a single output within a dozen
_COVERAGE = 0.9
_HOPELESS = -9  # a skill below it comes from a few wild predictions, and its digits say nothing
_LABELS = {"serious": "WARNING", "caution": "Caution", "info": "Note"}  # the gravest first


def brief_of(model: Any, path: str) -> str:
    """For a model that has just been saved there."""
    models, said = models_of(model), set[str]()
    parts = [_about_output(name, own, said) for name, own in models.items()]
    if len(models) > 1 and (rows := _notes(getattr(model, "notes", ()), said)):
        parts.append(_block("The outputs together", rows))
    return "\n\n".join([*parts, _next_steps(model, shell_word(path))])


def _block(title: str, rows: Sequence[tuple[str, str]], width: int = len("Held out")) -> str:
    return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in rows)])


def _about_output(name: str, model: Any, said: set[str]) -> str:
    adapter, inputs = ModelAdapter(model), ", ".join(model.inputs.names)
    if adapter.times is not None:
        (runs, sampler), check = parts_of_curves(model), model.held_out
        title = f"{name}: {len(runs):,} curves at {len(model.times):,} times, on {inputs}"
        skill, coverage = check.skill_constant["values"], check.coverage["values"]
        rows = [("Model", f"samples {sampler.describe(name)}"), ("Held out", _scores(skill, coverage))]
        return _block(title, [*rows, *_notes(model.notes, said)])
    if not adapter.has_record or adapter.is_constant:
        found = model.summary().partition("\n")[0] if hasattr(model, "summary") else type(model).__name__
        return _block(f"{name}: on {inputs}", [("Model", found), *_notes(adapter.notes, said)])
    members = "; ".join(f"{member.weight:.0%} {member.description}" for member in model.members)
    rows = [("Model", members), ("Held out", _held_out(adapter)), *_notes(adapter.notes, said)]
    return _block(f"{name}: {describe_runs(model.report)}, on {inputs}", rows)


def _held_out(model: ModelAdapter) -> str:
    check = held_out_check(model)[0]
    return _scores(check.skill_constant, check.coverage)


def _scores(skill: float, coverage: float) -> str:
    covered = f"{_COVERAGE:.0%} intervals cover {coverage:.0%} of the runs"
    gain = f"the error (CRPS) is {abs(skill):.0%} {'more' if skill < 0 else 'less'} than if the inputs are ignored"
    if skill < _HOPELESS:
        gain = "the error (CRPS) is over ten times that of ignoring the inputs"
    return f"{covered}; {gain}" if np.isfinite(skill) else covered


def _notes(notes: Sequence[Diagnostic], said: set[str]) -> list[tuple[str, str]]:
    """The gravest that no earlier output had. A warning has given its advice already."""
    new = sorted((note for note in notes if note not in said), key=lambda note: list(_LABELS).index(note.severity))
    said.update(new)
    shown = new if len(new) <= _MOST_NOTES else new[: _MOST_NOTES - 1]
    rows = [(_LABELS[note.severity], gist(note) if warnings_of([note]) else in_flags(note)) for note in shown]
    if rest := new[len(shown) :]:
        rows.append((_LABELS[rest[0].severity], f"And {len(rest)} more, which show lists."))
    return rows


def _next_steps(model: Any, path: str) -> str:
    first, *others = models_of(model)
    chosen = f" --target {shell_word(first)}" * bool(others) + " --reading peak" * (first in curves_of(model))
    rows = [
        (f"glamkit predict {path} POINTS", "the output at given inputs"),
        (f"glamkit sobol {path}{chosen}", "which inputs matter"),
        (f"glamkit failure {path}{chosen} --above Y", "the chance of passing a threshold"),
        (f"glamkit show {path}", "the details"),
    ]
    return _block("Next", rows, max(len(command) for command, _ in rows))
