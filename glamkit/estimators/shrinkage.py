"""Many terms, each shrunk by the evidence for it. "The alternation" in docs/method.md numbers the steps."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core import Data, Estimate, Estimator, Expansion, Family, Likelihood, Optimizer
from glamkit.core.expansions.expansion import blocks, constant_positions, stacked
from glamkit.core.fitting.data import contrast_counts, stride_for
from glamkit.core.fitting.family import has_role
from glamkit.core.fitting.likelihood import Penalty
from glamkit.core.support.arrays import Array
from glamkit.core.support.limits import MAX_TERMS
from glamkit.core.support.linalg import inverse_root
from glamkit.core.support.settings import between
from glamkit.estimators.candidates import best_tails, first_terms, further_terms, leading_inputs, without_gross_outliers
from glamkit.estimators.coefficient_posterior import weigh
from glamkit.estimators.coefficient_priors import CoefficientPriors, Posteriors, constant_shape_levels
from glamkit.estimators.descent import descend
from glamkit.estimators.overdispersion import (
    cautious_overdispersion,
    group_overdispersion,
    of_location,
    site_overdispersion,
    tempered,
)
from glamkit.estimators.scale_correction import absorbed, anchored, leverages, pull
from glamkit.estimators.term_prior import TermFeatures, TermPrior

_SETTLED = 0.05  # a gain in log posterior that is far inside the coefficients' standard errors
_NEARLY_SETTLED = 0.5  # good enough once half the rounds are spent, and to look for further terms
_FEWEST_ROUNDS = 3  # the prior needs as many to forget its start
_ROUNDS_TO_JUDGE = 3  # no term is added in the last ones, since the prior could not judge it
_SWEEPS = 2  # of steps 2 to 4, which are cheap beside step 1
_DAMPING = 0.8  # correlated coefficients all answer to the same evidence, so full steps overshoot
_EXTREME = 60.0  # the squared size of a score, in its own standard deviations, that few ordinary runs reach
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
        state = _first_state(without_gross_outliers(data, family, start), family, start)
        for index in range(self.rounds):
            state, gain = _alternate(state, is_first=index == 0)
            size = len(state.x)
            if self._is_time_to_grow(index, gain):
                state = _grow(state, self.max_terms)
            if len(state.x) == size and self._has_settled(index, gain):
                break
        optimum = optimizer.minimize(anchored(state.likelihood, state.x, state.penalty), state.x, rng)
        expansions = state.likelihood.expansions(optimum.x)
        covariance, overdispersion = _covariance(state, optimum.x), of_location(state.likelihood, state.overdispersion)
        return Estimate(
            expansions, [optimum], penalty=state.penalty, covariance=covariance, overdispersion=overdispersion
        )

    def warm_started(self, rounds: int) -> "Shrinkage":
        return attrs.evolve(self, rounds=min(rounds, self.rounds))

    def _is_time_to_grow(self, index: int, gain: float) -> bool:
        """Every other round, so that the prior has judged the last newcomers; or at once if little moves."""
        return 0 < index < self.rounds - _ROUNDS_TO_JUDGE and (index % 2 == 1 or gain < _NEARLY_SETTLED)

    def _has_settled(self, index: int, gain: float) -> bool:
        return index + 1 >= _FEWEST_ROUNDS and gain < (_SETTLED if index < self.rounds // 2 else _NEARLY_SETTLED)


@attrs.frozen(eq=False)
class _State:
    """A fit between two rounds.

    Attributes:
        likelihood: That of the present terms.
        x: Their stacked coefficients.
        priors: Each coefficient's Gaussian prior.
        term_prior: What has been learned of the kinds of term that matter.
        overdispersion: How many runs count as one; with groups, for each coefficient.
    """

    likelihood: Likelihood
    x: Array
    priors: CoefficientPriors
    term_prior: TermPrior
    overdispersion: float | Array

    @property
    def penalty(self) -> Penalty:
        return self.priors.penalty(self.overdispersion)


@attrs.frozen(eq=False)
class _Quadratic:
    """The tempered log-likelihood near x, as target · d − ½ dᵀ information d in d = x − the priors' centre."""

    information: Array
    target: Array

    def posterior_root(self, priors: CoefficientPriors) -> Array:
        """R with R Rᵀ = the posterior's covariance."""
        return inverse_root(self.information + np.diag(priors.precision))


def _first_state(data: Data, family: Family, start: Sequence[Expansion]) -> _State:
    """The start on a generous set of terms, under a prior that has learned nothing yet."""
    leading = leading_inputs(data, family, start)
    terms = [
        first_terms(data, parameter, own.terms, leading)
        for parameter, own in zip(family.parameters, start, strict=True)
    ]
    x = stacked([own.on(block) for own, block in zip(start, terms, strict=True)])
    term_prior = TermPrior.of(
        TermFeatures(family.parameters, data.input_degrees > 0, contrast_counts(data), leading), terms
    )
    priors = CoefficientPriors.at_start(family, terms, x, term_prior)
    likelihood = Likelihood(data, family, terms, priors.penalty(1.0))
    return _State(likelihood, best_tails(likelihood, x), priors, term_prior, cautious_overdispersion(likelihood))


def _alternate(state: _State, is_first: bool) -> tuple[_State, float]:
    """One round: update the priors in the Gaussian approximation at x, then move x. Also gives the gain."""
    likelihood, x = state.likelihood, state.x
    stride = stride_for(likelihood.data)

    # Step 1. The scores at the start say more of the start than of the runs, so the first round trusts them less.
    expected, scores = likelihood.run_information(x), likelihood.run_scores(x)
    information = likelihood.regressors.hessian(expected if is_first else _with_extremes(expected, scores), stride)
    root = inverse_root(tempered(information, state.overdispersion) + np.diag(state.priors.precision))
    leverage = leverages(likelihood, expected, root @ root.T, stride)
    overdispersion = state.overdispersion
    if not is_first and likelihood.data.groups is not None:
        overdispersion = group_overdispersion(likelihood, expected, scores, root)
    elif not is_first:
        overdispersion = site_overdispersion(likelihood, expected, scores, leverage / overdispersion)
    priors = attrs.evolve(state.priors, pull=pull(likelihood, expected, absorbed(likelihood.data, leverage)))
    gradient = likelihood.regressors.gradient(scores) + priors.pull
    curvature = tempered(information, overdispersion)
    quadratic = _Quadratic(curvature, curvature @ (x - priors.centre) + gradient / overdispersion)

    term_prior = state.term_prior
    for sweep in range(_SWEEPS):
        estimate, noise = _without_own_priors(root, quadratic.target, priors.precision)  # step 2
        term_prior, posterior = _judge(likelihood, term_prior, estimate, noise)  # step 3
        priors = priors.answering(posterior, damping=1.0 if is_first and sweep == 0 else _DAMPING)  # step 4
        root = quadratic.posterior_root(priors)

    likelihood = likelihood.with_penalty(priors.penalty(overdispersion))
    x, gain = descend(likelihood, x, information, (root.T / np.sqrt(overdispersion)).T)  # step 5
    return _State(likelihood, x, priors, term_prior, overdispersion), gain / of_location(likelihood, overdispersion)


def _with_extremes(expected: Array, scores: Array) -> Array:
    """Each run's expected information, plus its score's square where that is extreme.

    One run near the end of its support pulls hard, but only over a short way. Without the curvature
    that goes with the pull, it would pass for strong evidence.
    """
    variances = np.maximum(np.einsum("iin->in", expected), 1e-100)  # a square over this cannot overflow
    size = np.sum(scores**2 / variances, axis=0)
    excess = 1 - _EXTREME / np.maximum(size, _EXTREME)
    return expected + excess * scores[:, None] * scores


def _without_own_priors(root: Array, target: Array, precision: Array) -> tuple[Array, Array]:
    """Each coefficient's estimate r and its variance v, under the priors of all the others."""
    mean = root @ (target @ root)
    variance = np.einsum("ij,ij->i", root, root)
    share_from_runs = np.maximum(1 - precision * variance, 1e-9)  # any less is rounding
    return mean / share_from_runs, variance / share_from_runs


def _judge(
    likelihood: Likelihood, term_prior: TermPrior, estimate: Array, noise: Array
) -> tuple[TermPrior, Posteriors]:
    """The term prior after it has seen the estimates; and its posteriors, with the positions that they are for."""
    constants = constant_positions(likelihood.regressors.terms)
    varying = np.delete(np.arange(len(estimate)), constants)
    shapes = constants[has_role(likelihood.family, "shape")]
    term_prior, on_terms = term_prior.learn(estimate[varying], noise[varying])
    on_shapes = weigh(estimate[shapes], noise[shapes], constant_shape_levels(likelihood.family))
    return term_prior, [(varying, on_terms), (shapes, on_shapes)]


def _grow(state: _State, max_terms: int) -> _State:
    """Step 6: add the terms that the prior expects to matter, with coefficients of 0."""
    data, family = state.likelihood.data, state.likelihood.family
    expected, scores = state.likelihood.run_information(state.x), state.likelihood.run_scores(state.x)
    terms, x = list(state.likelihood.regressors.terms), state.x
    priors, term_prior, overdispersion = state.priors, state.term_prior, state.overdispersion
    for block, parameter in enumerate(family.parameters):
        at = blocks(terms)[block]
        evidence = data.totals(np.array([scores[block], expected[block, block]])) / np.min(overdispersion)
        new, precision = further_terms(
            data, parameter.role, block, terms[block], priors.kept[at], term_prior, evidence, max_terms
        )
        term_prior = term_prior.with_terms(terms, block, new)
        priors = priors.with_further(at.stop, precision)
        x = np.insert(x, at.stop, np.zeros(len(new)))
        if isinstance(overdispersion, np.ndarray):
            overdispersion = np.insert(overdispersion, at.stop, np.full(len(new), overdispersion[at].max()))
        terms[block] = np.concatenate([terms[block], new])
    if len(x) == len(state.x):
        return state
    likelihood = Likelihood(data, family, terms, priors.penalty(overdispersion))
    return _State(likelihood, x, priors, term_prior, overdispersion)


def _covariance(state: _State, x: Array) -> Array:
    """That of the posterior, which is wider than the penalty's where a term may or may not matter."""
    information = tempered(state.likelihood.information(x), state.overdispersion)
    root = inverse_root(information + np.diag(state.priors.cautious_precision / _PRIOR_DOUBT))
    return root @ root.T
