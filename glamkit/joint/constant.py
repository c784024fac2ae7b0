"""The emulator of an output that was the same in every run."""

import attrs
import numpy as np

from glamkit.bases.smoothed import SmoothedBasis
from glamkit.core.distributions.observation import Observation
from glamkit.core.fitting.groups import count_groups
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Runs
from glamkit.core.inputs.run_support import input_ranges
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.diagnostics.report import Report
from glamkit.emulator import Emulator, ensemble_of
from glamkit.members.ensemble import Ensemble

_STEP_OF_CONSTANT = 1e-9  # of its size; values that differ by rounding alone then lie on the same step
_LOG_SPREAD = -10.0  # of the latent law, in steps: so narrow that all of it is rounded to the constant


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
