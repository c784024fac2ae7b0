"""Scalar quantities of a law, as the `of` argument names them, and bands around them."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import Result, View
from glamkit.core.support.table import MOST_PRINTED, Table, axes_of
from glamkit.pickles import Portable

Quantity: TypeAlias = str | tuple[str, float] | Callable[[Distribution], Array]

_PLAIN = {"mean": "mean", "variance": "var", "std": "std", "median": "median", "entropy": "entropy"}
_AT_LEVEL = {"quantile": "ppf", "superquantile": "superquantile"}
_AT_VALUE = {"exceedance": "sf", "excess": "expected_excess", "density": "pdf"}


@attrs.frozen(eq=False, repr=False)
class Band(Portable, Result):
    """A quantity at each point, with the ends of its pointwise confidence interval."""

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
        raise DataError(f"confidence must lie between 0 and 1, such as 0.9, but got {confidence!r}.")
    return float(confidence)


def evaluate(of: Quantity, law: Distribution) -> Array:
    """The quantity of each law."""
    if callable(of):
        values = as_floats(of(law), "The result of `of`")
        if values.shape[: len(law.shape)] != law.shape and values.shape[-len(law.shape) :] != law.shape:
            raise DataError(f"`of` must give a value for each of {law.shape} laws, but gave shape {values.shape}.")
        return values
    if isinstance(of, str) and of in _PLAIN:
        return getattr(law, _PLAIN[of])()
    if isinstance(of, tuple | list) and len(of) == 2 and isinstance(of[1], Real):
        name, at = of
        if name in _AT_LEVEL and not 0 < at < 1:
            raise DataError(f"The level of a {name} must lie between 0 and 1, but got {at!r}.")
        if name in _AT_LEVEL | _AT_VALUE:
            return getattr(law, (_AT_LEVEL | _AT_VALUE)[name])(at)
    choices = [
        *map(repr, _PLAIN),
        *(f"({n!r}, level)" for n in _AT_LEVEL),
        *(f"({n!r}, y)" for n in _AT_VALUE),
    ]
    raise DataError(f"`of` must be {', '.join(choices)} or a function of the law, but got {of!r}.")


def describe(of: Quantity) -> str:
    """The quantity in words, for labels."""
    if callable(of):
        name = getattr(of, "__name__", "<lambda>")
        return "quantity" if name == "<lambda>" else name
    if isinstance(of, str):
        return of
    return f"{of[1]:g} {of[0]}" if of[0] in _AT_LEVEL else f"{of[0]} at {of[1]:g}"
