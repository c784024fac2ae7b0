"""Observations of numbers as evidence: their likelihood, and the test of the best inputs."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.calibration.doubts import dependence, impossible_values, misfit, persistent_residuals
from glamkit.analysis.calibration.likelihood import Likelihood
from glamkit.analysis.calibration.observations import Observations
from glamkit.analysis.calibration.prior import Prior
from glamkit.analysis.calibration.proposal import resampled
from glamkit.analysis.calibration.sampler import Effort, Pool
from glamkit.analysis.calibration.stated_noise import StatedNoise
from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError

POINTS_A_DRAW = 32  # effective ones; twice as many, from half the draws, if there are many observations
_MANY = 100  # distinct observations
_CHECKED_DRAWS, _CHECKED_POINTS = 16, 3  # with which the observations are compared, beside each draw's best point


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
        if len(observations.known) == len(first.inputs) and not any(own.priors for own in observations.noise.values()):
            raise DataError("Every input is given as known, so none is left to calibrate.")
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
    def given(self) -> list[int]:
        """The positions of the inputs that `at` names."""
        return list(self.known)

    @property
    def noises(self) -> list[StatedNoise]:
        return list(self.observations.noise.values())

    @property
    def cost(self) -> int:
        """The number of densities in one value of the likelihood."""
        return len(self.likelihood)

    @property
    def points_a_draw(self) -> int:
        return POINTS_A_DRAW * (2 if self.cost > _MANY else 1)

    def is_estimated(self, prior: Prior) -> bool:
        """Whether the likelihood is only an estimate."""
        return False

    def log_likelihood(
        self, drawn: ModelAdapter, prior: Prior, values: Array, effort: Effort, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """That of each row of unknown values, and its hidden values, of which there are none."""
        unknown, settings = prior.split(values, len(self.first.inputs))
        logs = self.likelihood.log(drawn, unknown, settings) + self.likelihood.log_finishing(drawn, unknown)
        return logs, np.empty((len(values), 0))

    def doubts(
        self, prior: Prior, models: Sequence[ModelAdapter], pools: Sequence[Pool], rng: np.random.Generator
    ) -> list[Diagnostic]:
        """From the normal scores under some of the models, at the best point of each and at a few likely ones."""
        found = []
        for model, pool in list(zip(models, pools, strict=True))[:_CHECKED_DRAWS]:
            rows = [pool.log_likelihood.argmax(), *resampled(pool.weights(), _CHECKED_POINTS, rng)]
            values = prior.values_at(pool.points[rows])
            found.append(self.likelihood.residuals(model, *prior.split(values, len(self.first.inputs))))
        residuals = np.concatenate(found)
        doubts = impossible_values(self.models, self.observations) or misfit(residuals, self.observations, prior.joint)
        return doubts + persistent_residuals(residuals, self.observations) + dependence(self.first, self.observations)
