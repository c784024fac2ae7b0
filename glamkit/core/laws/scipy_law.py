"""A frozen scipy distribution as a `Distribution`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.laws.distribution import Distribution
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import ComponentError, DataError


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
        return ScipyLaw(self._family, *(values[index] for values in self._args), **keywords)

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


def as_distribution(law: Any) -> Distribution:
    """A `Distribution` as it is, or a frozen continuous scipy distribution wrapped as one."""
    if isinstance(law, Distribution):
        return law
    if hasattr(law, "dist") and hasattr(law.dist, "logpdf"):
        return ScipyLaw(law.dist, *law.args, **law.kwds)
    raise ComponentError(
        f"Expected a glamkit Distribution or a frozen continuous scipy one such as stats.norm(m, s), "
        f"but got {type(law).__name__}."
    )
