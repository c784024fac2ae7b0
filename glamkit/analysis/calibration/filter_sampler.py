"""Importance sampling when each likelihood is only an estimate without bias, from a particle filter.

The weighted points still follow the true posterior, but their weights are less even. A rough search finds the
posterior. If a few particles then estimate a point's likelihood well, the points are sampled in rounds, as for an exact
likelihood. Otherwise every particle starts from a point of its own and they all compete, so that the work goes to the
points that are still likely.
"""

from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from glamkit.analysis.calibration import coordinates, sampler
from glamkit.analysis.calibration.proposal import Proposal, effective_size, points_per_component, resampled
from glamkit.analysis.calibration.sampler import KEPT, Effort, LogLikelihood, Pool, apart, joined, tempered
from glamkit.core.support.arrays import Array
from glamkit.core.support.parallel import SOON, with_progress

_SEARCH_PARTICLES = (1, 4)  # for each point; the search goes on with more when the estimates' error has stopped it
_SEARCH_PATIENCE = 2  # rounds in which the power of the likelihood does not rise, which show that
_TRIAL_POINTS, _TRIAL_PARTICLES = 64, 4  # with which that error is measured
_MEDIAN_OF_SQUARED_DIFFERENCE = 0.91  # of two standard normal variables; a mean would follow a few wild estimates
_LOG_VARIANCE = 1.2  # of an estimate; near it the least work buys an effective point (Doucet and others, 2015)
_MOST_APART = 4  # particles for each point; if it would need more, it is better to let all the points compete
_PILOTS = 3  # passes of competing points that only improve the proposal, at most
_FEWEST_ANCESTORS = 8  # effective ones; a likelihood whose pass leaves fewer gets a second
_WIDENING = 1.4  # of the search's proposal, so that it covers all the likelihoods
_START_SHARES = (0.85, 0.13, 0.02)  # of the posteriors so far, the widened search, and the prior


def sample_each_by_filter(
    central: LogLikelihood,
    likelihoods: Sequence[LogLikelihood],
    is_boxed: Array,
    wanted: int,
    n_paths: int,
    rng: np.random.Generator,
) -> list[Pool]:
    """A pool for each likelihood, of the `wanted` effective size if about `n_paths` particles suffice for that.

    The `central` likelihood is searched. `is_boxed` says for each score whether its input is bounded and independent.
    """
    central, *likelihoods = (partial(_in_coordinates, own, is_boxed) for own in (central, *likelihoods))
    n_fitted = 2 * points_per_component(len(is_boxed))
    size = min(max(round(n_fitted / KEPT), sampler.FIRST_ROUND * wanted), sampler.MOST_ROUND)
    found, weights = _searched(central, len(is_boxed), size, rng)
    n_particles = _particles_needed(central, found[resampled(weights, _TRIAL_POINTS, rng)])
    guide = _Guide(found, weights, _widened(Proposal.fitted(found, weights, rng)))

    pilots: list[Pool] = []
    while n_particles > _MOST_APART and len(pilots) < _PILOTS and sum(pool.size for pool in pilots) < n_fitted:
        pilots.append(_competing(central, guide.proposal(pilots, rng), max(n_paths, size), rng))
    pools: list[Pool] = []
    for likelihood in with_progress(likelihoods, len(likelihoods), "Calibrating"):
        start = guide.proposal(pilots + pools, rng)
        if pilots:
            efficiency = np.mean([own.size / len(own.points) for own in pilots[-1:] + pools])
            count = min(round(wanted / efficiency), n_paths)
            pool = _competing(likelihood, start, max(count, size), rng)
            if pool.size < _FEWEST_ANCESTORS:
                pool = _together(pool, _competing(likelihood, start, max(count, size), rng))
            pools.append(pool)
        else:
            rounds = [size] * int(np.clip(n_paths // (n_particles * size), 1, sampler.LATER_ROUNDS))
            pools.append(sampler.adapted(partial(apart, likelihood, n_particles), start, wanted, rounds, rng))
    return [attrs.evolve(pool, points=coordinates.scores_at(pool.points, is_boxed)) for pool in pools]


def _in_coordinates(likelihood: LogLikelihood, is_boxed: Array, points: Array, effort: Effort) -> tuple[Array, Array]:
    """The likelihood in the straight coordinates of the bounded inputs, times their prior over a normal one."""
    scores = coordinates.scores_at(points, is_boxed)
    log_priors = coordinates.log_ratio_to_normal(scores, is_boxed)
    if effort.log_priorities is not None:
        effort = effort._replace(log_priorities=effort.log_priorities + log_priors)
    logs, hidden = likelihood(scores, effort)
    return logs + log_priors, hidden


def _widened(proposal: Proposal) -> Proposal:
    return attrs.evolve(proposal, roots=_WIDENING * proposal.roots)


def _searched(likelihood: LogLikelihood, dimension: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points and weights as near to the posterior as rounds of this size come with a few particles."""
    start, rounds = Proposal.standard(dimension), [size] * sampler.SEARCH_ROUNDS
    for n_particles in _SEARCH_PARTICLES:
        powers = []
        pools = sampler.pools_by_round(partial(apart, likelihood, n_particles), start, rounds, rng)
        for pool in with_progress(pools, 0, "Searching", SOON):
            weights, power = tempered(pool, KEPT * size)
            if power == 1:
                return pool.points, weights
            powers.append(power)
            if len(powers) > _SEARCH_PATIENCE and 0 < power <= powers[-1 - _SEARCH_PATIENCE]:
                break
        best = Proposal.fitted(pool.points, weights, rng)
        start = Proposal.mixed([best, _widened(best), Proposal.standard(dimension)], _START_SHARES)
    return pool.points, weights


def _particles_needed(likelihood: LogLikelihood, points: Array) -> int:
    """How many give a good estimate at points like these; or one more than may be kept apart, if that is fewer."""
    first, second = apart(likelihood, _TRIAL_PARTICLES, np.vstack([points, points]))[0].reshape(2, -1)
    variance = np.median(np.nan_to_num(np.abs(first - second), nan=np.inf)) ** 2 / _MEDIAN_OF_SQUARED_DIFFERENCE
    return int(np.clip(np.ceil(_TRIAL_PARTICLES * variance / _LOG_VARIANCE), 1, _MOST_APART + 1))


@attrs.frozen(eq=False)
class _Guide:
    """What the search has found: its weighted points, and a widened fit to them."""

    points: Array
    weights: Array
    wide: Proposal

    def proposal(self, pools: Sequence[Pool], rng: np.random.Generator) -> Proposal:
        """That for the next likelihood. The search's points count for a few, which steadies a fit to small pools."""
        dimension = self.points.shape[1]
        points, weights = self.points, self.weights
        if pools:
            own_points, own_weights = joined(pools)
            points = np.vstack([own_points, points])
            weights = np.concatenate([effective_size(own_weights) * own_weights, 2 * dimension * weights])
        best = Proposal.fitted(points, weights, rng)
        return Proposal.mixed([best, self.wide, Proposal.standard(dimension)], _START_SHARES)


def _competing(likelihood: LogLikelihood, proposal: Proposal, size: int, rng: np.random.Generator) -> Pool:
    points = proposal.sample(size, rng)
    log_ratio = -proposal.log_ratio_to_normal(points)
    logs, hidden = likelihood(points, Effort(log_priorities=log_ratio))
    return Pool(points, logs, log_ratio, hidden)


def _together(first: Pool, second: Pool) -> Pool:
    """The points of two passes from the same proposal."""
    return Pool(*map(np.concatenate, zip(attrs.astuple(first), attrs.astuple(second), strict=True)))
