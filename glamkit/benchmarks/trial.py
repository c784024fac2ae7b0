"""One fit of a study as a worker runs it, and the true laws that it is scored against."""

import hashlib
import threading
import time
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.contracts import Method, Metric, Simulator, checked_run
from glamkit.core.fitting.runs import Runs, validate_runs
from glamkit.core.inputs.joint import as_inputs
from glamkit.core.support.arrays import Array, Seed, as_generator
from glamkit.core.support.errors import ComponentError, silenced
from glamkit.core.support.linalg import one_blas_thread

_TEST, _DATA, _FIT = range(3)

_MOST_SETS = 4
_MOST_ANSWERS = 64

# A reference can take 80 MB, too much to send with every task, so each worker builds and keeps its own.
_sets: dict[tuple[str, str], tuple[Array, Distribution]] = {}
_lock = threading.Lock()


class Oracle(Method):
    """A method that a study gives the simulator itself instead of its runs. It shows the best that a family can do."""

    @abstractmethod
    def knowing(self, simulator: Simulator) -> Any:
        """Return an object whose `predict(X)` gives a `Distribution` with one distribution for each row of X."""

    def fit(self, runs: Runs, rng: np.random.Generator) -> NoReturn:
        raise ComponentError(
            f"{type(self).__name__} needs the simulator's true distribution, which runs do not give. "
            "Use it in glamkit.benchmarks.study, or call its knowing(simulator)."
        )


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
        points, truth = _points_and_truth(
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
        raise ComponentError("predict gave a distribution whose median is not finite.")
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


def _points_and_truth(key: tuple[str, str], simulator: Simulator, size: int, rng: Seed) -> tuple[Array, Distribution]:
    """A Latin hypercube and its laws. `key` is the study's token and the simulator's label."""
    with _lock:
        if key not in _sets:
            points = as_inputs(simulator.inputs).sample(size, rng=rng)
            truth = as_distribution(simulator.reference(points.copy()))
            if truth.shape != (size,):
                raise ComponentError(
                    f"{type(simulator).__name__}.reference must give one distribution for each of {size} rows, "
                    f"but gave shape {truth.shape}."
                )
            if len(_sets) == _MOST_SETS:
                del _sets[next(iter(_sets))]
            _sets[key] = points, _Remembered(truth)
        return _sets[key]


def forget_truth(token: str) -> None:
    """Free what this process holds for one study."""
    with _lock:
        for key in [key for key in _sets if key[0] == token]:
            del _sets[key]


class _Remembered(Distribution):
    """Laws that keep their moments and quantiles, since every fit is scored against the same ones."""

    def __init__(self, law: Distribution) -> None:
        self._law = law
        self.n_replications = getattr(law, "n_replications", None)
        self._answers: dict[tuple[Any, ...], Array] = {}

    def _recall(self, name: str, *arguments: ArrayLike) -> Array:
        method = getattr(self._law, name)
        key = (name, *((np.shape(each), np.asarray(each, float).tobytes()) for each in arguments))
        if key not in self._answers:
            if len(self._answers) >= _MOST_ANSWERS:
                return method(*arguments)
            self._answers[key] = method(*arguments)
        return np.copy(self._answers[key])

    @property
    def shape(self) -> tuple[int, ...]:
        return self._law.shape

    def __getitem__(self, index: Any) -> Distribution:
        return self._law[index]

    def cdf(self, y: ArrayLike) -> Array:
        return self._law.cdf(y)

    def sf(self, y: ArrayLike) -> Array:
        return self._law.sf(y)

    def logpdf(self, y: ArrayLike) -> Array:
        return self._law.logpdf(y)

    def ppf(self, q: ArrayLike) -> Array:
        return self._recall("ppf", q)

    def isf(self, q: ArrayLike) -> Array:
        return self._recall("isf", q)

    def mean(self) -> Array:
        return self._recall("mean")

    def var(self) -> Array:
        return self._recall("var")

    def entropy(self) -> Array:
        return self._recall("entropy")

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._recall("expected_excess", threshold)
