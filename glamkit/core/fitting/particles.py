"""The weights and the descent of the runs that a particle filter follows."""

import numpy as np

from glamkit.core.support.arrays import Array

_LEAST_EVEN = 0.4  # a group is resampled when its effective share of particles falls below this


class Particles:
    """N runs that may be the observed one. Each descends from one of n points, whose inputs and settings it has.

    The weights of a point's descendants add up to an estimate of its likelihood that has no bias. The constructor is
    not public.

    Attributes:
        ancestors: The row of each particle's point. Resampling changes it.
        log_weights: The particles' log weights, to which a model adds the log-likelihood of each observation.
    """

    def __init__(self, n_points: int, n_each: int, log_priorities: Array | None, n_observations: int) -> None:
        """Each point starts with `n_each` particles, which compete only among themselves.

        With `log_priorities`, all the particles compete. A point's log priority will be added to its log-likelihood in
        the end, so a growing share of it counts meanwhile.
        """
        self.ancestors = np.repeat(np.arange(n_points), n_each)
        self.log_weights = np.full(len(self.ancestors), -np.log(n_each))
        self._group_size = n_each if log_priorities is None else len(self.ancestors)
        self._log_priorities = np.zeros(n_points) if log_priorities is None else log_priorities
        self._n_seen, self._n_observations = 0, n_observations

    def __len__(self) -> int:
        return len(self.ancestors)

    def resample(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Replace light particles by copies of heavy ones, if the weights are uneven. Call it after each observation.

        It returns the positions of the particles that end, and of those whose copies take their places. The caller
        must copy whatever it keeps of each particle in the same way.
        """
        self._n_seen, size = self._n_seen + 1, self._group_size
        # Their share grows slowly at first, since a curve's later values tell more of the inputs as a rule.
        bonuses = min(self._n_seen / self._n_observations, 1) ** 2 * self._log_priorities
        logs = np.fmax(self.log_weights + bonuses[self.ancestors], -np.inf).reshape(-1, size)
        greatest = logs.max(axis=1, keepdims=True)
        weights = np.exp(logs - greatest)
        totals = weights.sum(axis=1, keepdims=True)
        groups = np.flatnonzero(totals[:, 0] ** 2 < _LEAST_EVEN * size * np.sum(weights**2, axis=1))

        cumulative = weights[groups].cumsum(axis=1)
        so_far = np.ceil(size * (cumulative / cumulative[:, -1:]) - rng.random((len(groups), 1))).astype(int)
        copies, positions = np.diff(so_far, prepend=0).ravel(), (size * groups[:, None] + np.arange(size)).ravel()
        targets, sources = positions[copies == 0], positions.repeat(np.maximum(copies - 1, 0))
        self.ancestors[targets] = self.ancestors[sources]
        log_means = (greatest + np.log(totals / size))[groups].repeat(size)
        self.log_weights[positions] = log_means - bonuses[self.ancestors[positions]]
        return targets, sources

    def by_point(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return each point's log-likelihood (−inf without descendants), and one descendant each, drawn by weight."""
        logs, chosen = np.full(len(self._log_priorities), -np.inf), np.zeros(len(self._log_priorities), int)
        own = np.fmax(self.log_weights, -np.inf)
        np.logaddexp.at(logs, self.ancestors, own)
        order = np.argsort(own + rng.gumbel(size=len(own)))
        chosen[self.ancestors[order]] = order  # the last of a point's descendants stays, and that is the greatest
        return logs, chosen
