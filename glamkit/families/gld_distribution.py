"""The generalized lambda distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution, broadcast_parameters
from glamkit.core.distributions.explicit import Formula, Level, formula_of
from glamkit.core.support.arrays import Array, as_floats, as_probabilities, blockwise
from glamkit.core.support.errors import DataError
from glamkit.families import gld_fit, gld_standard

_LEAST_SHAPE = 1e-20  # as good as 0, but a divisor even in single precision


class GLD(Distribution):
    """The FKML generalized lambda distribution, with the quantile function

    Q(u) = λ1 + [(u^λ3 − 1)/λ3 − ((1 − u)^λ4 − 1)/λ4] / λ2.

    `l1` is the location and `l2` > 0 the inverse scale. `l3` shapes the lower tail and `l4` the upper: a positive shape
    bounds its side, 0 makes it exponential, and a negative one a power law. A moment of order k exists only where both
    shapes exceed −1/k. The four parameters broadcast together.

    Examples:
        >>> import glamkit as gk
        >>> uniform = gk.GLD(0, 1, 1, 1)  # from -1 to 1
        >>> float(uniform.ppf(0.75))
        0.5
    """

    def __init__(self, l1: ArrayLike, l2: ArrayLike, l3: ArrayLike, l4: ArrayLike) -> None:
        self._lambdas = broadcast_parameters(l1=l1, l2=l2, l3=l3, l4=l4)
        if (self.l2 <= 0).any():
            raise DataError(f"l2 must be positive, but holds {self.l2.min():g}.")

    @classmethod
    def fit(cls, sample: ArrayLike, *, weights: ArrayLike | None = None) -> "GLD":
        """Return the GLD of greatest likelihood for a plain sample of shape (n,), searched from several starts.

        `weights` holds one number for each value; only their ratios matter. The shapes stay
        between −10 and 50, and every value lies inside the fitted support. Very different
        parameters can give almost the same distribution. It warns if the search does not converge.
        """
        return cls(*gld_fit.fit_lambdas(sample, weights))

    @property
    def l1(self) -> Array:
        """λ1, the location."""
        return self._lambdas[0][()]

    @property
    def l2(self) -> Array:
        """λ2, the inverse scale."""
        return self._lambdas[1][()]

    @property
    def l3(self) -> Array:
        """λ3, the shape of the lower tail."""
        return self._lambdas[2][()]

    @property
    def l4(self) -> Array:
        """λ4, the shape of the upper tail."""
        return self._lambdas[3][()]

    def _quoted_as(self) -> str:
        if self.shape:
            return f"<GLD of shape {self.shape}>"
        return f"GLD({', '.join(f'{float(value):.6g}' for value in self._lambdas)})"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._lambdas[0].shape

    def __getitem__(self, index: Any) -> "GLD":
        return GLD(*(values[index] for values in self._lambdas))

    def _at(self, kernel: Callable[..., Array], values: ArrayLike) -> Array:
        values = as_floats(values, "The argument")
        result, missing = blockwise(kernel, values, *self._lambdas), np.isnan(values)
        return np.where(missing, np.nan, result)[()] if missing.any() else result

    def ppf(self, q: ArrayLike) -> Array:
        return self._at(lambda u, *lambdas: _quantile(np.log(u), np.log1p(-u), *lambdas), q)

    def isf(self, q: ArrayLike) -> Array:
        return self._at(lambda v, *lambdas: _quantile(np.log1p(-v), np.log(v), *lambdas), q)

    def support(self) -> tuple[Array, Array]:
        with np.errstate(divide="ignore", over="ignore"):
            lower, upper = _ends(*self._lambdas)
        return lower[()], upper[()]

    def cdf(self, y: ArrayLike) -> Array:
        return self._at(_cdf, y)

    def sf(self, y: ArrayLike) -> Array:
        return self._at(lambda y, l1, l2, a, b: _cdf(-y, -l1, l2, b, a), y)

    def logpdf(self, y: ArrayLike) -> Array:
        return self._at(log_density, y)

    def mean(self) -> Array:
        return blockwise(lambda l1, l2, a, b: l1 + gld_standard.standard_mean(a, b) / l2, *self._lambdas)

    def var(self) -> Array:
        return blockwise(lambda l2, a, b: gld_standard.standard_variance(a, b) / l2 / l2, *self._lambdas[1:])

    def std(self) -> Array:
        return blockwise(lambda l2, a, b: gld_standard.standard_variance(a, b) ** 0.5 / l2, *self._lambdas[1:])

    def entropy(self) -> Array:
        return blockwise(lambda l2, a, b: gld_standard.standard_entropy(a, b) - np.log(l2), *self._lambdas[1:])

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._at(_expected_excess, threshold)

    def superquantile(self, level: ArrayLike) -> Array:
        return self._at(_superquantile, as_probabilities(level, "level"))


@formula_of.register
def _formula(law: GLD) -> Formula | None:
    if type(law) is not GLD:  # a subclass may have other quantiles
        return None
    shapes = [np.where(np.abs(shape) < _LEAST_SHAPE, _LEAST_SHAPE, shape) for shape in (law.l3, law.l4)]
    return Formula(_quantile_and_slope, law.l1, 1 / law.l2, shapes)


def _quantile_and_slope(level: Level, a: Array, b: Array) -> tuple[Array, Array]:
    log_v = np.log(level.v)
    left, right = np.expm1(a * (log_v + level.t)), np.expm1(b * log_v)
    return left / a - right / b, (1 + left) * level.v + (1 + right) * level.u


def _quantile(log_u: Array, log_v: Array, l1: Array, l2: Array, a: Array, b: Array) -> Array:
    return l1 + gld_standard.standard_quantile(log_u, log_v, a, b) / l2


def _ends(l1: Array, l2: Array, a: Array, b: Array) -> tuple[Array, Array]:
    return np.where(a > 0, l1 - 1 / a / l2, -np.inf), np.where(b > 0, l1 + 1 / b / l2, np.inf)


def _standardise(y: Array, l1: Array, l2: Array, lower: Array, upper: Array) -> Array:
    """λ2 (y − λ1), infinite from the ends outward so that rounding cannot move an end inside."""
    return np.where(y <= lower, -np.inf, np.where(y >= upper, np.inf, l2 * (y - l1)))


def _cdf(y: Array, l1: Array, l2: Array, a: Array, b: Array) -> Array:
    mirrored, log_tail = gld_standard.tail_level(_standardise(y, l1, l2, *_ends(l1, l2, a, b)), a, b)
    tail = np.exp(log_tail)
    return np.where(mirrored, 1 - tail, tail)


def log_density(y: Array, l1: Array, l2: Array, a: Array, b: Array) -> Array:
    """log f(y) for 1-d arrays, with its limit from inside at a bounded end."""
    lower, upper = _ends(l1, l2, a, b)
    log_u, log_v = gld_standard.invert(_standardise(y, l1, l2, lower, upper), a, b)
    return np.where((y < lower) | (y > upper), -np.inf, np.log(l2) - gld_standard.log_slope(log_u, log_v, a, b))


def _superquantile(u: Array, l1: Array, l2: Array, a: Array, b: Array) -> Array:
    standard = np.where(u == 0, gld_standard.standard_mean(a, b), gld_standard.standard_superquantile(u, a, b))
    return np.where(u == 1, _ends(l1, l2, a, b)[1], l1 + standard / l2)


def _expected_excess(y: Array, l1: Array, l2: Array, a: Array, b: Array) -> Array:
    lower, upper = _ends(l1, l2, a, b)
    log_u, log_v = gld_standard.invert(_standardise(y, l1, l2, lower, upper), a, b)
    excess = gld_standard.standard_excess(log_u, log_v, a, b) / l2 + np.where(y < lower, lower - y, 0)
    return np.where(y == -np.inf, np.inf, np.where(y == np.inf, 0.0, excess))
