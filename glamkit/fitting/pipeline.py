"""From a recipe's parts, or from a stack's members, to an emulator with its record and its report."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.contracts import (
    Parts,
    functions_of,
)
from glamkit.core.fitting.family import is_discrete
from glamkit.core.fitting.held_out_runs import held_out_units, outcomes_of, scored_rows
from glamkit.core.fitting.inference import observation_of
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.record import PredictedRuns, Record
from glamkit.core.fitting.runs import Runs, distinct
from glamkit.core.fitting.standardise import standardise
from glamkit.core.inputs.run_support import input_ranges
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import warned
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.shown import quoted
from glamkit.diagnostics.report import make_report, warnings_of
from glamkit.diagnostics.shared_noise import shared_noise_notes
from glamkit.emulator import Emulator
from glamkit.fitting.settings import stored_or_none
from glamkit.members.ensemble import Ensemble
from glamkit.members.estimation import Fitted
from glamkit.members.glam import fit_glam
from glamkit.members.held_out import candidate_of

PART_KINDS = {
    "family": "families",
    "basis": "bases",
    "selector": "selectors",
    "initializer": "initializers",
    "estimator": "estimators",
    "optimizer": "optimizers",
    "warp": "warps",
}


def fit_parts(parts: Parts, runs: Runs, rng: np.random.Generator, notes: Sequence[Diagnostic] = ()) -> Emulator:
    """Fit one member to validated runs, and warn of what the user must not miss."""
    observation = Observation()
    if runs.declared is not None:
        declared = attrs.evolve(runs.declared, step=1) if is_discrete(parts.family) else runs.declared
        observation = observation_of(runs, declared)
    with one_blas_thread():
        functions = functions_of(parts.basis, runs.inputs)
        standardised = standardise(runs, parts.family, functions, parts.warp, observation)
        fitted = fit_glam(parts, functions, standardised, rng)
        ensemble = Ensemble.of_one(fitted.glam, observation)
        record = Record(recipe=recipe_text(parts), parts=_stored(parts), held_out=_held_out(fitted, ensemble, runs))
        return emulator_of(ensemble, [fitted.candidate], runs, record, functions, notes)


def _held_out(fitted: Fitted, ensemble: Ensemble, runs: Runs) -> PredictedRuns:
    merged, merged_row = distinct(runs)
    firsts, units = np.unique(merged_row, return_index=True)[1], held_out_units(merged)
    with np.errstate(all="ignore"):
        candidate = candidate_of(fitted, firsts[scored_rows(merged)], units)
    return ensemble.predicted_runs(outcomes_of(merged, units), [candidate.held_out])


def emulator_of(
    ensemble: Ensemble,
    candidates: Sequence[Candidate],
    runs: Runs,
    record: Record,
    functions: Sequence[Functions],
    notes: Sequence[Diagnostic],
) -> Emulator:
    """The emulator with its report, after warning of what that holds. `notes` are on how it was made."""
    law, record = ensemble.law(runs.X), record.on(runs)
    report = make_report(ensemble, law, runs, candidates, record, shared_noise_notes(law, runs, functions))
    report = attrs.evolve(report, notes=(*report.notes, *notes))
    warned(warnings_of(report.notes))
    ranges = input_ranges(runs.inputs, runs.X)
    return Emulator(
        inputs=runs.inputs, output=runs.output, ranges=ranges, report=report, record=record, ensemble=ensemble
    )


def _stored(parts: Parts) -> dict[str, dict[str, Any]]:
    """The parts as plain data, so that a model needs none of their plugins. One that has no name is left out."""
    given = {part: getattr(parts, part) for part in PART_KINDS if getattr(parts, part) is not None}
    return {part: stored for part, own in given.items() if (stored := stored_or_none(PART_KINDS[part], own))}


def recipe_text(parts: Parts) -> dict[str, str]:
    """Each part with its settings."""
    return {part: quoted(getattr(parts, part)) for part in PART_KINDS if getattr(parts, part) is not None}
