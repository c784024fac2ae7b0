"""Many terms, each shrunk by the evidence for it."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, blocks, stacked
from glamkit.core.fitting.contracts import Estimate, Estimator, Optimizer
from glamkit.core.fitting.data import Data, count_sites, stride_for
from glamkit.core.fitting.family import Family, has_role
from glamkit.core.fitting.likelihood import Likelihood, Penalty
from glamkit.core.support.arrays import Array, are_counts
from glamkit.core.support.limits import MAX_TERMS
from glamkit.core.support.linalg import inverse_root
from glamkit.core.support.settings import between
from glamkit.estimators.candidates import first_terms, further_terms
from glamkit.estimators.descent import descend
from glamkit.estimators.robust_start import best_tails, without_gross_outliers
from glamkit.estimators.scale_correction import absorbed, anchored, leverages, pull
from glamkit.estimators.term_prior import TermPrior, weigh

_EXTREME = 60.0  # the squared size of a score, in its own standard deviations, that few ordinary runs reach
_VAGUE = 1e-2  # the prior precision of a constant location or scale
_PRIOR_DOUBT = 2.5  # on prior variances in the covariance: they were learned from the same runs, and terms are cut off


@attrs.frozen(kw_only=True)
class Shrinkage(Estimator):
    """The posterior mode under a Gaussian prior whose variances are learned from the runs.

    It adds terms to those of the start, corrects the scale for the degrees of freedom that the
    location uses, and limits the pull of gross outliers.

    Attributes:
        rounds: The most alternations between the prior and the coefficients.
        max_terms: The number of terms beyond which a location's expansion stops growing.
    """

    rounds: int = attrs.field(default=15, validator=between(1, 1000, whole=True))
    max_terms: int = attrs.field(default=500, validator=between(1, MAX_TERMS, whole=True))

    def estimate(
        self, data: Data, family: Family, start: Sequence[Expansion], optimizer: Optimizer, rng: np.random.Generator
    ) -> Estimate:
        fit = _Fit(without_gross_outliers(data, family, start), family, start)
        for index in range(self.rounds):
            gain = fit.alternate(is_first=index == 0)
            # A second look at the frontier waits for the prior to have judged the last newcomers.
            grown = 0 < index < self.rounds - 3 and (index % 2 == 1 or gain < 0.5) and fit.grow(self.max_terms)
            if not grown and index >= 2 and gain < (0.05 if index < self.rounds // 2 else 0.5):
                break
        optimum = optimizer.minimize(anchored(fit.likelihood, fit.x, fit.penalty), fit.x, rng)
        expansions = fit.likelihood.expansions(optimum.x)
        return Estimate(expansions, [optimum], penalty=fit.penalty, covariance=fit.covariance(optimum.x))


def _with_extremes(expected: Array, scores: Array) -> Array:
    """Each run's expected information, plus its score's square where that is extreme.

    One run near the end of its support pulls hard, but only over a short way. Without the curvature
    that goes with the pull, it would pass for strong evidence.
    """
    size = np.sum(scores**2 / np.maximum(np.einsum("iin->in", expected), 1e-100), axis=0)
    return expected + (1 - _EXTREME / np.maximum(size, _EXTREME)) * scores[:, None] * scores


class _Fit:
    """The terms, the coefficients x and their prior, as they stand."""

    def __init__(self, data: Data, family: Family, start: Sequence[Expansion]) -> None:
        self._data, self._family = data, family
        self._terms = [first_terms(data, p, e.terms) for p, e in zip(family.parameters, start, strict=True)]
        self._prior = TermPrior(family.parameters, data.input_degrees > 0)
        for block, terms in reversed(list(enumerate(self._terms))):
            self._prior.insert(0, block, terms[1:])
        x = stacked([expansion.on(terms) for expansion, terms in zip(start, self._terms, strict=True)])

        self._is_shape = has_role(family, "shape")
        self._shape_sd = np.array([p.prior_sd for p in family.parameters])[self._is_shape]
        levels = np.concatenate([self._prior.level(block, terms) for block, terms in enumerate(self._terms)])
        self._precision = 1 / (np.exp(levels) + x**2)
        self._precision[self._constants] = _VAGUE
        self._precision[self._shapes] = self._shape_sd**-2
        self._cautious_precision, self._kept = self._precision, np.ones(len(x))
        self._centre, self._pull, heavier = np.zeros((3, len(x)))
        self._centre[self._constants] = x[self._constants]
        self._overdispersion = 1.0
        self._stride = stride_for(data)

        self.likelihood = Likelihood(data, family, self._terms, self.penalty)
        heavier[self._shapes] = -self._shape_sd
        self.x = best_tails(self.likelihood, x, heavier)

    @property
    def _constants(self) -> Array:
        return np.array([at.start for at in blocks(self._terms)])

    @property
    def _shapes(self) -> Array:
        return self._constants[self._is_shape]

    @property
    def penalty(self) -> Penalty:
        """The prior, with the scale's correction as a shift of its centre."""
        precision = self._overdispersion * self._precision
        return Penalty(self._centre + self._pull / precision, np.diag(precision))

    def covariance(self, x: Array) -> Array:
        """That of the posterior, which is wider than the penalty's where a term may or may not matter."""
        prior = np.diag(self._cautious_precision / _PRIOR_DOUBT)
        root = inverse_root(self.likelihood.information(x) / self._overdispersion + prior)
        return root @ root.T

    def alternate(self, is_first: bool) -> float:
        """Update the prior in the Gaussian approximation at x, then move x. Gives the gain in log posterior."""
        likelihood = self.likelihood
        expected, scores = self._family.information(likelihood.predictors(self.x)), likelihood._scores(self.x)
        information = likelihood._assemble(expected if is_first else _with_extremes(expected, scores), self._stride)
        root = inverse_root(information / self._overdispersion + np.diag(self._precision))

        leverage = leverages(likelihood, expected, root @ root.T, self._stride)
        if not is_first:
            self._overdispersion = self._site_overdispersion(expected, scores, leverage)
        self._pull = pull(likelihood, expected, absorbed(self._data, leverage))

        tempered = information / self._overdispersion
        force = (likelihood._project(scores) + self._pull) / self._overdispersion
        target = tempered @ (self.x - self._centre) + force
        for damping in (1.0 if is_first else 0.8, 0.8):
            self._learn(root, target, damping)
            root = inverse_root(tempered + np.diag(self._precision))
        self.likelihood = likelihood._with_penalty(self.penalty)
        self.x, gain = descend(self.likelihood, self.x, information, root / np.sqrt(self._overdispersion))
        return gain / self._overdispersion

    def _learn(self, root: Array, target: Array, damping: float) -> None:
        """Estimate each coefficient with its own prior left out, and let the priors answer to that."""
        mean, variance = root @ (target @ root), np.einsum("ij,ij->i", root, root)
        from_data = np.maximum(1 - self._precision * variance, 1e-9)
        estimate, noise = mean / from_data, variance / from_data
        varying, shapes = np.delete(np.arange(len(mean)), self._constants), self._shapes
        precision, self._cautious_precision = self._precision.copy(), self._precision.copy()
        for at, verdict in (
            (varying, self._prior.learn(estimate[varying], noise[varying])),
            (shapes, weigh(estimate[shapes], noise[shapes], 2 * np.log(self._shape_sd) - 1)),
        ):
            precision[at], self._cautious_precision[at] = verdict.precision, verdict.cautious_precision
            self._kept[at] = verdict.kept
        self._precision = self._precision * (precision / self._precision) ** damping

    def _site_overdispersion(self, expected: Array, scores: Array, leverage: Array) -> float:
        """How many replications count as one run, where they share the expansion's lack of fit."""
        data = self._data
        # Terms that can reach every site leave no lack of fit, as with inputs of a few levels.
        if count_sites(data) == len(data.y) or count_sites(data) <= max(map(len, self._terms)):
            return 1.0
        block = has_role(self._family, "location").argmax()  # the first location, or else the first parameter
        standard = scores[block] / np.sqrt(np.maximum(expected[block, block], 1e-300))
        counts = np.bincount(data.sites, data.weights)
        between = np.sum(np.bincount(data.sites, data.weights * standard) ** 2 / counts)
        left = max(count_sites(data) - float(data.weights @ leverage) / self._overdispersion, 1.0)
        # Whole weights count runs that happened to tie; others scale the variance of the site's sum.
        relative = 1.0 if are_counts(data.weights) else np.average(data.weights, weights=data.weights)
        per_run = np.average(standard**2, weights=data.weights) * relative
        # Less one standard error, so that chance does not temper a model that fits.
        ratio = between / left / per_run / (1 + np.sqrt(2 / left))
        return float(np.clip(ratio, 1, counts.mean() + 1))

    def grow(self, max_terms: int) -> bool:
        """Add the terms that the prior expects to matter; False if there are none."""
        expected = self._family.information(self.likelihood.predictors(self.x))
        scores = self.likelihood._scores(self.x)
        size = len(self.x)
        for block, parameter in enumerate(self._family.parameters):
            at = blocks(self._terms)[block]
            sums = self._data._site_sums(np.array([scores[block], expected[block, block]])) / self._overdispersion
            terms, precision = further_terms(
                self._data, parameter.role, block, self._terms[block], self._kept[at], self._prior, sums, max_terms
            )
            self._terms[block] = np.concatenate([self._terms[block], terms])
            self._prior.insert(at.stop - block - 1, block, terms)
            end = [at.stop] * len(terms)
            self.x, self._centre, self._pull, self._kept = (
                np.insert(values, end, 0.0) for values in (self.x, self._centre, self._pull, self._kept)
            )
            self._precision, self._cautious_precision = (
                np.insert(values, end, precision) for values in (self._precision, self._cautious_precision)
            )
        if len(self.x) > size:
            del self.likelihood  # its matrices are large
            self.likelihood = Likelihood(self._data, self._family, self._terms, self.penalty)
        return len(self.x) > size
