"""A check from the predictions that a fit made of each run without it. Every held-out score is from here."""

import numpy as np

from glamkit.analysis.validation.check import Check
from glamkit.analysis.validation.scoring import Recording, censoring_notes, constant_crps, score
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.arrays import Array, are_counts, thinned

_MOST_SCORED = 10_000  # runs; they give the coverage to a third of a percentage point


def held_out_check(model: ModelAdapter) -> tuple[Check, Runs]:
    """The scores, and the runs without their points, which the record lacks.

    There are no findings: the fit has searched these predictions for misfit, and its notes have what it found.
    """
    held_out = model.record.held_out
    assert held_out is not None
    outcomes = held_out.outcomes
    taken, weights = _single_runs(outcomes.weights)
    y, rows = outcomes.outputs[taken], np.arange(len(taken))
    censored = outcomes.sides[taken] if outcomes.sides.any() else None
    groups = outcomes.units[taken] if outcomes.units is not None and model.reported("n_groups", 0) else None
    runs = Runs(np.empty((len(y), 0)), y, weights, model.inputs, model.output, rows, censored=censored, groups=groups)
    scores = score(model, held_out.law[taken], runs, Recording.of(runs))
    own_crps, constant = np.average(scores.own_crps, weights=weights), constant_crps(scores.own_y, weights)
    check = Check(
        title=f"Held-out check of {model.output}",
        output=model.output,
        log_score=-np.average(scores.log_density, weights=weights),
        crps=np.average(scores.crps, weights=weights),
        coverage=np.average(np.abs(scores.pit - 0.5) <= 0.9 / 2, weights=weights),
        skill_constant=1 - own_crps / constant if constant > 0 else np.nan,
        skill_normal=np.nan,  # the page does not show it
        pit=scores.pit,
        rows=rows,
        weights=weights,
        findings=(),
        notes=tuple(censoring_notes(runs)),
    )
    return check, runs


def _single_runs(weights: Array) -> tuple[Array, Array]:
    """The rows to score, and their weights. A row that stands for equal runs is repeated, so that each gets a PIT."""
    if not are_counts(weights):
        rows = thinned(len(weights), _MOST_SCORED)
        return rows, weights[rows]
    ends = np.cumsum(weights)
    rows = np.searchsorted(ends, thinned(int(ends[-1]), _MOST_SCORED), side="right")
    return rows, np.ones(len(rows))
