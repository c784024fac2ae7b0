"""Simulators of curves whose distributions are known, and emulators of them that tests share."""

from functools import cache

import numpy as np

import glamkit as gk

TIMES = np.cumsum([0, *np.tile([0.5, 1.5, 1.0], 4)])  # uneven
WALK = gk.Inputs({"drift": gk.Range(-1, 1), "spread": gk.Range(0.5, 2)})
DECAY = gk.Inputs({"rate": gk.Range(0.05, 0.2), "room": gk.Categorical(["cold", "warm"])})


def walk(X, rng):
    """Brownian motion from 10."""
    drift, spread, durations = X[:, :1], X[:, 1:], np.diff(TIMES, prepend=0)
    return 10 + np.cumsum(rng.normal(drift * durations, spread * np.sqrt(durations)), axis=1)


def decay(X, rng):
    """Cooling from 95 to the room's temperature, at a rate that is lognormal about the input."""
    room, rate = np.where(X[:, 1:] == "cold", 10.0, 25.0), X[:, :1].astype(float)
    return room + (95 - room) * np.exp(-rate * rng.lognormal(0, 0.2, rate.shape) * TIMES)


@cache
def walk_emulator():
    X = WALK.sample(600, rng=0)
    return gk.fit(X, gk.Curves(walk(X, np.random.default_rng(0)), TIMES, name="level"), inputs=WALK)


@cache
def decay_emulator():
    X = DECAY.sample(300, rng=0)
    return gk.fit(X, gk.Curves(decay(X, np.random.default_rng(0)), TIMES, name="heat"), inputs=DECAY)
