"""A frozen scipy distribution as a `Distribution`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.observation import Observation
from glamkit.core.laws.observed import Observed
from glamkit.core.support.arrays import TINY, Array, as_floats
from glamkit.core.support.errors import ComponentError, DataError

_MOST_WHOLE = 2.0**52  # beyond it, floats hold no halves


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

    def __repr__(self) -> str:
        return f"<{self._family.name} distribution of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def __getitem__(self, index: Any) -> "ScipyLaw":
        keywords = {name: values[index] for name, values in self._keywords.items()}
        return type(self)(self._family, *(values[index] for values in self._args), **keywords)

    def _call(self, method: str, *at: ArrayLike) -> Array:
        values = [as_floats(given, "The argument") for given in at]
        try:
            np.broadcast_shapes(self.shape, *(array.shape for array in values))
        except ValueError:
            raise DataError(f"Values of shape {values[0].shape} do not broadcast with {self!r}.") from None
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
        return super().var() + 1 / 12

    def _within(self, k: Array, above: Array) -> Array:
        """The value in the step of k that has this much of the step's probability above it."""
        share = np.nan_to_num(above / np.maximum(self._call("pmf", k), TINY))
        return k + 0.5 - np.clip(share, 0, 1 - 1e-9)

    def _step_of(self, y: ArrayLike) -> tuple[Array, Array]:
        """The whole number whose step holds y, and the step's probability above y."""
        y = np.clip(as_floats(y, "y"), -_MOST_WHOLE, _MOST_WHOLE)
        k = np.ceil(y - 0.5)
        return k, (k + 0.5 - y) * np.nan_to_num(self._call("pmf", k))


class DiscreteLaw(Observed):
    """A discrete scipy family, such as `scipy.stats.nbinom`, with arrays of parameters."""

    def __init__(self, latent: Distribution) -> None:
        super().__init__(latent, Observation(step=1.0))

    def __getitem__(self, index: Any) -> "DiscreteLaw":
        return DiscreteLaw(self.latent[index])

    def logpdf(self, y: ArrayLike) -> Array:
        y = as_floats(y, "y")
        return np.where(self.observation.is_possible(y) | np.isnan(y), self.latent.logpdf(y), -np.inf)[()]

    def mean(self) -> Array:
        return self.latent.mean()

    def var(self) -> Array:
        return self.latent.var() - 1 / 12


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
