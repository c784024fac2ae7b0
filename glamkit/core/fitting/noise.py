"""The contract of a noise, which says how an output was measured, and the algebra of errors that persist in time."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from glamkit.core.inputs.marginal import Range
from glamkit.core.support.arrays import TINY, Array
from glamkit.pickles import Portable

MOST_SCORE = 8.0  # a distribution function cannot show a rarer tail
_HALVINGS = 36  # of a bracket on the scale of arcsinh, which leave it a few parts in 10¹⁰ wide
_REACH = 1e6  # times the greatest observation: no true value is sought further out
_MOST_PERSISTENCE = 1 - 1e-9  # two errors at one time are then nearly the same, and still have a density


class Noise(Portable, ABC):
    """How a measurement comes from the true value. A subclass writes `distribution`, and as a rule `settings`.

    The other methods follow from `distribution`, and are overridden only for speed. Each takes a number or an array for
    each setting, and broadcasts all its arguments together.

    Attributes:
        window: A measurement is of the total over this many of a curve's times: its own, and those just before it.
        correlation_time: The correlation of two errors' normal scores is exp(−distance / correlation_time). It is a
            number or a prior, and 0 for independent errors. glamkit applies it, so the methods do not receive it.
    """

    window: int = 1
    correlation_time: Any = 0.0

    @property
    def settings(self) -> Mapping[str, Any]:
        """The settings that the methods take by keyword. Each is a number, one for each observation, or a prior."""
        return {}

    @abstractmethod
    def distribution(self, values: Array, **settings: Array) -> Any:
        """Return the frozen scipy distribution of each true value's measurement, which must rise with that value."""

    def is_exact(self, **settings: Array) -> Array:
        """Return whether each measurement has no error at all, given those settings that are known."""
        return np.zeros((), bool)

    def check(self, observed: Array) -> None:
        """Raise a `DataError` if no true value can give one of these measurements."""

    def log_density(self, observed: Array, values: Array, **settings: Array) -> Array:
        """Return the logarithm of each measurement's density, or of its probability if it is a count."""
        law = self.distribution(values, **settings)
        return law.logpmf(observed) if _is_discrete(law) else law.logpdf(observed)

    def scores(self, observed: Array, values: Array, **settings: Array) -> Array:
        """Return the normal score of each measurement's error. A count is scored at the middle of its probability."""
        law = self.distribution(values, **settings)
        half_mass = law.pmf(observed) / 2 if _is_discrete(law) else 0.0
        return np.clip(special.ndtri(np.clip(law.cdf(observed) - half_mass, 0, 1)), -MOST_SCORE, MOST_SCORE)

    def measure(self, values: Array, scores: Array, **settings: Array) -> Array:
        """Return the measurements of these true values, when their errors have these normal scores."""
        return self.distribution(values, **settings).ppf(special.ndtr(np.clip(scores, -MOST_SCORE, MOST_SCORE)))

    def true_values(self, observed: Array, scores: Array, **settings: Array) -> Array:
        """Return the true values at which the measurements' errors have these scores. They may be rough guides."""
        unit = np.where(observed == 0, np.max(np.abs(observed), initial=0) or 1.0, np.abs(observed))
        step = float(np.arcsinh(_REACH))
        position = np.zeros(np.broadcast_shapes(*map(np.shape, [observed, scores, *settings.values()])))
        for _ in range(_HALVINGS):
            step /= 2
            with np.errstate(all="ignore"):
                is_too_high = self.scores(observed, unit * np.sinh(position), **settings) < scores
            position += np.where(is_too_high, -step, step)  # a value without a distribution counts as too low
        return unit * np.sinh(position)


def is_prior(setting: Any) -> bool:
    """Whether a setting is a range or a distribution, and so is to be inferred."""
    return isinstance(setting, Range) or hasattr(setting, "cdf")


def _is_discrete(law: Any) -> bool:
    return hasattr(getattr(law, "dist", law), "pmf")


def persistence(distances: Array, correlation_time: Array) -> Array:
    """The correlation of two errors that lie so far apart in time."""
    with np.errstate(over="ignore"):
        correlation = np.exp(-distances / (correlation_time + TINY))
    return np.minimum(correlation, _MOST_PERSISTENCE) * (correlation_time > 0)


def innovations(rows: Array, lasting: Array, passing: Array, persistences: Array) -> tuple[Array, Array]:
    """What is new at each time of some series, in standard deviations; and those deviations. This is Kalman's filter.

    The times lie along the first axis of each argument. A series is `lasting` times a standard error that keeps the
    share `persistences` of its last value, plus an independent error with the deviation `passing`.
    """
    if not persistences.any():
        deviations = np.hypot(lasting, passing)
        return rows / deviations, deviations
    shape = np.broadcast_shapes(lasting.shape, passing.shape, persistences.shape)
    found, deviations = np.empty(np.broadcast_shapes(rows.shape, shape)), np.empty(shape)
    mean, variance = np.zeros(()), np.ones(())
    for index, kept in enumerate(persistences):
        mean, variance = kept * mean, kept**2 * variance + 1 - kept**2
        deviations[index] = np.sqrt(lasting[index] ** 2 * variance + passing[index] ** 2)
        found[index] = (rows[index] - lasting[index] * mean) / deviations[index]
        gain = lasting[index] * variance / deviations[index]
        mean, variance = mean + gain * found[index], np.maximum(variance - gain**2, 0)
    return found, deviations
