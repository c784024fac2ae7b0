"""Simulators of curves whose distributions are known, and emulators of them that tests share."""

from functools import cache

import attrs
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


SHOP = gk.Inputs({"demand": gk.Range(1, 3), "spread": gk.Range(0.7, 1.3)})
DAYS, WEEKS = np.arange(1, 13), np.arange(3, 13, 3)


def shop(X, rng):
    """Normal orders each day. They use up a stock that is counted every third day, and they make the cost."""
    orders = rng.normal(X[:, :1], X[:, 1:], (len(X), len(DAYS)))
    losses = rng.normal(0, 0.5, (len(X), len(WEEKS)))
    return {
        "orders": gk.Curves(orders, DAYS),
        "cost": 2 * orders.sum(axis=1) + rng.normal(size=len(X)),
        "stock": gk.Curves(100 - orders.cumsum(axis=1)[:, WEEKS - 1] - losses.cumsum(axis=1), WEEKS),
        "capacity": gk.Curves(np.tile([30, 30, 40, 40], (len(X), 1)), WEEKS),
    }


def shop_runs(n, seed=0):
    X = SHOP.sample(n, rng=seed)
    return X, shop(X, np.random.default_rng(seed))


@cache
def shop_emulator():
    return gk.fit(*shop_runs(500), inputs=SHOP)


@attrs.frozen(eq=False)
class NearestRuns(gk.core.CurveModel):
    series: tuple
    together: bool

    def sample(self, points, size, rng):
        X = self.series[0].runs.X
        nearest = np.linalg.norm((points[:, None] - X) / X.std(axis=0), axis=-1).argsort(axis=1)[:, :30]
        picks = rng.integers(30, size=(len(self.series), size, len(points)))
        rows = nearest[np.arange(len(points)), picks]
        return [own.values[rows[0 if self.together else k]] for k, own in enumerate(self.series)]

    def to_arrays(self):
        return {"together": self.together}

    @classmethod
    def from_arrays(cls, arrays, series):
        return cls(tuple(series), bool(arrays["together"]))


@attrs.frozen
class Neighbours(gk.core.CurveMethod):
    """It samples the curves of nearby runs."""

    together: bool = True
    model_class = NearestRuns

    def fit(self, series, rng, executor=None):
        return NearestRuns(tuple(series), self.together)
