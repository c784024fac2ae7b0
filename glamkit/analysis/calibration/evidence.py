"""The two kinds of observation, values and curves: each with its likelihood, and its test of the best inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.calibration.doubts import dependence, impossible_values, misfit
from glamkit.analysis.calibration.likelihood import Likelihood
from glamkit.analysis.calibration.observations import Observations, conditions_of, known_inputs
from glamkit.analysis.calibration.prior import Prior
from glamkit.analysis.calibration.sampler import Pool, resampled
from glamkit.core.fitting.adapter import ModelAdapter, curves_of, model_of, models_of
from glamkit.core.fitting.readings import check_known
from glamkit.core.inputs import frames
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.errors import DataError, bad_row
from glamkit.curves.emulator import CurveEmulator, parts_of_curves
from glamkit.curves.filtering import n_particles
from glamkit.curves.fitting import alone
from glamkit.curves.joint import numbers_of
from glamkit.curves.runs import at_own_times
from glamkit.curves.scale import warped
from glamkit.curves.timeline import Timeline
from glamkit.joint.outputs import by_output, columns_of

POINTS_A_DRAW = 32  # effective ones; twice as many, from half the draws, if there are many observations
_MANY = 100  # distinct observations
_CHECKED_DRAWS, _CHECKED_POINTS = 16, 3  # with which the observations are compared, beside each draw's best point
_CHECKED_CURVES, _REPLICAS = 20, 100  # observed curves, and the sampled ones with which each is compared
_UNLIKELY = 5.0  # standard deviations of the replicas' log-likelihoods, whose lower tail is long


@attrs.frozen(eq=False)
class ObservedValues:
    """Observations of one output or several.

    Attributes:
        model: That of all the observed outputs. `first` is that of one.
    """

    model: ModelAdapter
    models: dict[str, ModelAdapter]
    observations: Observations
    likelihood: Likelihood

    @classmethod
    def of(cls, emulator: Any, observed: Any, at: Any, noise: Any) -> "ObservedValues":
        models = {name: ModelAdapter.of(own, "calibrate") for name, own in models_of(emulator).items()}
        observations = Observations.read(observed, at, noise, emulator.inputs, list(models))
        models = {name: models[name] for name in observations.values}
        first = next(iter(models.values()))
        likelihood = Likelihood(observations, Prior(first.inputs, observations.known).unknown, first.n_runs)
        return cls(first if len(models) == 1 else ModelAdapter(emulator), models, observations, likelihood)

    def __len__(self) -> int:
        return len(self.observations)

    @property
    def first(self) -> ModelAdapter:
        return next(iter(self.models.values()))

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.models)

    @property
    def known(self) -> dict[int, Array]:
        return self.observations.known

    @property
    def cost(self) -> int:
        """The number of densities in one value of the likelihood."""
        return len(self.likelihood)

    @property
    def points_a_draw(self) -> int:
        return POINTS_A_DRAW * (2 if self.cost > _MANY else 1)

    def log_likelihood(self, drawn: ModelAdapter, unknown: Array, seed: int) -> Array:
        return self.likelihood.log(drawn, unknown)

    def doubts(
        self, prior: Prior, models: Sequence[ModelAdapter], pools: Sequence[Pool], rng: np.random.Generator
    ) -> list[Diagnostic]:
        """From the normal scores under some of the models, at the best point of each and at a few likely ones."""
        residuals = []
        for model, pool in list(zip(models, pools, strict=True))[:_CHECKED_DRAWS]:
            rows = [pool.log_likelihood.argmax(), *resampled(pool.weights(), _CHECKED_POINTS, rng)]
            residuals.append(self.likelihood.residuals(model, prior.values_at(pool.points[rows])))
        doubts = impossible_values(self.models, self.observations)
        doubts = doubts or misfit(np.concatenate(residuals), self.observations, prior.joint)
        return doubts + dependence(self.first, self.observations)


@attrs.frozen(eq=False)
class ObservedCurves:
    """Observed curves at all the emulator's times, with NaN in their gaps, and the noise of each value."""

    model: ModelAdapter
    curves: Array
    noise: Array
    known: dict[int, Array]

    points_a_draw = 4 * POINTS_A_DRAW  # a call of the likelihood walks through all the times, so few calls are better

    @classmethod
    def of(cls, emulator: CurveEmulator, observed: Any, at: Any, noise: Any) -> "ObservedCurves":
        timeline = Timeline.of(emulator)
        given = at_own_times(observed, timeline, "An observed curve")
        if not len(given):
            raise DataError("There must be at least one observed curve.")
        places = timeline.positions_of(Timeline.of(given))
        curves, deviations = np.full((2, len(given), len(emulator.times)), np.nan)
        curves[:, places], deviations[:, places] = given.values, _noise_of(noise, given.values.shape)
        _check_possible(emulator, curves, np.nan_to_num(deviations))
        known = known_inputs(conditions_of(at, emulator.inputs), emulator.inputs, None, len(curves))
        return cls(ModelAdapter(alone(emulator)), curves, np.nan_to_num(deviations), known)

    def __len__(self) -> int:
        return len(self.curves)

    @property
    def first(self) -> ModelAdapter:
        return self.model

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.model.output,)

    @property
    def cost(self) -> int:
        return self.curves.shape[1] * sum(map(n_particles, self.curves, self.noise))

    def log_likelihood(self, drawn: ModelAdapter, unknown: Array, seed: int) -> Array:
        model, total = parts_of_curves(drawn.model)[1].model, np.zeros(len(unknown))
        for row, (curve, noise) in enumerate(zip(self.curves, self.noise, strict=True)):
            points = self._points(unknown, row)
            with np.errstate(all="ignore"):
                total += model.log_likelihoods(points, curve, noise, seed * len(self) + row)
            total += np.log(1 - drawn.crash_probability(points) + TINY)
        return np.nan_to_num(total, nan=-np.inf)

    def doubts(
        self, prior: Prior, models: Sequence[ModelAdapter], pools: Sequence[Pool], rng: np.random.Generator
    ) -> list[Diagnostic]:
        """Whether, at the best values, the curves are far less likely than the emulator's own under the same noise."""
        drawn, pool = max(zip(models, pools, strict=True), key=lambda pair: pair[1].log_likelihood.max())
        best = prior.values_at(pool.points[[pool.log_likelihood.argmax()]])
        model = parts_of_curves(drawn.model)[1].model
        shortfalls = []
        for row, (curve, noise) in enumerate(zip(self.curves[:_CHECKED_CURVES], self.noise, strict=False)):
            points = self._points(best, row).repeat(1 + _REPLICAS, axis=0)
            with np.errstate(all="ignore"):
                replicas = rng.normal(model.sample(points[1:], 1, rng)[0][0], noise) + 0 * curve  # with the same gaps
                own, *others = model.log_likelihoods(points, np.vstack([curve, replicas]), noise, seed=0)
            shortfalls.append((np.mean(others) - own) / (np.std(others) + TINY))
        if max(shortfalls) < _UNLIKELY and np.mean(shortfalls) < 1 + _UNLIKELY / np.sqrt(len(shortfalls)):
            return []
        finding = f"No input can explain the observations: even at the best values, no sampled curve is like {ROW}."
        advice = "So the posterior is not to be trusted. Check their units and times, and the measurement noise."
        return [Diagnostic("unexplained-observations", finding, advice, [int(np.argmax(shortfalls))])]

    def _points(self, unknown: Array, row: int) -> Array:
        points = np.empty((len(unknown), len(self.model.inputs)))
        points[:, Prior(self.model.inputs, self.known).unknown] = unknown
        points[:, list(self.known)] = [values[row] for values in self.known.values()]
        return points


def evidence_of(
    emulator: Any, observed: Any, at: Any, noise: Any, output: str | None
) -> ObservedValues | ObservedCurves:
    """From the arguments of `calibrate`."""
    if output is not None:
        emulator = model_of(emulator, output, "calibrate", may_be_curve=True)
    models, curves = models_of(emulator), curves_of(emulator)
    named = columns_of(observed, "observed", list(models)) or {}
    if not curves:
        return ObservedValues.of(emulator, observed, at, noise)
    if len(models) > 1 and not named:
        raise DataError(f"observed must map some of the outputs ({', '.join(models)}) to their values.")
    if len(models) > 1 and isinstance(observed, Mapping):
        check_known(observed, list(models), "observed names")
    if named and named.keys().isdisjoint(curves):
        return ObservedValues.of(numbers_of(emulator), observed, at, noise)
    if len(named) > 1:
        raise DataError(
            f"calibrate takes one series, or numbers alone, but observed has {', '.join(named)}. "
            "Keep the one that tells most."
        )
    name = next(iter(named or curves))
    own_noise = by_output(noise, "noise", list(models)).get(name) if isinstance(noise, Mapping) else noise
    return ObservedCurves.of(curves[name], named.get(name, observed), at, own_noise)


def _noise_of(noise: Any, shape: tuple[int, ...]) -> Array:
    deviations = frames.read_vector(0 if noise is None else noise, "noise")
    if deviations.shape not in ((), (1,), shape[1:], (shape[0], 1), shape) or not (deviations >= 0).all():
        raise DataError("noise must be a standard deviation of 0 or more: one, or one for each time or each value.")
    return deviations


def _check_possible(emulator: CurveEmulator, curves: Array, noise: Array) -> None:
    runs, is_seen = parts_of_curves(emulator)[0], ~np.isnan(curves)
    if not is_seen.any(axis=1).all():
        raise bad_row(f"The observed curve in {ROW} has no value.", is_seen.any(axis=1).argmin())
    is_possible = runs.observation.is_possible(curves) & np.isfinite(warped(runs.warp, curves))
    if (is_wrong := np.isinf(curves + noise) | (is_seen & (noise == 0) & ~is_possible)).any():
        row, index = np.unravel_index(is_wrong.argmax(), curves.shape)
        time = Timeline.of(emulator).text(index)
        finding = f"No run can give the value {curves[row, index]:g}, which {ROW} has at the time {time}."
        raise bad_row(finding, row, "If it was measured with an error, give the noise.")
