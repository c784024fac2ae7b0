"""Tempered adaptive importance sampling of several likelihoods' posteriors, under a standard normal prior."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from glamkit.analysis.calibration.proposal import Proposal, effective_size, points_per_component, resampled
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.parallel import with_progress

_POWERS = 2.0 ** -np.arange(0, 40, 0.5)  # of the likelihood, from the posterior down to nearly the prior
KEPT = 1 / 4  # of a round's points: the effective number that the next proposal is fitted to
_ROUND_COMPONENTS = 4  # that the least round can fit
MOST_ROUND = 4096  # points
_SEARCH_DENSITIES = 200_000  # in a round of the first search, which takes more points if they are cheap
SEARCH_ROUNDS, LATER_ROUNDS = 60, 15  # at most
FIRST_ROUND = 3  # times the wanted size: a good start then needs no second round
_REFITS = (1, 4, 16, 48)  # after so many posteriors, the start is fitted to them anew
_START_SHARES = (0.62, 0.33, 0.05)  # of the posteriors so far, a flattened one, and the prior
_PROBES, _PROBE_POINTS = 8, 24  # likelihoods and points that show how much they differ


class Effort(NamedTuple):
    """How a likelihood that is only an estimate follows its points, as in `Particles`."""

    n_particles: int = 1
    log_priorities: Array | None = None


# It takes rows of scores. It gives their log-likelihoods, and for each a row of hidden values, such as a run's curves.
LogLikelihood = Callable[[Array, Effort], tuple[Array, Array]]
OfScores = Callable[[Array], tuple[Array, Array]]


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
    batch = min(max(round(_ROUND_COMPONENTS * points_per_component(dimension) / KEPT), wanted), MOST_ROUND)
    search = min(max(_SEARCH_DENSITIES // cost, 3 * batch), MOST_ROUND)
    exact = [partial(apart, likelihood, 1) for likelihood in likelihoods]
    steps = with_progress(exact, len(exact), "Calibrating")
    pools = [adapted(next(steps), prior, max(wanted, search // 2), [search] * SEARCH_ROUNDS, rng)]
    flattened = Proposal.fitted(pools[0].points, pools[0].weights(_covering_power(pools[0], exact, rng)), rng)
    for likelihood in steps:
        if len(pools) in _REFITS:
            start = Proposal.mixed([Proposal.fitted(*joined(pools), rng), flattened, prior], _START_SHARES)
        pools.append(adapted(likelihood, start, wanted, [FIRST_ROUND * wanted] + [batch] * LATER_ROUNDS, rng))
    return pools


def apart(likelihood: LogLikelihood, n_particles: int, scores: Array) -> tuple[Array, Array]:
    """The likelihood when each point has so many particles of its own."""
    return likelihood(scores, Effort(n_particles))


def joined(pools: Sequence[Pool]) -> tuple[Array, Array]:
    """The points and weights of the posteriors' mixture, in which each counts the same."""
    weights = np.concatenate([pool.weights() for pool in pools]) / len(pools)
    return np.concatenate([pool.points for pool in pools]), weights


def adapted(
    likelihood: OfScores, proposal: Proposal, wanted: int, rounds: Sequence[int], rng: np.random.Generator
) -> Pool:
    """The pool after as many of the rounds as it needs to reach the wanted size."""
    for pool in pools_by_round(likelihood, proposal, rounds, rng):
        if pool.size >= wanted:
            break
    return pool


def pools_by_round(
    likelihood: OfScores, proposal: Proposal, rounds: Sequence[int], rng: np.random.Generator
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
            proposal = Proposal.fitted(points, tempered(pool, KEPT * rounds[count])[0], rng)


def tempered(pool: Pool, size: float) -> tuple[Array, float]:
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


def _covering_power(pool: Pool, likelihoods: Sequence[OfScores], rng: np.random.Generator) -> float:
    """A power that flattens the first posterior until it covers the others, and the modes that they may prefer.

    If another lies δ deviations away, the log-likelihoods' difference has the variance δ², and 1 / δ² reaches it.
    """
    rows = resampled(pool.weights(), _PROBE_POINTS, rng)
    gaps = np.array([other(pool.points[rows])[0] for other in likelihoods[1 : 1 + _PROBES]]) - pool.log_likelihood[rows]
    return float(1 / (2 + np.where(np.isfinite(gaps), gaps, 0).var(axis=1).mean()))
