"""Fitting named outputs: each on its own, on any executor, and then their copula."""

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.runs import Runs, is_constant
from glamkit.core.support.diagnostic import Diagnostic, prefixed
from glamkit.core.support.errors import listening, warn, warned
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.parallel import all_completed
from glamkit.joint.constant import constant_emulator
from glamkit.joint.dependence import contradictions, fit_copula, residuals_of
from glamkit.joint.emulator import CopulaDependence, JointEmulator
from glamkit.joint.outputs import naming
from glamkit.joint.reduction import KeptRuns

_MOST_KEPT = 2_000_000  # inputs and outputs of the runs that a joint emulator keeps for `reduce`; they take 16 MB


def fit_joint(method: Method, all_runs: Sequence[Runs], rng: np.random.Generator, executor: Any) -> JointEmulator:
    """Each output gets the model that it would get alone."""
    names = [runs.output for runs in all_runs]
    done = dict(zip(names, all_completed(partial(_fit_one, method, rng), all_runs, executor, "Fitting"), strict=True))
    models = {name: done[name][0] for name in names}
    _warn_once({name: done[name][1] for name in names})
    return joined(models, all_runs)


def joined(models: Mapping[str, Any], all_runs: Sequence[Runs]) -> JointEmulator:
    """The models of some numbers, with the copula that their runs show."""
    names = list(models)
    with one_blas_thread(), np.errstate(all="ignore"):
        residuals = residuals_of(list(models.values()), all_runs)
        copula = fit_copula(residuals, all_runs)
        correlation = copula.correlation(residuals.points)
        notes = contradictions(residuals, correlation, names)
    warned(note for note in notes if note.severity == "serious")
    first, span = all_runs[0], np.array([correlation.min(axis=0), correlation.max(axis=0)])
    dependence = CopulaDependence(first.inputs.names, tuple(names), copula, span)
    is_kept = first.X.size + len(first.y) * len(names) <= _MOST_KEPT
    kept = KeptRuns(first, {runs.output: runs.y for runs in all_runs if runs.censored is None}) if is_kept else None
    return JointEmulator(inputs=first.inputs, notes=tuple(notes), models=models, dependence=dependence, kept=kept)


def _fit_one(method: Method, rng: np.random.Generator, runs: Runs) -> tuple[Any, list[Diagnostic]]:
    messages: list[Diagnostic] = []
    with naming(runs.output), listening(messages.append):
        model = constant_emulator(runs) if is_constant(runs.y) else method.fit(runs, copy.deepcopy(rng))
    return model, messages


def _warn_once(messages_of: Mapping[str, list[Diagnostic]]) -> None:
    """One warning for each message, with the outputs that gave it."""
    outputs_of = defaultdict(list)
    for output, messages in messages_of.items():
        for message in dict.fromkeys(messages):
            outputs_of[message].append(repr(output))
    for message, outputs in outputs_of.items():
        warn(prefixed(f"Output{'s' if len(outputs) > 1 else ''} {', '.join(outputs)}: ", message))
