"""Fitting named outputs: each on its own, on any executor, and then their copula."""

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.diagnostic import Diagnostic, prefixed
from glamkit.core.support.errors import listening, warn, warned
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.parallel import completed
from glamkit.joint.dependence import contradictions, fit_copula, residuals_of
from glamkit.joint.emulator import JointEmulator
from glamkit.joint.outputs import naming


def fit_joint(method: Method, all_runs: Sequence[Runs], rng: np.random.Generator, executor: Any) -> JointEmulator:
    """Each output gets the model that it would get alone."""
    names = [runs.output for runs in all_runs]
    done = {runs.output: fitted for runs, fitted in completed(partial(_fit_one, method, rng), all_runs, executor)}
    models = {name: done[name][0] for name in names}
    _warn_once({name: done[name][1] for name in names})
    with one_blas_thread(), np.errstate(all="ignore"):
        residuals = residuals_of(list(models.values()), all_runs)
        copula = fit_copula(residuals, all_runs)
        correlation = copula.correlation(residuals.points)
        notes = contradictions(residuals, correlation, names)
    warned(note for note in notes if note.severity == "serious")
    span = [correlation.min(axis=0), correlation.max(axis=0)]
    return JointEmulator(inputs=all_runs[0].inputs, notes=tuple(notes), models=models, copula=copula, span=span)


def _fit_one(method: Method, rng: np.random.Generator, runs: Runs) -> tuple[Any, list[Diagnostic]]:
    messages: list[Diagnostic] = []
    with naming(runs.output), listening(messages.append):
        return method.fit(runs, copy.deepcopy(rng)), messages


def _warn_once(messages_of: Mapping[str, list[Diagnostic]]) -> None:
    """One warning for each message, with the outputs that gave it."""
    outputs_of = defaultdict(list)
    for output, messages in messages_of.items():
        for message in dict.fromkeys(messages):
            outputs_of[message].append(repr(output))
    for message, outputs in outputs_of.items():
        warn(prefixed(f"Output{'s' if len(outputs) > 1 else ''} {', '.join(outputs)}: ", message))
