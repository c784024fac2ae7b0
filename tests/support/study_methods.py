"""Cheap methods for studies, in a module that worker processes can import."""

from types import SimpleNamespace

import attrs
import numpy as np
from scipy import stats
from support.dask_cluster import kill_this_worker_once

import glamkit as gk

SMALL = {"sizes": 20, "repetitions": 3, "test_size": 10}


@attrs.frozen
class Pooled(gk.core.Method):
    """One normal law for all inputs. Its mean takes a random step, so that scores depend on the fit's stream too."""

    widening: float = 1.0
    converged: bool = True
    before_fit: object = attrs.field(default=None, repr=False)

    def fit(self, runs, rng):
        if self.before_fit is not None:
            self.before_fit(runs)
        mean, sd = runs.y.mean() + 0.01 * rng.normal(), self.widening * runs.y.std()
        return SimpleNamespace(
            predict=lambda X: stats.norm(np.full(len(X), mean), sd), report=SimpleNamespace(converged=self.converged)
        )


@attrs.frozen
class KillOnce:
    """A `before_fit` that ends its process at the first design of this size."""

    marker: str
    size: int

    def __call__(self, runs):
        if len(runs.y) == self.size:
            kill_this_worker_once(self.marker)


def untimed(results):
    """The records without the one column that differs from run to run."""
    return [{name: value for name, value in record.items() if name != "seconds"} for record in results.records]
