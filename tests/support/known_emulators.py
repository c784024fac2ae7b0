"""Emulators whose law is known exactly, and runs from them."""

import numpy as np
from scipy import stats

import glamkit as gk


def linear_normal(slopes=(1.0, 0.5), *, intercept=0.0, sd=1.0, sd_slope=0.0, correlation=None, names=None):
    """Y ~ N(intercept + slopes · x, (sd · exp(sd_slope · x_last))²), for standard normal inputs a, b, …"""
    m = len(slopes)
    unit = [tuple(row) for row in np.eye(m, dtype=int)]
    coefficients = {
        "mean": {(0,) * m: intercept, **dict(zip(unit, slopes, strict=True))},
        "sd": {(0,) * m: np.log(sd), unit[-1]: sd_slope},
    }
    inputs = gk.Inputs(dict.fromkeys(names or "abcdef"[:m], stats.norm()), correlation)
    return gk.Emulator.from_coefficients(coefficients, inputs=inputs, family="normal")


def runs_of(emulator, n, seed=0, replications=1):
    rng = np.random.default_rng(seed)
    X = np.repeat(emulator.inputs.sample(n // replications, rng=rng), replications, axis=0)
    return X, emulator.predict(X).sample(rng=rng)[0]


def straight_line(family="normal"):
    """A recipe that fits in milliseconds."""
    return gk.Recipe(
        family=family,
        selector=gk.selectors.AOLS(degrees=[1]),
        initializer="fgls",
        estimator="mle",
        optimizer="trust-region",
    )


def fitted(truth, n, seed=0, replications=1, family="normal"):
    """A fit to runs of `truth`, and those runs."""
    X, y = runs_of(truth, n, seed, replications)
    return gk.fit(X, y, inputs=truth.inputs, method=straight_line(family)), X, y


class Known:
    """A model with nothing but `inputs` and `predict`."""

    def __init__(self, law, **inputs):
        self.law, self.inputs = law, gk.Inputs(inputs)

    def predict(self, X):
        return self.law(*self.inputs.read(X).T)
