"""Tempered adaptive importance sampling of several likelihoods' posteriors, under a standard normal prior."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from glamkit.analysis.calibration.proposal import Proposal, effective_size, points_per_component, resampled
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError

LogLikelihood = Callable[[Array], Array]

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


@attrs.frozen(eq=False)
class Pool:
    """All the points that were tried for one likelihood.

    Attributes:
        log_ratio: The log of the prior's density over that of all the rounds' proposals together.
    """

    points: Array
    log_likelihood: Array
    log_ratio: Array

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
    pools = [_adapted(likelihoods[0], prior, max(wanted, search // 2), [search] * _SEARCH_ROUNDS, rng)]
    flattened = Proposal.fitted(pools[0].points, pools[0].weights(_covering_power(pools[0], likelihoods, rng)), rng)
    for likelihood in likelihoods[1:]:
        if len(pools) in _REFITS:
            start = Proposal.mixed([Proposal.fitted(*joined(pools), rng), flattened, prior], _START_SHARES)
        pools.append(_adapted(likelihood, start, wanted, [_FIRST_ROUND * wanted] + [batch] * _LATER_ROUNDS, rng))
    return pools


def joined(pools: Sequence[Pool]) -> tuple[Array, Array]:
    """The points and weights of the posteriors' mixture, in which each counts the same."""
    weights = np.concatenate([pool.weights() for pool in pools]) / len(pools)
    return np.concatenate([pool.points for pool in pools]), weights


def _adapted(
    likelihood: LogLikelihood, proposal: Proposal, wanted: int, rounds: Sequence[int], rng: np.random.Generator
) -> Pool:
    """Rounds of these sizes, each from a proposal fitted to all the points before it, until there are enough."""
    used: list[Proposal] = []
    points, logs, log_drawn = np.empty((0, proposal.means.shape[1])), np.empty(0), np.empty(0)
    for count, size in enumerate(rounds, 1):
        new = proposal.sample(size, rng)
        used.append(proposal)
        # Every point counts as drawn from the mixture of all rounds, which keeps early ones from weighing too much.
        at_old = np.logaddexp(log_drawn, np.log(size) + proposal.logpdf(points))
        at_new = np.log(sum(rounds[:count])) + Proposal.mixed(used, rounds[:count]).logpdf(new)
        points, log_drawn = np.concatenate([points, new]), np.concatenate([at_old, at_new])
        logs = np.concatenate([logs, likelihood(new)])
        if not np.isfinite(logs).any():
            raise DataError("The model gives the observations no density at any value of the unknown inputs.")
        pool = Pool(points, logs, -np.sum(points**2, axis=1) / 2 - log_drawn)
        if pool.size >= wanted or count == len(rounds):
            break
        proposal = Proposal.fitted(points, _tempered(pool, _KEPT * rounds[count]), rng)
    return pool


def _tempered(pool: Pool, size: float) -> Array:
    """The weights at the highest power that leaves this effective size; or else the evenest, with the top cut off."""
    evenest = pool.weights()
    for power in _POWERS:
        weights = pool.weights(power)
        if effective_size(weights) >= size:
            return weights
        evenest = max(evenest, weights, key=effective_size)
    return np.minimum(evenest, np.sort(evenest[evenest > 0])[-int(size / 2) :][0])


def _covering_power(pool: Pool, likelihoods: Sequence[LogLikelihood], rng: np.random.Generator) -> float:
    """A power that flattens the first posterior until it covers the others, and the modes that they may prefer.

    If another lies δ deviations away, the log-likelihoods' difference has the variance δ², and 1 / δ² reaches it.
    """
    rows = resampled(pool.weights(), _PROBE_POINTS, rng)
    gaps = np.array([other(pool.points[rows]) for other in likelihoods[1 : 1 + _PROBES]]) - pool.log_likelihood[rows]
    return float(1 / (2 + np.where(np.isfinite(gaps), gaps, 0).var(axis=1).mean()))
