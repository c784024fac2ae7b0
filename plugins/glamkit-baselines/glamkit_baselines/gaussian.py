"""The baselines that predict a normal law."""

from functools import partial
from numbers import Real
from typing import Any

import attrs
import numpy as np

import glamkit as gk
from glamkit.benchmarks import Oracle
from glamkit.core import Distribution, Simulator
from glamkit_baselines.model import Array, Baseline, Predictor, at_least_one, seed


def _normal(mean: Array, sd: Array) -> Distribution:
    return gk.families.NormalFamily().distribution(mean, sd)


@attrs.frozen
class HetGP(Baseline):
    """hetGPy's heteroskedastic Gaussian process with a Matérn 5/2 kernel, on the given design.

    The predicted variance is the noise's plus that of the estimated mean.
    """

    def _fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        return partial(predict_process, fitted_process(X, y))


def fitted_process(X: Array, y: Array) -> Any:
    """hetGPy's model of standardised runs."""
    from hetgpy import hetGP

    process = hetGP()
    # hetGPy writes into its default arguments, so that one fit would steer the next: pass fresh ones.
    with np.errstate(all="ignore"):
        process.mle(
            X,
            y,
            covtype="Matern5_2",
            known={},
            init={},
            noiseControl={"k_theta_g_bounds": (1, 100), "g_max": 100, "g_bounds": (1e-6, 1)},
            settings={"returnKi": True, "factr": 1e9, "ignore_MLE_divide_invalid": True, "trace": -1},
        )
    return process


def predict_process(process: Any, X: Array, mean: float, sd: float) -> Distribution:
    """Its laws, in the user's units."""
    at = process.predict(X)
    variance = np.maximum(np.ravel(at["sd2"]), 0) + np.ravel(at["nugs"])
    return _normal(mean + sd * np.ravel(at["mean"]), sd * np.sqrt(variance))


@attrs.frozen(kw_only=True)
class NGBoost(Baseline):
    """NGBoost with a normal law and the library's defaults, stopped early on a held-out fifth of the runs.

    Attributes:
        patience: The rounds without a better held-out score after which boosting stops. The best round is used.
        learning_rate: The step of each of at most 500 rounds.
    """

    patience: int = attrs.field(default=50, validator=at_least_one)
    learning_rate: float = attrs.field(default=0.01)

    @learning_rate.validator
    def _check_rate(self, _: Any, value: Any) -> None:
        if not isinstance(value, Real) or not 0 < float(value) <= 1:
            raise gk.ComponentError(f"NGBoost: learning_rate must be above 0 and at most 1, not {value!r}.")

    def _fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        from ngboost import NGBRegressor

        held_out = rng.permutation(len(y)) < len(y) // 5
        booster = NGBRegressor(learning_rate=self.learning_rate, verbose=False, random_state=seed(rng))
        # Given to the constructor instead, early stopping prints a line whatever `verbose` is.
        booster.fit(X[~held_out], y[~held_out], X[held_out], y[held_out], early_stopping_rounds=self.patience)
        return partial(_predict_booster, booster)


def _predict_booster(booster: Any, X: Array, mean: float, sd: float) -> Distribution:
    at = booster.pred_dist(X, max_iter=booster.best_val_loss_itr + 1).params
    return _normal(mean + sd * at["loc"], sd * at["scale"])


@attrs.frozen
class OracleNormal(Oracle):
    """The normal law with the simulator's true mean and variance: what a perfect Gaussian emulator would give."""

    def knowing(self, simulator: Simulator) -> "_TrueMoments":
        return _TrueMoments(simulator)


@attrs.frozen
class _TrueMoments:
    simulator: Simulator

    def predict(self, X: Any) -> Distribution:
        truth = self.simulator.reference(X)
        return _normal(truth.mean(), truth.std())
