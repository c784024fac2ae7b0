"""Runs of a heteroskedastic normal simulator whose quantiles are known."""

import numpy as np
from scipy import stats

LEVELS = np.array([0.1, 0.5, 0.9])
POINTS = 0.1 + 0.8 * np.random.default_rng(99).random((50, 3))


def true_law(X):
    return stats.norm(2 * X[:, 0] + X[:, 1] ** 2, 0.2 + 0.3 * X[:, 0])


def example_runs(n=300, seed=0, replications=1):
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.random((n // replications, 3)), replications, axis=0)
    return X, true_law(X).rvs(random_state=rng)


def quantiles(emulator, points=POINTS):
    return emulator.predict(points).quantiles(LEVELS)


def error(emulator, shift=0):
    """The mean error of three quantiles, in standard deviations."""
    truth = true_law(POINTS)
    return np.mean(np.abs(quantiles(emulator).T - shift - truth.ppf(LEVELS[:, None])) / truth.std())
