"""The family: its parameters, its laws and their derivatives."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

import glamkit as gk
from glamkit.core import Family, Mixture, Parameter
from glamkit.families import GLDFamily
from glamkit_mixture.estimator import TiedShrinkage
from glamkit_mixture.information import proxy_scores
from glamkit_mixture.initializer import MixtureStart
from glamkit_mixture.layout import LEFT, LOCATION, ODDS, RIGHT, SCALE, Array, position

_MIN_SHAPE = -0.3  # as for the single GLD: three moments stay finite
_START_TAIL = 0.8
_SATURATED = 3.0
_RUNS_AT_ONCE = 1024


def _between(lowest: float, highest: float, kind: type = Real) -> Callable[[Any, Any, Any], None]:
    def validate(family: Any, field: Any, value: Any) -> None:
        if not (isinstance(value, kind) and lowest <= value <= highest):  # type: ignore[operator]
            noun = "a whole number" if kind is Integral else "a number"
            raise gk.ComponentError(
                f"GLDMixture: {field.name} must be {noun} from {lowest:g} to {highest:g}, not {value!r}."
            )

    return validate


@attrs.frozen(kw_only=True)
class GLDMixture(Family):
    """Y ~ Σ wⱼ GLD(λ1ⱼ, λ2ⱼ, λ3ⱼ, λ4ⱼ), whose weights, locations and scales depend on the inputs.

    A prediction is a `glamkit.core.Mixture`, whose `weights` and `components` hold the wⱼ and the GLDs.

    Attributes:
        components: The most components. Those that the runs do not call for are copies of the first.
        max_shape: The greatest λ3 and λ4. At 0.05 a tail ends 7 to 12 standard deviations
            out, and at 0 it never ends. Greater values allow shorter tails, which new runs may fall beyond.
        max_scale_ratio: How many times narrower or wider than the first a component may be. The
            bound keeps a component from collapsing onto a few runs.
    """

    components: int = attrs.field(default=2, validator=_between(1, 6, Integral))
    max_shape: float = attrs.field(default=0.05, validator=_between(0, 0.2))
    max_scale_ratio: float = attrs.field(default=10.0, validator=_between(1.1, 1e6))

    @property
    def parameters(self) -> Sequence[Parameter]:
        parameters = []
        for j in range(1, self.components + 1):
            scale = Parameter("inverse_scale", "inverse-scale") if j == 1 else Parameter(f"ratio{j}", link="logit")
            tails = [Parameter(f"{side}{j}", link="logit", degree=0, prior_sd=1.5) for side in ("left", "right")]
            odds = [Parameter(f"log_odds{j}", prior_sd=3.0)] if j > 1 else []
            parameters += [Parameter(f"location{j}", "location"), scale, *tails, *odds]
        return tuple(parameters)

    def preferred_parts(self) -> Mapping[str, Any]:
        return {"initializer": MixtureStart(), "estimator": TiedShrinkage()}

    def distribution(self, *parameters: Array) -> Mixture:
        values = np.array(np.broadcast_arrays(*parameters), float)
        laws = []
        for j in range(self.components):
            location, ratio, left, right = values[position(j, LOCATION) : position(j, ODDS)]
            l2 = values[SCALE] * (self.max_scale_ratio ** (1 - 2 * ratio) if j else 1)
            laws.append(gk.GLD(location, l2, self._shape(left), self._shape(right)))
        return Mixture(laws, np.exp(self._log_weights(values)))

    def start(self, mean: Array, variance: Array) -> Sequence[ArrayLike]:
        # Equal components would be a saddle point, so a quarter of the variance goes into setting them apart.
        offsets = np.arange(self.components) - (self.components - 1) / 2
        offsets /= 2 * offsets.std() or 1
        shape = self._shape(np.array(_START_TAIL))
        l2 = gk.GLD(0, 1, shape, shape).std() / np.sqrt(variance * (1 - offsets.var()))
        values: list[ArrayLike] = []
        for j, offset in enumerate(offsets):
            location = mean + offset * np.sqrt(variance)
            values += [location, 0.5, _START_TAIL, _START_TAIL, 0.0] if j else [location, l2, _START_TAIL, _START_TAIL]
        return values

    def derivatives(self, y: Array, predictors: Array) -> tuple[Array, Array, Array]:
        # With hⱼ = log wⱼ + log fⱼ and the shares rⱼ = exp(hⱼ) / f, the gradient of log f is the
        # mean of hⱼ′ under the shares, and its Hessian is the mean of hⱼ″ plus the covariance of hⱼ′.
        own, slopes, bends = self._components(predictors)
        log_weights = self._log_weights(predictors)
        densities, scores, curvatures = zip(*(GLDFamily().derivatives(y, each) for each in own), strict=True)
        joint = log_weights + np.array(densities)
        value = np.logaddexp.reduce(joint)
        inside = value > -np.inf
        shares, weights = np.exp(joint - np.where(inside, value, 0)), np.exp(log_weights)

        gradients = np.array([self._lifted(j, scores[j], slopes[j], weights) for j in range(self.components)])
        gradient = np.einsum("jn,jan->an", shares, gradients)
        centred = (gradients - gradient) * np.sqrt(shares)[:, None]
        hessian = np.einsum("jan,jbn->abn", centred, centred)
        for j, share in enumerate(shares):
            at = np.arange(position(j, LOCATION), position(j, ODDS))
            mixed = share * curvatures[j] * slopes[j]
            hessian[np.ix_(at, at)] += mixed * slopes[j][:, None]
            hessian[at, at] += share * scores[j] * bends[j]
            if j:  # the first component's scale carries the others'
                hessian[SCALE, at] += mixed[SCALE]
                hessian[at, SCALE] += mixed[SCALE]
                hessian[SCALE, SCALE] += share * curvatures[j][SCALE, SCALE]
        odds = self._odds
        hessian[np.ix_(odds, odds)] += inside * weights[1:] * (weights[1:, None] - np.eye(len(odds))[:, :, None])
        return value, gradient, hessian

    def information(self, predictors: Array) -> Array:
        """That of a mixture of logistic laws with the components' quartiles, which needs no root finding."""
        blocks = range(0, predictors.shape[1], _RUNS_AT_ONCE)
        return np.concatenate([self._information(predictors[:, i : i + _RUNS_AT_ONCE]) for i in blocks], axis=-1)

    def _information(self, predictors: Array) -> Array:
        own = self._components(predictors)[0]
        # At its bound a tail or ratio has no information, and an estimator's steps in it would run away.
        slopes = self._components(np.clip(predictors, -_SATURATED, _SATURATED))[1]
        log_weights = self._log_weights(predictors)
        scores, shares, masses = proxy_scores(own, log_weights)
        weights = np.exp(log_weights)[:, None]
        total = sum(share * self._lifted(j, scores[j], slopes[j][:, None], weights) for j, share in enumerate(shares))
        by_run = np.ascontiguousarray((total * np.sqrt(masses)).transpose(2, 0, 1))
        return (by_run @ by_run.transpose(0, 2, 1)).transpose(1, 2, 0)

    @property
    def _odds(self) -> Array:
        return np.array([position(j, ODDS) for j in range(1, self.components)], int)

    def _shape(self, tail: Array) -> Array:
        return _MIN_SHAPE + (self.max_shape - _MIN_SHAPE) * tail

    def _log_weights(self, predictors: Array) -> Array:
        odds = np.concatenate([np.zeros_like(predictors[:1]), predictors[self._odds]])
        return odds - np.logaddexp.reduce(odds)

    def _components(self, predictors: Array) -> tuple[Array, Array, Array]:
        """Each component's (λ1, log λ2, λ3, λ4), and their first and second derivatives in its own predictors."""
        given = np.array([predictors[position(j, LOCATION) : position(j, ODDS)] for j in range(self.components)])
        reach, share = np.log(self.max_scale_ratio), special.expit(given)
        own, slopes, bends = given.copy(), np.ones_like(given), np.zeros_like(given)
        own[1:, SCALE] = predictors[SCALE] + reach * (1 - 2 * share[1:, SCALE])
        own[:, LEFT:] = self._shape(share[:, LEFT:])
        for at, span in ((np.s_[1:, SCALE], -2 * reach), (np.s_[:, LEFT : RIGHT + 1], self.max_shape - _MIN_SHAPE)):
            slopes[at] = span * share[at] * (1 - share[at])
            bends[at] = slopes[at] * (1 - 2 * share[at])
        return own, slopes, bends

    def _lifted(self, j: int, score: Array, slopes: Array, weights: Array) -> Array:
        """The gradient of log wⱼ + log fⱼ in all the predictors, for that of log fⱼ in (λ1, log λ2, λ3, λ4)."""
        gradient = np.zeros((5 * self.components - 1, *score.shape[1:]))
        gradient[position(j, LOCATION) : position(j, ODDS)] = score * slopes
        gradient[self._odds] = -weights[1:]
        if j:
            gradient[SCALE] = score[SCALE]
            gradient[position(j, ODDS)] += 1
        return gradient
