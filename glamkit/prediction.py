"""A default prediction that is more than the plain member's GLD."""

from collections.abc import Callable
from typing import Any

import numpy as np

from glamkit.core.fitting.ensemble import Ensemble
from glamkit.core.fitting.family import floored_parameters
from glamkit.core.fitting.glam import Glam
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.observation import Observation
from glamkit.core.laws.observed import Observed
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import warn

_LEAST_SHARE = 0.5  # of the weight, for the plain member to pass as what predicts
_ROWS_AT_ONCE = 1024  # an expectation takes a few hundred values of each law


class Prediction(Observed):
    """The law of y, which still answers to the plain member's `l1` … `l4`."""

    def __init__(self, law: Distribution, ensemble: Ensemble, points: Array, rows: Array | None = None) -> None:
        seen = law if isinstance(law, Observed) else Observed(law, Observation())
        super().__init__(seen.latent, seen.observation)
        self._ensemble, self._points = ensemble, points
        self._rows = np.arange(len(points)) if rows is None else rows

    def __getitem__(self, index: Any) -> "Prediction":
        return Prediction(super().__getitem__(index), self._ensemble, self._points, np.asarray(self._rows[index]))

    @property
    def l1(self) -> Array:
        return self._lambda(0)

    @property
    def l2(self) -> Array:
        return self._lambda(1)

    @property
    def l3(self) -> Array:
        return self._lambda(2)

    @property
    def l4(self) -> Array:
        return self._lambda(3)

    def mean(self) -> Array:
        return self._in_blocks(Observed.mean)

    def var(self) -> Array:
        return self._in_blocks(Observed.var)

    def entropy(self) -> Array:
        return self._in_blocks(Observed.entropy)

    def _in_blocks(self, quantity: Callable[[Observed], Array]) -> Array:
        law = Observed(self.latent, self.observation)
        if len(self.shape) != 1 or len(self) <= _ROWS_AT_ONCE:
            return quantity(law)
        starts = range(0, len(self), _ROWS_AT_ONCE)
        return np.concatenate([quantity(law[start : start + _ROWS_AT_ONCE]) for start in starts])

    def _lambda(self, index: int) -> Array:
        plain = described_member(self._ensemble)
        values = floored_parameters(plain.family, plain.predictors(self._points[self._rows.ravel()]))
        return values[index].reshape(self.shape)[()]


def described_member(ensemble: Ensemble) -> Glam:
    """The member whose parameters an emulator gives out, with a warning if it is not what predicts."""
    share = ensemble.weights[0] if ensemble.plain is None else 0.0
    if ensemble.is_chosen and (share < _LEAST_SHARE or ensemble.observation):
        warn(
            "`parameters`, `expansions`, `family` and l1 … l4 describe a plain GLD of the output, but other members, "
            "bounds or steps make the predictions: see `emulator.members`. Fit with family='gld' for that GLD alone."
        )
    return ensemble.described
