"""A frozen scipy distribution as a `Distribution`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.expectations import window_of
from glamkit.core.distributions.explicit import Formula, Level, formula_of
from glamkit.core.distributions.observation import ROUNDING_VARIANCE, Observation
from glamkit.core.distributions.observed import Observed
from glamkit.core.support.arrays import TINY, Array, as_floats
from glamkit.core.support.errors import ComponentError, DataError
from glamkit.core.support.shown import quoted

_MOST_WHOLE = 2.0**52  # beyond it, floats hold no halves
_WHOLE_NUMBERS = Observation(step=1.0)
_NEARLY_ALL = 1 - 1e-9  # of a step; its lower edge belongs to the step below
_LEFT_OUT = 1e-12  # probability in each tail that an expectation need not sum number by number
_MOST_SUMMED = 1024  # numbers; in a wider law they blur


class ScipyLaw(Distribution):
    """A scipy family, such as `scipy.stats.norm`, with arrays of parameters."""

    def __init__(self, family: Any, *args: ArrayLike, **keywords: ArrayLike) -> None:
        if not args and not keywords:  # as for norm(): some parameter must carry the shape
            keywords = {"loc": 0.0}
        arrays = np.broadcast_arrays(0.0, *args, *keywords.values())
        self._family = family
        self._shape = arrays[0].shape
        self._args = arrays[1 : 1 + len(args)]
        self._keywords = dict(zip(keywords, arrays[1 + len(args) :], strict=True))

    def _quoted_as(self) -> str:
        return f"<{self._family.name} distribution of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def __getitem__(self, index: Any) -> "ScipyLaw":
        keywords = {name: values[index] for name, values in self._keywords.items()}
        return type(self)(self._family, *(values[index] for values in self._args), **keywords)

    def formula(self) -> Formula | None:
        """That of a normal or logistic law with a valid location and scale."""
        kernel = {type(stats.norm): _normal, type(stats.logistic): _logistic}.get(type(self._family))
        is_plain = len(self._args) == 2 and (self._args[1] > 0).all()
        return Formula(kernel, self._args[0], self._args[1]) if kernel and is_plain else None

    def _call(self, method: str, *at: ArrayLike) -> Array:
        values = [as_floats(given, "The argument") for given in at]
        try:
            np.broadcast_shapes(self.shape, *(array.shape for array in values))
        except ValueError:
            raise DataError(f"Values of shape {values[0].shape} do not broadcast with {quoted(self)}.") from None
        with np.errstate(all="ignore"):
            return getattr(self._family, method)(*values, *self._args, **self._keywords)

    def ppf(self, q: ArrayLike) -> Array:
        return self._call("ppf", q)

    def isf(self, q: ArrayLike) -> Array:
        return self._call("isf", q)

    def cdf(self, y: ArrayLike) -> Array:
        return self._call("cdf", y)

    def sf(self, y: ArrayLike) -> Array:
        return self._call("sf", y)

    def logpdf(self, y: ArrayLike) -> Array:
        return self._call("logpdf", y)

    def mean(self) -> Array:
        return self._call("mean")

    def var(self) -> Array:
        return self._call("var")


@formula_of.register
def _formula(law: ScipyLaw) -> Formula | None:
    return law.formula()


def _normal(level: Level) -> tuple[Array, Array]:
    z = np.copysign(special.ndtri(np.minimum(level.u, level.v)), level.t)
    return z, level.u * level.v * math.sqrt(2 * math.pi) * np.exp(z * z / 2)


def _logistic(level: Level) -> tuple[Array, Array]:
    return level.t, np.ones_like(level.t)


class _Spread(ScipyLaw):
    """A discrete scipy law with the probability of each whole number k spread evenly from k − ½ to k + ½."""

    def ppf(self, q: ArrayLike) -> Array:
        k = np.maximum(self._call("ppf", q), self._call("support")[0])
        return self._within(k, self._call("cdf", k) - as_floats(q, "q"))

    def isf(self, q: ArrayLike) -> Array:
        k = np.maximum(self._call("isf", q), self._call("support")[0])
        return self._within(k, as_floats(q, "q") - self._call("sf", k))

    def cdf(self, y: ArrayLike) -> Array:
        k, above = self._step_of(y)
        return self._call("cdf", k) - above

    def sf(self, y: ArrayLike) -> Array:
        k, above = self._step_of(y)
        return self._call("sf", k) + above

    def logpdf(self, y: ArrayLike) -> Array:
        return self._call("logpmf", np.round(as_floats(y, "y")))

    def var(self) -> Array:
        return super().var() + ROUNDING_VARIANCE

    def _within(self, k: Array, above: Array) -> Array:
        """The value in the step of k that has this much of the step's probability above it."""
        share = np.nan_to_num(above / np.maximum(self._call("pmf", k), TINY))
        return k + 0.5 - np.clip(share, 0, _NEARLY_ALL)

    def _step_of(self, y: ArrayLike) -> tuple[Array, Array]:
        """The whole number whose step holds y, and the step's probability above y."""
        y = np.clip(as_floats(y, "y"), -_MOST_WHOLE, _MOST_WHOLE)
        k = np.ceil(y - 0.5)
        return k, (k + 0.5 - y) * np.nan_to_num(self._call("pmf", k))


@window_of.register
def _window(law: _Spread) -> int:
    """Twice the range, since the mode may lie at an end. A density that jumps at every step does not blur well."""
    widest = np.nan_to_num(law.isf(_LEFT_OUT) - law.ppf(_LEFT_OUT), nan=_MOST_SUMMED).max(initial=0)
    return 2 * int(min(widest + 2, _MOST_SUMMED))


class DiscreteLaw(Observed):
    """A discrete scipy family, such as `scipy.stats.nbinom`, with arrays of parameters."""

    def __init__(self, latent: Distribution) -> None:
        super().__init__(latent, _WHOLE_NUMBERS)

    def __getitem__(self, index: Any) -> "DiscreteLaw":
        return DiscreteLaw(self.latent[index])

    def logpdf(self, y: ArrayLike) -> Array:
        y = as_floats(y, "y")
        return np.where(self.observation.is_possible(y) | np.isnan(y), self.latent.logpdf(y), -np.inf)[()]

    def mean(self) -> Array:
        return self.latent.mean()

    def var(self) -> Array:
        return self.latent.var() - ROUNDING_VARIANCE


def as_distribution(law: Any) -> Distribution:
    """A `Distribution` as it is, or a frozen scipy distribution wrapped as one."""
    if isinstance(law, Distribution):
        return law
    if hasattr(law, "dist") and hasattr(law.dist, "logpdf"):
        return ScipyLaw(law.dist, *law.args, **law.kwds)
    if hasattr(law, "dist") and hasattr(law.dist, "logpmf") and not hasattr(law.dist, "xk"):
        return DiscreteLaw(_Spread(law.dist, *law.args, **law.kwds))
    raise ComponentError(
        f"Expected a glamkit Distribution or a frozen scipy one such as stats.norm(m, s), but got {type(law).__name__}."
    )
