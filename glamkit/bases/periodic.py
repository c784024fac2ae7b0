"""Sines and cosines, for an input that comes round again: an angle, an hour, a season."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from glamkit.bases.integration import bounds, has_density, rule_with_breaks
from glamkit.core.expansions.functions import Functions, Polynomials
from glamkit.core.fitting.contracts import Basis
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import between

_MOST_WAVES = 2 * MAX_DEGREE + 1  # the widest table that the periodic basis makes

_LARGEST_AMPLITUDE = 1e6  # a function that needs more is a difference of near equals, and has lost its digits
_NEGLIGIBLE_TAIL = 1e-12  # beyond these quantiles the waves need not be resolved
_WAVES_A_PANEL = 2  # of the highest harmonic; 20 Gauss nodes integrate its square to rounding
_MOST_PANELS = 10_000  # their waves take 50 MB
_MOST_SWING = 2.0  # between a sample's values, against the greatest size at them; a plain wave stays below this
_GRID_POINTS = 1000  # for that swing: twenty a wave of the highest harmonic there can be


@attrs.frozen(eq=False)
class Harmonics(Functions):
    """The constant, and for each row of `amplitudes` its sum of 1, sin θ, cos θ, sin 2θ, cos 2θ, …

    The angle is θ = 2π (x − origin) / period.
    """

    origin: float = attrs.field(converter=float)
    period: float = attrs.field(converter=float)
    amplitudes: Array = attrs.field(converter=frozen)

    def __attrs_post_init__(self) -> None:
        if self.amplitudes.ndim != 2 or not self.degree < self.amplitudes.shape[1] <= _MOST_WAVES:
            raise ComponentError(f"Harmonics need a table of up to {_MOST_WAVES} columns, and fewer rows.")
        if not (np.isfinite(self.amplitudes).all() and math.isfinite(self.origin) and 0 < self.period < math.inf):
            raise ComponentError("Harmonics need finite numbers and a positive period.")

    @property
    def degree(self) -> int:
        return len(self.amplitudes)

    def values(self, x: Array, degree: int) -> Array:
        waves = _waves_at(x, self.origin, self.period, self.amplitudes.shape[1])
        return np.vstack([np.ones(len(x)), self.amplitudes[:degree] @ waves])

    def to_arrays(self) -> dict[str, Array]:
        return {"origin": np.array(self.origin), "period": np.array(self.period), "amplitudes": self.amplitudes}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Harmonics":
        return cls(arrays["origin"].item(), arrays["period"].item(), arrays["amplitudes"])


def _waves_at(x: Array, origin: float, period: float, count: int) -> Array:
    """The first `count` of 1, sin θ, cos θ, sin 2θ, … as rows."""
    # Reduced first, so that the two ends of a period give the very same numbers.
    angle = 2 * np.pi * (np.mod(x, period) - origin % period) / period
    waves = np.ones((count, len(x)))
    for row in range(1, count):
        wave = np.sin if row % 2 else np.cos
        waves[row] = wave((row + 1) // 2 * angle)
    return waves


def _check_period(basis: Any, field: Any, period: Any) -> None:
    if period is not None and not (isinstance(period, Real) and 0 < float(period) < math.inf):
        raise ComponentError(f"{type(basis).__name__}: period must be a positive number or None, not {period!r}.")


@attrs.frozen(kw_only=True)
class Periodic(Basis):
    """Sines and cosines made orthonormal under the marginal, so that predictions repeat with the period.

    Degrees 1 and 2 are the first harmonic, 3 and 4 the second, and so on. A wave that the marginal cannot tell
    from the earlier ones is left out. Where one would swing widely in a sample's gaps, the smoothest periodic
    functions take the place of the rest. For an angle among ordinary inputs, use `PerInput`.

    Attributes:
        period: In the input's units. By default it is the marginal's range, which must then be bounded. For a
            sample or a discrete input one mean step is added, so that the hours 0 to 23 have the period 24.
        degree: The most functions beside the constant.
    """

    functions_class = Harmonics

    period: float | None = attrs.field(default=None, validator=_check_period)
    degree: int = attrs.field(default=30, validator=between(1, MAX_DEGREE, whole=True))

    def functions(self, marginal: Marginal) -> Functions:
        lower, upper = marginal.support()
        if lower == upper:
            return Polynomials([], [])
        period = _own_period(marginal) if self.period is None else float(self.period)
        origin = float(marginal.ppf(np.array(0.5)))  # about the median, the sine is the smoother of the first two
        harmonics = math.ceil(self.degree / 2)
        nodes, weights = rule_with_breaks(marginal, _breaks(marginal, period, harmonics))
        vectors = _shortened(_waves_at(nodes, origin, period, 2 * harmonics + 1), weights)
        functions = Harmonics(origin, period, _orthonormal_amplitudes(vectors)[1 : self.degree + 1])
        if not functions.degree:
            raise ComponentError(f"{marginal!r} stays at one point of the period {period:g}. Is that in its units?")
        if isinstance(marginal, DiscreteMarginal) and marginal.is_sample:
            return _tamed(functions, nodes, weights)
        return functions


def _own_period(marginal: Marginal) -> float:
    lower, upper = marginal.support()
    if not math.isfinite(upper - lower):
        raise ComponentError(
            f"{marginal!r} has no bounded range to take as its period. Use gk.bases.Periodic(period=...), "
            "within gk.bases.PerInput if only some inputs are periodic."
        )
    if not marginal.is_discrete:
        return upper - lower
    values = marginal.quadrature()[0]
    return upper - lower + float(np.ptp(values)) / max(len(values) - 1, 1)


def _breaks(marginal: Marginal, period: float, harmonics: int) -> Array:
    """Points close enough for the highest harmonic to be integrated between them."""
    if not has_density(marginal):
        return np.empty(0)
    lower, upper = bounds(marginal, _NEGLIGIBLE_TAIL)
    panels = (upper - lower) / period * harmonics / _WAVES_A_PANEL
    if not panels <= _MOST_PANELS:
        raise ComponentError(
            f"{marginal!r} spans too many periods of {period:g}. Give the input modulo its period instead."
        )
    return np.linspace(lower, upper, math.ceil(panels) + 1)


def _shortened(waves: Array, weights: Array) -> Array:
    """A short vector for each wave, with the inner products that the waves have under the weights."""
    triangle = np.linalg.qr((waves * np.sqrt(weights)).T, mode="r")
    return np.transpose(triangle)


def _orthonormal_amplitudes(vectors: Array) -> Array:
    """Gram and Schmidt on the rows, without those that add nothing. Each row of the result combines them."""
    amplitudes = np.empty((0, len(vectors)))
    for amplitude in np.eye(len(vectors)):
        found = amplitudes @ vectors
        for _ in range(2):  # the second pass removes what rounding left in the first
            amplitude = amplitude - found @ (amplitude @ vectors) @ amplitudes
        norm = np.linalg.norm(amplitude @ vectors)
        if np.abs(amplitude).max() < _LARGEST_AMPLITUDE * norm:
            amplitudes = np.vstack([amplitudes, amplitude / norm])
    return amplitudes


def _tamed(functions: Harmonics, sample: Array, weights: Array) -> Harmonics:
    """The harmonics up to the first that swings in the sample's gaps, and from there the least curved functions."""
    grid = sample[0] + np.linspace(0, min(np.ptp(sample), functions.period), _GRID_POINTS)
    between_values, at_values = (np.abs(functions.values(x, functions.degree)).max(axis=1) for x in (grid, sample))
    is_wild = between_values > _MOST_SWING * at_values
    if not is_wild.any():
        return functions
    count = functions.amplitudes.shape[1]
    extra = count - 1  # twice the harmonics, which leaves the freedom to be smooth
    with_constant = np.vstack([np.eye(1, count), functions.amplitudes])
    kept = np.pad(with_constant[: is_wild.argmax()], ((0, 0), (0, extra)))
    vectors = _shortened(_waves_at(sample, functions.origin, functions.period, count + extra), weights)
    amplitudes = np.vstack([kept[1:], _least_curved(vectors, kept)])
    return attrs.evolve(functions, amplitudes=amplitudes[: functions.degree])


def _least_curved(vectors: Array, kept: Array) -> Array:
    """Orthonormal amplitudes that are orthogonal to the kept ones, in rising order of ∫ f″²."""
    free = linalg.svd(kept @ vectors @ vectors.T)[2][len(kept) :]
    curvature = ((np.arange(len(vectors)) + 1) // 2) ** 2
    triangle = np.linalg.qr((free * curvature).T, mode="r")
    equally_curved = linalg.solve_triangular(triangle, free, trans="T")
    rotation, norms, _ = linalg.svd(equally_curved @ vectors, full_matrices=False)
    amplitudes = rotation.T @ equally_curved
    is_sound = np.abs(amplitudes).max(axis=1) < _LARGEST_AMPLITUDE * norms
    return amplitudes[is_sound] / norms[is_sound, None]
