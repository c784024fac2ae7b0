"""A prior that learns from the runs which kinds of term matter, by features φ of each term.

A coefficient's log-variance ℓ scatters about the level φ · θ, where φ are features of its term and the weights θ
are Gaussian. Expectation propagation averages over θ: each term's evidence becomes a Gaussian factor in its level.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core import Parameter
from glamkit.core.support.arrays import Array
from glamkit.core.support.linalg import inverse_root
from glamkit.estimators.coefficient_posterior import USUAL_SCATTER, CoefficientPosterior, weigh

# The prior mean and standard deviation of each weight, in units of log-variance. They were set on synthetic problems.
_LEVEL = {"location": (-3.0, 3.0), "scale": (-4.5, 1.5), "inverse-scale": (-4.5, 1.5), "shape": (-4.0, 1.5)}
_COSTS = (
    (-3.5, 1.5),  # each further interacting input
    (-3.0, 1.5),  # Σ log degree: algebraic decay
    (-0.3, 0.4),  # Σ (degree − 1): geometric decay
    (-0.5, 1.0),  # not being linear
)
_OWN_RELEVANCE = (0.0, 0.6)  # of an input to one predictor: it seldom departs far from the shared relevance
_OWN_DECAY = (0.0, 0.8)  # how much rougher than the others one input may be
_OWN_INTERACTION = (0.0, 2.0)  # in its place for a category, whose many products would else speak for all inputs
_SHARED_RELEVANCE_SD = 2.2  # inputs' effects commonly differ threefold
_FEW_INPUTS = 4  # beyond these, each input matters less on average
_RELEVANCE_SD_GROWTH = 0.8  # and they differ more, by this much for each factor e in their number

_MOST_RELEVANCE_SD = 5.0  # enough to switch an input off
_IMAGINED_INPUTS = 2  # they hold the spread of the relevance near its prior when there are few real ones

_SCATTER_SD = 1.5  # of the prior on the variance of ℓ about its level
_SCATTER_RANGE = (0.5, 15.0)  # the bins in ℓ resolve nothing narrower, and span nothing wider

_SWEEPS = 2  # the factors carry over from call to call, so they need not converge in one
_DAMPING = 0.7  # all factors move at once, and full steps would overshoot
_LEAST_CAVITY_SHARE = 1e-3  # of a level's precision that is left when its own factor is removed
_LEAST_VARIANCE_LEFT = 0.05  # one term may narrow its own level only so far


@attrs.frozen(eq=False)
class TermFeatures:
    """The first weights are the inputs' shared relevances; the rest belong to one predictor each.

    Attributes:
        varies: A flag for each input.
        contrasts: How many functions of degree 1 each input has.
        leading: Flags for the inputs that have weights of their own in each predictor.
    """

    parameters: Sequence[Parameter]
    varies: Array
    contrasts: Array
    leading: Array

    @property
    def relevance_sd(self) -> float:
        """That of the prior of the shared relevances."""
        return _SHARED_RELEVANCE_SD + _RELEVANCE_SD_GROWTH * self._crowding

    @property
    def _crowding(self) -> float:
        return float(np.log(max(self.varies.sum() / _FEW_INPUTS, 1)))

    def prior(self) -> Array:
        """The means and the standard deviations of θ."""
        # A category's contrasts share the variance that one term of another input has.
        priors = [(-np.log(count), self.relevance_sd) for count in self.contrasts]
        roughness = [_OWN_INTERACTION if count > 1 else _OWN_DECAY for count in self.contrasts[self.leading]]
        for parameter in self.parameters:
            mean, sd = _LEVEL[parameter.role]
            if parameter.role == "shape":
                mean += 2 * np.log(parameter.prior_sd)
            priors.append((mean - self._crowding, sd))
            priors += [*_COSTS, *[_OWN_RELEVANCE] * len(roughness), *roughness]
        return np.transpose(priors)

    def of(self, block: int, terms: Array) -> Array:
        """φ for terms of the predictor at position `block`. The other predictors' weights get 0."""
        holds, is_category = terms > 0, self.contrasts > 1
        degrees = np.where(is_category, holds, terms)
        log_degrees = np.log(np.maximum(degrees, 1).astype(float))
        count, degree = holds.sum(axis=1), degrees.sum(axis=1)
        roughness = np.where(is_category, holds & (count > 1)[:, None], log_degrees)
        costs = [count - 1, log_degrees.sum(axis=1), degree - count, degree > 1]
        own = np.column_stack([count > 0, *costs, holds[:, self.leading], roughness[:, self.leading]])
        by_predictor = np.zeros((len(terms), len(self.parameters), own.shape[1]))
        by_predictor[:, block] = own
        return np.hstack([holds, by_predictor.reshape(len(terms), len(self.parameters) * own.shape[1])])


@attrs.frozen(eq=False)
class _Gaussian:
    """A law of θ, with the covariance root rootᵀ."""

    mean: Array
    root: Array

    def of_levels(self, features: Array) -> tuple[Array, Array]:
        """The mean and variance of each level."""
        return features @ self.mean, np.sum((features @ self.root) ** 2, axis=1)


@attrs.frozen(eq=False)
class _Factors:
    """For each term but the constants: its features, and its factor exp(shift · level − ½ precision · level²)."""

    features: Array
    precision: Array
    shift: Array


@attrs.frozen(eq=False)
class TermPrior:
    """What is known of θ.

    Attributes:
        prior_mean, prior_sd: Of θ, whose weights are independent beforehand.
        posterior: The prior times the factors.
        factors: The evidence of the terms in the model.
        scatter: The variance of ℓ about its level.
    """

    features: TermFeatures
    prior_mean: Array
    prior_sd: Array
    posterior: _Gaussian
    factors: _Factors
    scatter: float

    @classmethod
    def of(cls, features: TermFeatures, terms: Sequence[Array]) -> "TermPrior":
        """The prior before any evidence, for a model of these terms."""
        mean, sd = features.prior()
        table = np.vstack([features.of(block, own[1:]) for block, own in enumerate(terms)])
        factors = _Factors(table, np.zeros(len(table)), np.zeros(len(table)))
        return cls(features, mean, sd, _Gaussian(mean, np.diag(sd)), factors, USUAL_SCATTER)

    def level(self, block: int, terms: Array) -> Array:
        """The expected ℓ of terms of the predictor at position `block`."""
        return self.features.of(block, terms) @ self.posterior.mean

    def level_variance(self, block: int, terms: Array) -> Array:
        """The variance of their ℓ."""
        return self.scatter + self.posterior.of_levels(self.features.of(block, terms))[1]

    def with_terms(self, terms: Sequence[Array], block: int, new: Array) -> "TermPrior":
        """The prior of a model of `terms` once `new` ones, with no evidence yet, follow those of one predictor."""
        end = sum(len(own) - 1 for own in terms[: block + 1])
        features = np.insert(self.factors.features, end, self.features.of(block, new), axis=0)
        precision = np.insert(self.factors.precision, end, np.zeros(len(new)))
        shift = np.insert(self.factors.shift, end, np.zeros(len(new)))
        return attrs.evolve(self, factors=_Factors(features, precision, shift))

    def learn(self, estimate: Array, noise: Array) -> tuple["TermPrior", CoefficientPosterior]:
        """The prior after it has seen each coefficient's estimate and its variance; and their posterior."""
        used = np.flatnonzero(self.factors.features.any(axis=0))  # the other weights keep their prior
        factors = attrs.evolve(self.factors, features=self.factors.features[:, used])
        theta = _Gaussian(self.posterior.mean[used], self.posterior.root[np.ix_(used, used)])
        for _ in range(_SWEEPS):
            level, variance = _cavity(theta, factors)
            coefficients = weigh(estimate, noise, level, variance + self.scatter)
            factors = _matched(factors, coefficients, level, variance)
            theta = _posterior(self.prior_mean[used], self.prior_sd[used], factors)

        posterior = _Gaussian(self.prior_mean.copy(), self.posterior.root.copy())
        posterior.mean[used] = theta.mean
        posterior.root[np.ix_(used, used)] = theta.root
        learned = attrs.evolve(
            self,
            prior_sd=_with_relevance_spread(self, posterior),
            posterior=posterior,
            factors=attrs.evolve(factors, features=self.factors.features),
            scatter=_next_scatter(self.scatter, coefficients),
        )
        return learned, coefficients


def _cavity(theta: _Gaussian, factors: _Factors) -> tuple[Array, Array]:
    """The mean and variance of each term's level without its own factor: what the other terms say of it."""
    level, variance = theta.of_levels(factors.features)
    variance = variance / np.maximum(1 - variance * factors.precision, _LEAST_CAVITY_SHARE)
    return level + variance * (factors.precision * level - factors.shift), variance


def _matched(factors: _Factors, posterior: CoefficientPosterior, level: Array, variance: Array) -> _Factors:
    """The factors moved towards those that give each level the mean and variance that its evidence does."""
    curvature = np.maximum(posterior.curvature, 0)
    gain = 1 / np.maximum(1 - variance * curvature, _LEAST_VARIANCE_LEFT)
    precision = gain * curvature
    shift = gain * (posterior.slope + curvature * level)
    return _Factors(
        factors.features,
        factors.precision + _DAMPING * (precision - factors.precision),
        factors.shift + _DAMPING * (shift - factors.shift),
    )


def _posterior(prior_mean: Array, prior_sd: Array, factors: _Factors) -> _Gaussian:
    """The prior times all the factors."""
    prior_precision = prior_sd**-2
    precision = (factors.features.T * factors.precision) @ factors.features + np.diag(prior_precision)
    shift = prior_precision * prior_mean + factors.shift @ factors.features
    root = inverse_root(precision)
    return _Gaussian(root @ (shift @ root), root)


def _next_scatter(scatter: float, posterior: CoefficientPosterior) -> float:
    """A damped step of Fisher scoring on the log evidence plus the scatter's own log prior."""
    gradient = np.sum(posterior.slope**2 - posterior.curvature) / 2 - (scatter - USUAL_SCATTER) / _SCATTER_SD**2
    information = np.sum(np.maximum(posterior.curvature, 0) ** 2) / 2 + _SCATTER_SD**-2
    return float(np.clip(scatter + _DAMPING * gradient / information, *_SCATTER_RANGE))


def _with_relevance_spread(prior: TermPrior, posterior: _Gaussian) -> Array:
    """MacKay's update of the shared relevances' spread: their squares, over how many the runs have determined."""
    varying, prior_sd = np.flatnonzero(prior.features.varies), prior.prior_sd
    variance_left = np.sum(posterior.root[varying] ** 2, axis=1) / prior_sd[varying] ** 2
    determined = max(np.sum(1 - variance_left), 0) + _IMAGINED_INPUTS
    squares = (
        np.sum((posterior.mean - prior.prior_mean)[varying] ** 2) + _IMAGINED_INPUTS * prior.features.relevance_sd**2
    )
    updated = prior_sd.copy()
    updated[varying] = min(np.sqrt(squares / determined), _MOST_RELEVANCE_SD)
    return updated
