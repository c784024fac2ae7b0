"""The particle filter on a known random walk, whose likelihood is a normal density."""

import numpy as np
import pytest
from scipy import special, stats

from glamkit.core import Measurements, Particles
from glamkit.core.distributions.observation import Observation
from glamkit.core.fitting.network_layers import Parts
from glamkit.curves.filtering import NextValue, fill_in_past
from glamkit.noise import Normal

TIMES, DRIFTS, HALF_CELL = np.arange(9.0), np.array([0.0, 0.8]), 1e-4


class RandomWalk:
    def __init__(self, drifts):
        self.drifts, self.levels = drifts, np.zeros(len(drifts))

    def next_value(self, position, index):
        levels, ones = self.levels, np.ones((1, len(self.levels)))
        return NextValue(
            Parts(0 * ones, self.drifts[None], ones, ones[0]),
            levels,
            1.0,
            None,
            Observation(),
            np.nan * levels,
            lambda changes: levels + changes,
            lambda values: values - levels + [[-HALF_CELL], [HALF_CELL]],
        )

    def step(self, position, values):
        self.levels = values

    def replace(self, targets, sources):
        self.drifts[targets], self.levels[targets] = self.drifts[sources], self.levels[sources]


@pytest.mark.parametrize("competing", [False, True])
@pytest.mark.parametrize(
    ("sd", "correlation_time", "window", "every"),
    [(0.7, 0, 1, 1), (0.7, 3, 1, 2), (0, 0, 1, 2), (1, 0, 3, 3), (0, 0, 2, 2)],
)
def test_the_weights_estimate_the_likelihood(competing, sd, correlation_time, window, every):
    rng, seen = np.random.default_rng(0), np.arange(every - 1, len(TIMES), every)
    lags = seen[:, None] - TIMES
    totals = np.tril(np.ones((9, 9))).T @ ((lags >= 0) & (lags < window)).T  # of each change, in each observation
    errors = sd**2 * np.exp(-np.abs(np.subtract.outer(seen, seen)) / (correlation_time or 1e-9))
    laws = [stats.multivariate_normal(drift * totals.sum(axis=0), totals.T @ totals + errors) for drift in DRIFTS]
    observed = np.full(len(TIMES), np.nan)
    observed[seen] = laws[1].rvs(random_state=rng)
    settings, is_exact = {"sd": np.full((1, 1), sd)}, np.full(9, not sd)
    measured = Measurements(
        observed, TIMES, Normal(sd, window=window), settings, np.full(1, correlation_time), is_exact
    )
    particles = Particles(2, 20_000, np.array([2.0, 0]) if competing else None, len(seen))
    walk, curves = RandomWalk(DRIFTS[particles.ancestors]), [np.empty((len(particles), 9))]
    with np.errstate(all="ignore"):
        fill_in_past(walk, np.zeros(9, int), [measured], curves, particles, rng, walk.replace)
    cells = 0 if sd else len(seen) * np.log(2 * HALF_CELL)
    assert particles.by_point(rng)[0] - cells == pytest.approx([law.logpdf(observed[seen]) for law in laws], abs=0.2)
    weights = special.softmax(particles.log_weights) * (particles.ancestors == 1)
    pull = totals.sum(axis=0) @ np.linalg.solve(laws[1].cov, observed[seen] - laws[1].mean)
    assert np.average(curves[0][:, -1], weights=weights) == pytest.approx(9 * DRIFTS[1] + pull, abs=0.08)
