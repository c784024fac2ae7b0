"""A learned feature: a smooth trend plus a few steps, kinks and peaks that may run across the axes."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion
from glamkit.core.expansions.functions import Functions, TensorBasis
from glamkit.core.support.arrays import BLOCK, TINY, Array
from glamkit.core.support.linalg import one_blas_thread
from glamkit.pickles import Portable

SHAPES = ("step", "kink", "peak")
_MOST_ERROR = 1.0  # in standard deviations of the output; beside a sharp step the linearised error is boundless


@attrs.frozen(eq=False)
class Unit(Portable):
    """height · shape(t), for the projections t = weights · (z, 1) of the standardised inputs z.

    A step is tanh t₀, a kink is ‖t‖, and a peak is exp(−‖t‖² / 2).

    Attributes:
        weights: One row for each projection, with the offset last.
        free: Which of the weights are fitted. The others are 0.
    """

    shape: str
    height: float
    weights: Array
    free: Array

    @property
    def parameters(self) -> Array:
        return np.append(self.height, self.weights[self.free])

    def with_parameters(self, parameters: Array) -> "Unit":
        weights = np.zeros(self.weights.shape)
        weights[self.free] = parameters[1:]
        return Unit(self.shape, float(parameters[0]), weights, self.free)

    def values(self, z: Array) -> Array:
        """At the columns of z, whose last row is all ones."""
        return self.height * profile(self.shape, self.weights @ z)

    def jacobian(self, z: Array) -> Array:
        """A row of derivatives for each of the `parameters`."""
        t = self.weights @ z
        value = profile(self.shape, t)
        if self.shape == "step":
            slopes = (1 - value**2)[None]
        else:
            slopes = t / np.maximum(value, TINY) if self.shape == "kink" else -t * value
        projections, inputs = np.nonzero(self.free)
        return np.vstack([value, self.height * slopes[projections] * z[inputs]])


def profile(shape: str, t: Array) -> Array:
    """A shape's value, for projections along the first axis."""
    if shape == "step":
        return np.tanh(t[0])
    squared = np.sum(t * t, axis=0)
    return np.sqrt(squared) if shape == "kink" else np.exp(-squared / 2)


@attrs.frozen(eq=False)
class Network(Portable):
    """g(x) = trend(x) + Σ unit(x).

    Attributes:
        root: A square root of the covariance of the trend's coefficients and the units' parameters, stacked.
        move: A drawn error of those, which acts through the Jacobian; None for the fitted network.
    """

    trend: Expansion
    units: tuple[Unit, ...]
    root: Array
    move: Array | None = None

    def values(self, functions: Sequence[Functions], points: Array) -> Array:
        """g at the points, given the inputs' functions."""
        return _in_blocks(self._values, functions, points)

    def errors(self, functions: Sequence[Functions], points: Array) -> Array:
        """The standard error of g."""
        return _in_blocks(self._errors, functions, points)

    def _values(self, basis: TensorBasis) -> Array:
        z, trend = standardised_inputs(basis), basis.matrix(self.trend.terms)
        values = trend @ self.trend.coefficients + sum(unit.values(z) for unit in self.units)
        if self.move is None:
            return values
        return values + np.clip(self.move @ jacobian(trend.T, self.units, z), -_MOST_ERROR, _MOST_ERROR)

    def _errors(self, basis: TensorBasis) -> Array:
        slopes = jacobian(basis.matrix(self.trend.terms).T, self.units, standardised_inputs(basis))
        return np.minimum(np.linalg.norm(self.root.T @ slopes, axis=0), _MOST_ERROR)

    def drawn(self, rng: np.random.Generator) -> "Network":
        """The network with an error drawn from its uncertainty."""
        return attrs.evolve(self, move=self.root @ rng.standard_normal(len(self.root)))


def jacobian(trend_rows: Array, units: Sequence[Unit], z: Array) -> Array:
    """A row of derivatives for each of a network's parameters."""
    return np.vstack([trend_rows, *(unit.jacobian(z) for unit in units)])


def standardised_inputs(basis: TensorBasis) -> Array:
    """A row for each input's first function, or of zeros for a constant input; and then a row of ones."""
    varies = [own.degree > 0 for own in basis.functions]
    rows = basis.matrix(np.diag(varies).astype(int)).T * np.array(varies)[:, None]
    return np.vstack([rows, np.ones(len(basis.points))])


def _in_blocks(method: Callable[[TensorBasis], Array], functions: Sequence[Functions], points: Array) -> Array:
    pieces = np.array_split(points, 1 + len(points) // BLOCK)
    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        return np.concatenate([method(TensorBasis(functions, piece)) for piece in pieces])
