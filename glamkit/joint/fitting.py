"""Fitting named outputs: each on its own, on any executor, and then their copula."""

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit.bases.smoothed import SmoothedBasis
from glamkit.core.distributions.observation import Observation
from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.groups import count_groups
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Runs, is_constant
from glamkit.core.inputs.run_support import input_ranges
from glamkit.core.support.diagnostic import Diagnostic, prefixed
from glamkit.core.support.errors import listening, warn, warned
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.parallel import all_completed
from glamkit.diagnostics.report import Report
from glamkit.emulator import Emulator, ensemble_of
from glamkit.joint.dependence import contradictions, fit_copula, residuals_of
from glamkit.joint.emulator import JointEmulator
from glamkit.joint.outputs import naming
from glamkit.members.ensemble import Ensemble

_STEP_OF_CONSTANT = 1e-9  # of its size; values that differ by rounding alone then lie on the same step
_LOG_SPREAD = -10.0  # of the latent law, in steps: so narrow that all of it is rounded to the constant


def fit_joint(method: Method, all_runs: Sequence[Runs], rng: np.random.Generator, executor: Any) -> JointEmulator:
    """Each output gets the model that it would get alone."""
    names = [runs.output for runs in all_runs]
    done = dict(zip(names, all_completed(partial(_fit_one, method, rng), all_runs, executor, "Fitting"), strict=True))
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
        model = constant_emulator(runs) if is_constant(runs.y) else method.fit(runs, copy.deepcopy(rng))
    return model, messages


def constant_emulator(runs: Runs) -> Emulator:
    """A point mass, as an ordinary emulator with steps, so that files and analyses need know nothing of it."""
    value = float(np.quantile(runs.y, 0.5, method="lower"))
    step = _STEP_OF_CONSTANT * (abs(value) or 1.0)
    latent = {"mean": value, "sd": np.log(step) + _LOG_SPREAD}
    basis = SmoothedBasis(degree=1)
    emulator = Emulator.from_coefficients(latent, inputs=runs.inputs, family="normal", basis=basis, output=runs.output)
    glam = ensemble_of(emulator).described
    certain = attrs.evolve(glam.coefficients, covariance=np.zeros((len(latent), len(latent))))
    observation = Observation(lower=value, upper=value + step, step=step, origin=value)
    note = Diagnostic("constant-output", f"{runs.output} is {value:.12g} in every run, and is predicted to be so.")
    report = Report(
        n_runs=len(runs.y),
        n_groups=0 if runs.groups is None else count_groups(runs.groups),
        output_range=(value, value),
        log_likelihood=0.0,
        degrees_of_freedom=1.0,
        notes=(*runs.notes, note),
    )
    return attrs.evolve(
        emulator,
        ensemble=Ensemble.of_one(attrs.evolve(glam, coefficients=certain), observation),
        ranges=input_ranges(runs.inputs, runs.X),
        record=Record().on(runs),
        report=report,
    )


def _warn_once(messages_of: Mapping[str, list[Diagnostic]]) -> None:
    """One warning for each message, with the outputs that gave it."""
    outputs_of = defaultdict(list)
    for output, messages in messages_of.items():
        for message in dict.fromkeys(messages):
            outputs_of[message].append(repr(output))
    for message, outputs in outputs_of.items():
        warn(prefixed(f"Output{'s' if len(outputs) > 1 else ''} {', '.join(outputs)}: ", message))
