"""The checks of a method for curves. It may be slow, so they share a few small fits."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from glamkit.core.fitting.curve_method import CurveMethod, CurveModel, CurveRuns
from glamkit.core.fitting.measurements import Measurements
from glamkit.core.fitting.particles import Particles
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.curves.runs import Curves, read_series
from glamkit.io.models.owned import CURVE_METHODS
from glamkit.noise import Normal
from glamkit.testing.suite import Finding, Suite, close, require, require_shape, require_type

_RUNS, _SAMPLES = 150, 400
_TIMES = {"level": np.arange(1.0, 7), "total": np.array([2.0, 4, 6])}  # unlike, so that a mix-up of the series shows
_POINTS = np.array([[12.0], [15.0], [18.0]])
_SD = 4.0  # of a run's own slope
_OBSERVED_SLOPE, _MEASUREMENT_SD = 48.0, 2.0  # that slope is likeliest at the middle point, but not usual there
_ROUNDING = 1e-6  # a loaded model may sum in another order, in single precision


def _series() -> list[CurveRuns]:
    """Two straight lines far from the unit scale, which share a slope that is random about the input."""
    rng = np.random.default_rng(0)
    X = rng.uniform(10, 20, (_RUNS, 1))
    slopes = rng.normal(3 * X, _SD)
    curves = {
        name: Curves(500 + slopes * own + rng.normal(0, 0.3, (_RUNS, len(own))), own) for name, own in _TIMES.items()
    }
    return read_series(X, curves, {}, crashed=None)


class CurveMethodSuite(Suite):
    """A method is tried on two series of one run, whose times differ."""

    contract = CurveMethod
    on_error = "`fit` takes a list of `CurveRuns`, a generator and an executor, and returns a `CurveModel`."
    component: CurveMethod

    @cached_property
    def model(self) -> CurveModel:
        return self._fit()

    @cached_property
    def slopes(self) -> Array:
        """Those of the sampled curves, of shape (series, samples, points)."""
        ends = [own[..., -1] for own in _sampled(self.model)]
        return np.array([(end - 500) / times[-1] for end, times in zip(ends, _TIMES.values(), strict=True)])

    def _fit(self) -> CurveModel:
        model = self.component.fit(_series(), np.random.default_rng(0), None)
        require_type(model, CurveModel, "`fit`")
        return model

    def exercise(self) -> Array:
        return np.concatenate(_sampled(self._fit()), axis=-1)

    def check_samples(self) -> None:
        """`sample` gives a finite array of shape (size, n, T) for each series, in the order of the fit."""
        require(np.isfinite(self.slopes), "some of its samples are not finite")

    def check_near_truth(self) -> None:
        """Runs, points and samples are all in the user's units, and each point gets curves of its own."""
        error = np.abs(self.slopes.mean(axis=1) - 3 * _POINTS[:, 0]).mean() / _SD
        require(error < 1, f"on straight lines, its means are off by {error:.2g} standard deviations")
        ratio = np.median(self.slopes.std(axis=1)) / _SD
        require(1 / 3 < ratio < 3, f"its samples spread {ratio:.2g} times as widely as the runs")

    def check_series_together(self) -> None:
        """Sample the series of a run together. If the method cannot, skip this check; a fit will warn its users."""
        first, second = (self.slopes - self.slopes.mean(axis=1, keepdims=True)).reshape(2, -1)
        correlation = np.corrcoef(first, second)[0, 1]
        require(correlation > 0.5, f"two series that move as one are sampled with a correlation of {correlation:.2f}")

    def check_following(self) -> None:
        """`follow` weighs each particle by the likelihood of what was measured, and `carry_on` keeps the run's past."""
        times, rng = _TIMES["level"], np.random.default_rng(0)
        past, noise = 500 + _OBSERVED_SLOPE * times[:2], Normal(_MEASUREMENT_SD)
        measured = [
            Measurements(observed, own, noise, {"sd": np.full((1, 1), noise.sd)}, np.zeros(1), np.zeros(len(own), bool))
            for observed, own in zip((past, np.full(1, np.nan)), _TIMES.values(), strict=True)
        ]
        particles = Particles(len(_POINTS), _SAMPLES, None, len(past))
        curves = self.model.follow(_POINTS.copy(), measured, particles, rng)
        points = _POINTS[particles.ancestors]
        levels = self.model.carry_on(points, curves, [len(own) for own in measured], points, rng)[0]
        require(close(levels[:, : len(past)], curves[0][:, : len(past)], _ROUNDING), "`carry_on` changes the past")
        logs = particles.by_point(rng)[0]
        require(logs.argmax() == 1, "the likelihood is not greatest at the input that gave the observations")
        weights = special.softmax(particles.log_weights) * (particles.ancestors == 1)
        slope = np.average(levels[:, -1] - 500, weights=weights) / times[-1]
        require(abs(slope - _OBSERVED_SLOPE) < _SD / 2, f"it forecasts a slope of {slope:.1f} for {_OBSERVED_SLOPE}")

    def check_saving(self) -> None:
        """Name your model's class in `model_class`. Its `from_arrays` must undo its `to_arrays` exactly."""
        if not CURVE_METHODS.is_offered(self.component, self.model):
            return
        try:
            loaded = CURVE_METHODS.round_trip(self.component, self.model, _series())
        except ComponentError as error:
            raise Finding(str(error).rstrip(".")) from None
        before, after = (np.concatenate(_sampled(model), axis=-1) for model in (self.model, loaded))
        require(close(before, after, _ROUNDING), "loading changes its samples")


def _sampled(model: CurveModel) -> Sequence[Array]:
    sampled = model.sample(_POINTS.copy(), _SAMPLES, np.random.default_rng(0))
    require(len(sampled) == len(_TIMES), f"`sample` gave {len(sampled)} arrays for {len(_TIMES)} series")
    for own, (name, times) in zip(sampled, _TIMES.items(), strict=True):
        require_shape(own, (_SAMPLES, len(_POINTS), len(times)), f"the sample of the series {name!r}")
    return sampled
