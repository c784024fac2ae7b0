"""Scalar quantities of a law, as the `of` argument names them, and bands around them."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import DataError, argument, phrased
from glamkit.core.support.shown import Result, View, quoted
from glamkit.core.support.table import MOST_PRINTED, Table, axes_of
from glamkit.pickles import Portable

Quantity: TypeAlias = str | tuple[str, float] | Callable[[Distribution], Array]


class _Kind(NamedTuple):
    """What is known of a kind of quantity.

    Attributes:
        method: The method of a distribution that gives it.
        takes: What its number is, "level" or "y", if it has one.
        is_output: Whether it is a value of the output, and so lies within the output's bounds.
        is_integral: Whether it takes a quadrature.
        is_in_tail: Whether rare inputs can decide it.
        least: Its least possible value otherwise.
    """

    method: str
    takes: str = ""
    is_output: bool = False
    is_integral: bool = False
    is_in_tail: bool = False
    least: float = 0.0


_KINDS = {
    "mean": _Kind("mean", is_output=True, is_integral=True),
    "variance": _Kind("var", is_integral=True),
    "std": _Kind("std", is_integral=True),
    "median": _Kind("median", is_output=True),
    "entropy": _Kind("entropy", least=-np.inf),
    "quantile": _Kind("ppf", "level", is_output=True, is_in_tail=True),
    "superquantile": _Kind("superquantile", "level", is_output=True, is_integral=True, is_in_tail=True),
    "exceedance": _Kind("sf", "y", is_in_tail=True),
    "excess": _Kind("expected_excess", "y", is_integral=True, is_in_tail=True),
    "density": _Kind("pdf", "y"),
}
_FUNCTION = _Kind("", least=-np.inf)


def try_quantiles() -> str:
    """The advice for a quantity that is infinite."""
    instead = phrased('of="median" or ("quantile", 0.9)', "--of median or --of quantile,0.9")
    return f"Tails that heavy still have quantiles: try {instead}."


@attrs.frozen
class Statistic:
    """A user's `of`, parsed. Call it with distributions for a value of each."""

    name: str
    kind: _Kind
    at: float | None = None
    function: Callable[[Distribution], Array] | None = None

    @classmethod
    def of(cls, of: Quantity) -> "Statistic":
        """Refuse what names no quantity."""
        if callable(of):
            name = getattr(of, "__name__", "<lambda>")
            return cls("quantity" if name == "<lambda>" else name, _FUNCTION, function=of)
        match of:
            case str(name) if name in _KINDS and not _KINDS[name].takes:
                return cls(name, _KINDS[name])
            case (str(name), at) if name in _KINDS and _KINDS[name].takes and isinstance(at, Real):
                if _KINDS[name].takes == "level" and not 0 < float(at) < 1:
                    raise DataError(f"The level of a {name} must lie between 0 and 1, but got {at!r}.")
                return cls(name, _KINDS[name], float(at))
        choices = ", ".join(_written((name, kind.takes) if kind.takes else name) for name, kind in _KINDS.items())
        refusal = phrased(f"`of` must be {choices} or a function of the distribution", f"--of must be one of {choices}")
        given = phrased(quoted(of), _written(of))
        raise DataError(f"{refusal}, but got {given}. Only estimate and compare take a power mean too.")

    def __call__(self, law: Distribution) -> Array:
        if self.function is None:
            method = getattr(law, self.kind.method)
            return method() if self.at is None else method(self.at)
        values = as_floats(self.function(law), "The result of `of`")
        if values.shape[: len(law.shape)] != law.shape and values.shape[-len(law.shape) :] != law.shape:
            raise DataError(
                f"`of` must give a value for each of {law.shape} distributions, but gave shape {values.shape}."
            )
        return values

    def __str__(self) -> str:
        if self.at is None:
            return self.name
        return f"{self.at:.15g} {self.name}" if self.kind.takes == "level" else f"{self.name} at {self.at:g}"

    def of_each(self, law: Distribution) -> Array:
        """Exactly one value for each distribution, where a function might give several."""
        values = self(law)
        if values.shape != law.shape:
            raise DataError(f"`of` must give one value for each of {len(law)} distributions, not shape {values.shape}.")
        return values

    def describe(self, output: str) -> str:
        return f"{self} of {output}"


def _written(of: Any) -> str:
    """A quantity as the user would type it."""
    match of:
        case (str(name), number):
            return phrased(f"({name!r}, {number})", f"'{name},{number}'")
    return quoted(of)


@attrs.frozen(eq=False, repr=False)
class Band(Portable, Result):
    """A quantity's `estimate` at n points, and the `lower` and `upper` ends of its pointwise interval, each (n,)."""

    estimate: Array
    lower: Array
    upper: Array
    confidence: float

    def _shown_as(self) -> View:
        title = f"Band of {100 * self.confidence:g}% confidence"
        return View(title, [table_of_band(self, axes_of(np.shape(self.estimate)))])


def table_of_band(band: Band, axes: Mapping[str, Sequence[Any]]) -> Table:
    """A row for each of its points, which the axes label."""
    columns = {"estimate": np.ravel(band.estimate), "lower": np.ravel(band.lower), "upper": np.ravel(band.upper)}
    return Table(
        columns, axes, formats=dict.fromkeys(axes, ".6g"), interval=("lower", "upper"), most_printed=MOST_PRINTED
    )


def band_of_draws(estimate: Array, draws: Array, confidence: float) -> Band:
    """The band between percentiles of the draws, which run along the first axis."""
    tail = (1 - checked_confidence(confidence)) / 2
    # Order statistics, because interpolating towards an infinite draw gives NaN.
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0, method="inverted_cdf")
    return Band(estimate, lower, upper, confidence)


def checked_confidence(confidence: float) -> float:
    """A confidence level, refused unless it lies strictly between 0 and 1."""
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise DataError(
            f"{argument('confidence')} must lie between 0 and 1, such as 0.9, but got {quoted(confidence)}."
        )
    return float(confidence)
