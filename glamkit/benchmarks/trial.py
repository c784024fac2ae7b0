"""One fit of a study, as a worker runs it."""

import hashlib
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from glamkit.benchmarks.oracle import Oracle
from glamkit.benchmarks.truth import points_and_truth
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.contracts import Method, Metric, Simulator, checked_run
from glamkit.core.fitting.runs import validate_runs
from glamkit.core.inputs.joint import as_inputs
from glamkit.core.support.arrays import Array, as_generator
from glamkit.core.support.errors import ComponentError, silenced
from glamkit.core.support.linalg import one_blas_thread

_TEST, _DATA, _FIT = range(3)


class Key(NamedTuple):
    """Which fit a record is of."""

    method: str
    simulator: str
    size: int
    replications: int
    repetition: int


@attrs.frozen
class Outcome:
    """How a fit went: its status is "ok", "not converged" or "failed"."""

    status: str
    seconds: float
    scores: dict[str, float]
    error: str = ""


@attrs.frozen(eq=False, kw_only=True)
class Trial:
    """All that a worker needs for one fit. It holds no name to look up."""

    key: Key
    method: Method
    simulator: Simulator
    metrics: Mapping[str, Metric]
    seed: int
    test_size: int
    uncertainty: bool
    token: str

    def generator(self, purpose: int, *place: int) -> np.random.Generator:
        """A stream that depends on neither the method nor on what else the study holds."""
        name = int.from_bytes(hashlib.sha256(self.key.simulator.encode()).digest()[:4], "big")
        return as_generator(np.random.SeedSequence(self.seed, spawn_key=(name, purpose, *place)))


def run_trial(trial: Trial) -> Outcome:
    """Simulate, fit and score. A fault of the method is recorded; one of the simulator is raised."""
    key, simulator = trial.key, trial.simulator
    place = key.size, key.replications, key.repetition
    with silenced(), one_blas_thread():
        points, truth = points_and_truth(
            (trial.token, key.simulator), simulator, trial.test_size, trial.generator(_TEST)
        )
        inputs, rng = as_inputs(simulator.inputs), trial.generator(_DATA, *place)
        X = np.repeat(inputs.sample(key.size // key.replications, rng=rng), key.replications, axis=0)
        y = checked_run(simulator, X, rng)
        start, seconds = time.perf_counter(), None
        try:
            if isinstance(trial.method, Oracle):
                model = trial.method.knowing(simulator)
            else:
                model = trial.method.fit(validate_runs(X, y, inputs), trial.generator(_FIT, *place))
            seconds = time.perf_counter() - start
            prediction = _predict(model, points, trial.uncertainty)
        except Exception as error:
            unscored = dict.fromkeys(trial.metrics, np.nan)
            return Outcome("failed", seconds or time.perf_counter() - start, unscored, _in_a_line(error))
        scores, errors = _score(prediction, truth, trial.metrics)
    converged = ModelAdapter(model).reported("converged", True)
    return Outcome("ok" if converged else "not converged", seconds, scores, errors)


def _predict(model: Any, points: Array, uncertainty: bool) -> Distribution:
    adapter = ModelAdapter(model)
    prediction = (adapter.predictive if uncertainty else adapter.law)(points.copy())
    if not np.isfinite(prediction.median()).all():
        raise ComponentError("predict gave a law whose median is not finite.")
    return prediction


def _score(prediction: Distribution, truth: Distribution, metrics: Mapping[str, Metric]) -> tuple[dict, str]:
    """Each metric's score, and the errors of those that gave none: one of them must not cost the others."""
    scores, errors = {}, []
    for label, metric in metrics.items():
        try:
            scores[label] = float(metric.score(prediction, truth))
        except Exception as error:
            scores[label] = np.nan
            errors.append(f"{label}: {_in_a_line(error)}")
    return scores, " ".join(errors)


def _in_a_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
