"""Tempered adaptive importance sampling of several likelihoods' posteriors, under a standard normal prior.

A likelihood may be only an estimate without bias, as from a particle filter. The weighted points still follow the
true posterior, but their weights are less even.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import attrs
import numpy as np

from glamkit.analysis.calibration.proposal import Proposal, effective_size, points_per_component, resampled
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.parallel import SOON, with_progress

# It takes rows of scores and a number of particles for each. It gives their log-likelihoods, and for each a row of the
# hidden values that go with it, such as a run's curves.
LogLikelihood = Callable[[Array, int], tuple[Array, Array]]
_OfScores = Callable[[Array], tuple[Array, Array]]

_POWERS = 2.0 ** -np.arange(0, 40, 0.5)  # of the likelihood, from the posterior down to nearly the prior
_KEPT = 1 / 4  # of a round's points: the effective number that the next proposal is fitted to
_ROUND_COMPONENTS = 4  # that the least round can fit
_MOST_ROUND = 4096  # points
_SEARCH_DENSITIES = 200_000  # in a round of the first search, which takes more points if they are cheap
_SEARCH_ROUNDS, _LATER_ROUNDS = 60, 15  # at most
_FIRST_ROUND = 3  # times the wanted size: a good start then needs no second round
_REFITS = (1, 4, 16, 48)  # after so many posteriors, the start is fitted to them anew
_START_SHARES = (0.62, 0.33, 0.05)  # of the posteriors so far, a flattened one, and the prior
_PROBES, _PROBE_POINTS = 8, 24  # likelihoods and points that show how much they differ

_SEARCH_PARTICLES = 4  # a search needs only rough likelihoods
_SEARCH_PATIENCE = 2  # rounds in which the power does not rise, after which the estimates' own error has stopped it
_TRIAL_POINTS, _TRIAL_PARTICLES = 48, 16  # with which that error is measured
_LOG_VARIANCE = 0.8  # of an estimate; near it the least work buys an effective point (Doucet and others, 2015)
_FEWEST_POINTS = 64  # of each likelihood, however many particles each would need
_ESTIMATED_START_SHARES = (0.82, 0.16, 0.02)  # as before, but points are dear
_WIDENING = 1.4  # of the search's proposal, so that it covers the other likelihoods too


@attrs.frozen(eq=False)
class Pool:
    """All the points that were tried for one likelihood.

    Attributes:
        log_ratio: The log of the prior's density over that of all the rounds' proposals together.
        hidden: The row of hidden values that the likelihood gave with each point.
    """

    points: Array
    log_likelihood: Array
    log_ratio: Array
    hidden: Array

    def weights(self, power: float = 1.0) -> Array:
        """Those of prior · likelihood^power. They sum to 1."""
        logs = self.log_ratio + power * self.log_likelihood
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    @property
    def size(self) -> float:
        """The effective number of points in the posterior."""
        return effective_size(self.weights())


def sample_each(
    likelihoods: Sequence[LogLikelihood], dimension: int, wanted: int, cost: int, rng: np.random.Generator
) -> list[Pool]:
    """A pool for each of some similar likelihoods, of the `wanted` effective size if the rounds suffice.

    The first is searched from the prior, and the others start from what is known by then. `cost` is the number of
    densities in one value of a likelihood.
    """
    prior = Proposal.standard(dimension)
    batch = min(max(round(_ROUND_COMPONENTS * points_per_component(dimension) / _KEPT), wanted), _MOST_ROUND)
    search = min(max(_SEARCH_DENSITIES // cost, 3 * batch), _MOST_ROUND)
    exact = [partial(_with_particles, likelihood, 1) for likelihood in likelihoods]
    steps = with_progress(exact, len(exact), "Calibrating")
    pools = [_adapted(next(steps), prior, max(wanted, search // 2), [search] * _SEARCH_ROUNDS, rng)]
    flattened = Proposal.fitted(pools[0].points, pools[0].weights(_covering_power(pools[0], exact, rng)), rng)
    for likelihood in steps:
        if len(pools) in _REFITS:
            start = Proposal.mixed([Proposal.fitted(*joined(pools), rng), flattened, prior], _START_SHARES)
        pools.append(_adapted(likelihood, start, wanted, [_FIRST_ROUND * wanted] + [batch] * _LATER_ROUNDS, rng))
    return pools


def sample_each_by_estimates(
    central: LogLikelihood,
    likelihoods: Sequence[LogLikelihood],
    dimension: int,
    wanted: int,
    n_paths: int,
    rng: np.random.Generator,
) -> list[Pool]:
    """Likewise for estimated likelihoods, each of which may use about `n_paths` particles in all.

    The `central` one is searched roughly, and shows how many particles a point needs.
    """
    prior, batch = Proposal.standard(dimension), min(round(2 * points_per_component(dimension) / _KEPT), _MOST_ROUND)
    search = max(batch, _FIRST_ROUND * wanted)
    found = _searched(partial(_with_particles, central, _SEARCH_PARTICLES), prior, search, rng)
    weights = _tempered(found, _KEPT * search)[0]
    trial = found.points[resampled(weights, _TRIAL_POINTS, rng)]
    first, second = central(np.vstack([trial, trial]), _TRIAL_PARTICLES)[0].reshape(2, -1)
    variance = np.nanmean(np.clip(first - second, -_TRIAL_PARTICLES, _TRIAL_PARTICLES) ** 2) / 2
    n_particles = int(
        np.clip(np.ceil(_TRIAL_PARTICLES * variance / _LOG_VARIANCE), 1, max(n_paths // _FEWEST_POINTS, 1))
    )

    n_points = max(n_paths // n_particles, _FEWEST_POINTS)
    size = min(_FIRST_ROUND * wanted, n_points if n_points < 2 * batch else n_points // 2)
    rounds = [size] + [max(batch, size)] * min((n_points - size) // max(batch, size), _LATER_ROUNDS)
    best = Proposal.fitted(found.points, weights, rng)
    wide, pools = attrs.evolve(best, roots=_WIDENING * best.roots), list[Pool]()
    for likelihood in with_progress(likelihoods, len(likelihoods), "Calibrating"):
        if len(pools) in _REFITS[1:]:
            points, weights = joined(pools)
            best = Proposal.fitted(points, _evened(weights, _KEPT * search), rng)
        start = Proposal.mixed([best, wide, prior], _ESTIMATED_START_SHARES)
        pools.append(_adapted(partial(_with_particles, likelihood, n_particles), start, wanted, rounds, rng))
    return pools


def _with_particles(likelihood: LogLikelihood, n_particles: int, scores: Array) -> tuple[Array, Array]:
    return likelihood(scores, n_particles)


def joined(pools: Sequence[Pool]) -> tuple[Array, Array]:
    """The points and weights of the posteriors' mixture, in which each counts the same."""
    weights = np.concatenate([pool.weights() for pool in pools]) / len(pools)
    return np.concatenate([pool.points for pool in pools]), weights


def _adapted(
    likelihood: _OfScores, proposal: Proposal, wanted: int, rounds: Sequence[int], rng: np.random.Generator
) -> Pool:
    """The pool after as many of the rounds as it needs to reach the wanted size."""
    for pool in _pools(likelihood, proposal, rounds, rng):
        if pool.size >= wanted:
            break
    return pool


def _searched(likelihood: _OfScores, proposal: Proposal, size: int, rng: np.random.Generator) -> Pool:
    """The pool after rounds of this size, once they have reached the posterior or come no nearer to it."""
    powers = []
    for pool in with_progress(_pools(likelihood, proposal, [size] * _SEARCH_ROUNDS, rng), 0, "Searching", SOON):
        powers.append(_tempered(pool, _KEPT * size)[1])
        if powers[-1] == 1 or (len(powers) > _SEARCH_PATIENCE and 0 < powers[-1] <= powers[-1 - _SEARCH_PATIENCE]):
            break
    return pool


def _pools(
    likelihood: _OfScores, proposal: Proposal, rounds: Sequence[int], rng: np.random.Generator
) -> Iterator[Pool]:
    """The pool after each of some rounds of these sizes, whose proposal is fitted to all the points before it."""
    used: list[Proposal] = []
    results: list[tuple[Array, Array]] = []
    points, log_drawn = np.empty((0, proposal.means.shape[1])), np.empty(0)
    for count, size in enumerate(rounds, 1):
        new = proposal.sample(size, rng)
        used.append(proposal)
        # Every point counts as drawn from the mixture of all rounds, which keeps early ones from weighing too much.
        at_old = np.logaddexp(log_drawn, np.log(size) + proposal.logpdf(points))
        at_new = np.log(sum(rounds[:count])) + Proposal.mixed(used, rounds[:count]).logpdf(new)
        points, log_drawn = np.concatenate([points, new]), np.concatenate([at_old, at_new])
        results.append(likelihood(new))
        logs, hidden = map(np.concatenate, zip(*results, strict=True))
        if not np.isfinite(logs).any():
            raise DataError("The model gives the observations no density at any value of the unknown inputs.")
        pool = Pool(points, logs, -np.sum(points**2, axis=1) / 2 - log_drawn, hidden)
        yield pool
        if count < len(rounds):
            proposal = Proposal.fitted(points, _tempered(pool, _KEPT * rounds[count])[0], rng)


def _tempered(pool: Pool, size: float) -> tuple[Array, float]:
    """The weights at the highest power that leaves this effective size, and that power.

    If there is none, they are the evenest with the top cut off, and the power is 0.
    """
    evenest = pool.weights()
    for power in _POWERS:
        weights = pool.weights(power)
        if effective_size(weights) >= size:
            return weights, power
        evenest = max(evenest, weights, key=effective_size)
    return np.minimum(evenest, np.sort(evenest[evenest > 0])[-int(size / 2) :][0]), 0.0


def _evened(weights: Array, size: float) -> Array:
    """The highest power of some weights that leaves this effective size. It draws a fit towards their proposal."""
    return next((weights**power for power in _POWERS if effective_size(weights**power) >= size), np.sign(weights))


def _covering_power(pool: Pool, likelihoods: Sequence[_OfScores], rng: np.random.Generator) -> float:
    """A power that flattens the first posterior until it covers the others, and the modes that they may prefer.

    If another lies δ deviations away, the log-likelihoods' difference has the variance δ², and 1 / δ² reaches it.
    """
    rows = resampled(pool.weights(), _PROBE_POINTS, rng)
    gaps = np.array([other(pool.points[rows])[0] for other in likelihoods[1 : 1 + _PROBES]]) - pool.log_likelihood[rows]
    return float(1 / (2 + np.where(np.isfinite(gaps), gaps, 0).var(axis=1).mean()))
