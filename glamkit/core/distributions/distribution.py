"""The base of every predicted law."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.distributions.quadrature import logit_rule
from glamkit.core.support.arrays import (
    Array,
    Seed,
    as_count,
    as_floats,
    as_generator,
    as_probabilities,
    broadcast_shape,
)
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import Shown, View
from glamkit.core.support.table import QUANTILES_SHOWN, Columns, Table, axes_of
from glamkit.pickles import Portable

NORMAL_IQR = 1.3489795  # the interquartile range of the standard normal law
_LEAST_DRAWN = 2.0**-54  # in place of a drawn level of 0, whose quantile may be infinite
_RULE = 0.1, 300.0  # step and reach in the logit; a moment that barely exists needs that much
_LEAST_RESOLVED = 2e-15  # a smaller upper tail is lost in 1 − q
OPEN_TAIL = 1e-3  # an integral diverges if its outermost node still carries this share
_COLUMNS = ("mean", "std", *QUANTILES_SHOWN)
_LAWS_SHOWN = 10


class Distribution(Portable, Shown, ABC):
    """An array of distributions that broadcasts like a frozen scipy distribution.

    A method returns an array of that `shape`, broadcast with its argument, unless it says otherwise.

    A subclass gives `shape`, indexing, `ppf`, `cdf` and `logpdf`. The rest is derived from those, moments by quadrature
    of the quantile function. A distribution with point masses also gives `pmf`. Override `sf` and `isf` to keep
    relative accuracy in the upper tail, and anything else that has a closed form.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of distributions: (n,) for a prediction at n rows."""

    @abstractmethod
    def __getitem__(self, index: Any) -> "Distribution":
        """The laws at `index`, which is anything that indexes a numpy array."""

    @abstractmethod
    def ppf(self, q: ArrayLike) -> Array:
        """Return the quantile at the level `q`."""

    @abstractmethod
    def cdf(self, y: ArrayLike) -> Array:
        """Return P(Y ≤ y)."""

    @abstractmethod
    def logpdf(self, y: ArrayLike) -> Array:
        """Return the log of the density at y, which is −inf outside the support."""

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("A single distribution has no length.")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator["Distribution"]:
        return (self[row] for row in range(len(self)))

    def _shown_as(self) -> View:
        quoted = self._quoted_as()
        is_nameless = quoted == object.__repr__(self)
        title = f"{type(self).__name__} of shape {self.shape}" if is_nameless else quoted.strip("<>")
        return View(title, [table_of_laws(lambda rows: numbers_of(self, rows), axes_of(self.shape))])

    def pdf(self, y: ArrayLike) -> Array:
        """Return the density at y."""
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(y))

    def pmf(self, y: ArrayLike) -> Array:
        """Return P(Y = y), which is 0 except at a point mass. There `pdf` and `logpdf` give the mass too."""
        y = as_floats(y, "y")
        return np.where(np.isnan(y), np.nan, np.zeros(broadcast_shape(y, np.empty(self.shape))))[()]

    def sf(self, y: ArrayLike) -> Array:
        """Return P(Y > y)."""
        return 1 - self.cdf(y)

    def isf(self, q: ArrayLike) -> Array:
        """Return the value that is exceeded with probability `q`."""
        return self.ppf(1 - as_floats(q, "q"))

    def support(self) -> tuple[Array, Array]:
        """Return the lower and the upper ends of the support, as two arrays."""
        return self.ppf(0.0), self.isf(0.0)

    def median(self) -> Array:
        """Return the quantile at one half."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Array, Array]:
        """Return the two ends of the central interval that holds the probability `confidence`, as two arrays."""
        tail = (1 - as_probabilities(confidence, "confidence")) / 2
        return self.ppf(tail), self.isf(tail)

    def quantiles(self, levels: ArrayLike) -> Array:
        """Return the quantiles of each of the n distributions at each of k levels, of shape (n, k)."""
        checked = as_probabilities(levels, "Quantile levels").reshape(-1)
        return np.moveaxis(self.ppf(leading(checked, self)), 0, -1)

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        """Return independent draws from each of the n distributions, of shape (size, n)."""
        levels = as_generator(rng).random((as_count(size, "size", 0), *self.shape))
        return self.ppf(np.maximum(levels, _LEAST_DRAWN))

    def expect(
        self, function: Callable[[Array], Array], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        """Return E[function(Y) · 1(lower < Y ≤ upper)]. `function` gets outputs along a new first axis."""
        values, weights = _nodes(self, as_floats(lower, "lower"), as_floats(upper, "upper"))
        with np.errstate(over="ignore", invalid="ignore"):
            return _integrate(np.where(weights > 0, function(values), 0), weights)

    def mean(self) -> Array:
        """Return E[Y], which is infinite or NaN where it does not exist."""
        return self.expect(lambda y: y)

    def var(self) -> Array:
        """Return Var(Y), which is infinite where it does not exist."""
        mean = self.mean()
        return np.where(np.isfinite(mean), self.expect(lambda y: (y - mean) ** 2), np.inf)[()]

    def std(self) -> Array:
        """Return the standard deviation."""
        return np.sqrt(self.var())

    def entropy(self) -> Array:
        """Return −E[log f(Y)], where f is the density, or the mass at a point mass."""
        return self.expect(self._surprise)

    def _surprise(self, y: Array) -> Array:
        # Far nodes can round onto a bounded end, where the density is 0 or infinite.
        return -np.nan_to_num(self.logpdf(y), posinf=0.0, neginf=0.0)

    def expected_excess(self, threshold: ArrayLike) -> Array:
        """Return E[(Y − threshold)⁺], the expected payoff of a call option."""
        threshold = as_floats(threshold, "threshold")
        finite = np.where(np.isfinite(threshold), threshold, 0.0)
        excess = self.expect(lambda y: np.maximum(y - finite, 0), lower=finite)
        return with_limits_of_excess(threshold, excess)

    def superquantile(self, level: ArrayLike) -> Array:
        """Return E[Y | Y > quantile at `level`], also called the conditional value at risk."""
        level = as_probabilities(level, "level")
        inner = np.where((level > 0) & (level < 1), level, 0.5)
        quantile = self.ppf(inner)
        result = quantile + self.expected_excess(quantile) / (1 - inner)
        if (level == 0).any():
            result = np.where(level == 0, self.mean(), result)
        return np.where(level == 1, self.isf(0.0), result)[()]


def numbers_of(law: Distribution, rows: Array) -> dict[str, Array]:
    """The moments and a few quantiles of the laws at these positions in the flattened array."""
    if not rows.size:
        return dict.fromkeys(_COLUMNS, np.empty(0))
    index = np.unravel_index(rows, law.shape) if len(law.shape) > 1 else rows
    some = law[index] if law.shape else law
    quantiles = some.quantiles(list(QUANTILES_SHOWN.values())).T
    values = (np.broadcast_to(column, rows.shape) for column in (some.mean(), some.std(), *quantiles))
    return dict(zip(_COLUMNS, values, strict=True))


def table_of_laws(columns_at: Callable[[Array], Columns], axes: Mapping[str, Sequence[Any]]) -> Table:
    """A table that has the columns of `numbers_of`, and computes only the rows that are asked for."""
    return Table(columns_at, axes, formats={"std": ".4g"}, interval=("q0.05", "q0.95"), most_printed=_LAWS_SHOWN)


def with_limits_of_excess(threshold: Array, excess: Array) -> Array:
    """An expected excess, with its values for thresholds that are not finite."""
    cases = [threshold == -np.inf, threshold == np.inf, np.isnan(threshold)]
    return np.select(cases, [np.inf, 0, np.nan], excess)[()]


def leading(values: Array, law: Distribution) -> Array:
    """A vector reshaped to broadcast with the laws along a new first axis."""
    return values.reshape(-1, *[1] * len(law.shape))


def quantiles_at_logits(law: Distribution, t: Array) -> Array:
    """Quantiles at the increasing levels expit(t), each from its own tail."""
    lower, upper = special.expit(t[t <= 0]), special.expit(-t[t > 0])
    return np.concatenate([law.ppf(leading(lower, law)), law.isf(leading(upper, law))])


def probability_between(law: Distribution, lower: ArrayLike, upper: ArrayLike) -> Array:
    """P(lower < Y ≤ upper), taken from the nearer tail so that it keeps its digits."""
    below = law.cdf(lower)
    return np.maximum(np.where(below < 0.5, law.cdf(upper) - below, law.sf(lower) - law.sf(upper)), 0)


def _nodes(law: Distribution, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Quantiles and weights for an integral between two outputs, without far levels that `isf` cannot resolve."""
    t, weights = logit_rule(*_RULE)
    is_whole = not (lower.ndim or upper.ndim) and (lower, upper) == (-np.inf, np.inf)
    if is_whole:
        values, mass, nearest_end = (
            quantiles_at_logits(law, t),
            np.ones(law.shape),
            leading(special.expit(-np.abs(t)), law),
        )
    else:
        mass = probability_between(law, lower, upper)
        shares = special.expit(t).reshape(-1, *[1] * mass.ndim)
        below, above = law.cdf(lower) + mass * shares, law.sf(upper) + mass * shares[::-1]
        nearest_end = np.minimum(below, above)
        values = np.clip(np.where(below < above, law.ppf(nearest_end), law.isf(nearest_end)), lower, upper)
    usable = np.isfinite(values) | (nearest_end > _LEAST_RESOLVED)
    return np.where(usable, values, law.median()), weights.reshape(-1, *[1] * mass.ndim) * mass * usable


def _integrate(values: Array, weights: Array) -> Array:
    """Sum over the first axis; ±inf where the terms have not died out at an end."""
    with np.errstate(invalid="ignore", over="ignore"):
        terms = values * weights
        total, size = terms.sum(axis=0), np.abs(terms).sum(axis=0)
        used = np.broadcast_to(weights > 0, terms.shape)
        for end in (used.argmax(axis=0), len(terms) - 1 - used[::-1].argmax(axis=0)):
            last = np.take_along_axis(terms, np.asarray(end)[None], axis=0)[0]
            total = np.where(np.abs(last) > OPEN_TAIL * size, total + np.sign(last) * np.inf, total)
    return total[()]


def broadcast_parameters(**parameters: ArrayLike) -> list[Array]:
    """Finite, read-only parameter arrays of one shape."""
    arrays = [np.array(as_floats(values, name)) for name, values in parameters.items()]
    for name, array in zip(parameters, arrays, strict=True):
        if not np.isfinite(array).all():
            raise DataError(f"{name} must be finite, but holds {array[~np.isfinite(array)].flat[0]}.")
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(parameters, arrays, strict=True))
        raise DataError(f"The parameters' shapes do not broadcast: {shapes}.") from None
    for array in arrays:
        array.flags.writeable = False
    return [array if array.shape == shape else np.broadcast_to(array, shape) for array in arrays]


def spread(law: Distribution) -> Array:
    """The interquartile range, before any rounding or bounds, scaled to a normal law's standard deviation."""
    law = getattr(law, "latent", law) if hasattr(law, "observation") else law
    return (law.ppf(0.75) - law.ppf(0.25)) / NORMAL_IQR
