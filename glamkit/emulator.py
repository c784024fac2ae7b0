"""The fitted model."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, as_expansion, blocks, stacked, unstacked
from glamkit.core.expansions.polynomials import Polynomials, TensorBasis
from glamkit.core.fitting.contracts import Basis
from glamkit.core.fitting.family import Family, floored_parameters
from glamkit.core.fitting.predictive import plug_in_law, predictive_law
from glamkit.core.fitting.runs import rounding_slack
from glamkit.core.fitting.units import Coefficients
from glamkit.core.inputs.joint import Inputs, as_inputs
from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.exponentiated import Exponentiated
from glamkit.core.laws.quadrature import normal_points
from glamkit.core.laws.quantities import Band, Quantity, checked_confidence, evaluate
from glamkit.core.support.arrays import BLOCK, Array, Seed, as_count, as_generator, frozen
from glamkit.core.support.errors import ComponentError, DataError, warn
from glamkit.core.support.linalg import one_blas_thread, square_root
from glamkit.registry import REGISTRY
from glamkit.report import Report
from glamkit.summary import summarize

_BAND_NODES = 200
_SAMPLE_MARGIN = 0.02  # new points from the same law fall a little outside a sample's range


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Emulator:
    """The distribution of a simulator's output at any input. It is immutable and picklable.

    Get one from `fit`, `load` or `Emulator.from_coefficients`; the constructor is not public.

    Attributes:
        inputs: The inputs' names and distribution.
        output: The output's name.
        family: The family of the predicted laws.
        report: How the fit went.
    """

    inputs: Inputs
    output: str
    family: Family
    report: Report
    _polynomials: tuple[Polynomials, ...]
    _ranges: Array = attrs.field(converter=frozen)
    _coefficients: Coefficients
    _recipe: Mapping[str, str]

    @classmethod
    def from_coefficients(
        cls,
        coefficients: Mapping[str, Any],
        *,
        inputs: Any,
        family: Family | str = "gld",
        basis: Basis | str = "auto",
        output: str = "y",
    ) -> "Emulator":
        """An emulator with given expansions, and no uncertainty about them.

        `coefficients` maps each parameter's name to the expansion of its predictor (for the GLD:
        l1, log l2, l3 and l4) on the orthonormal basis of `inputs`. An expansion is a number, a
        mapping from a tuple of degrees to a coefficient, or an entry of `Emulator.expansions`.
        """
        joint = as_inputs(inputs)
        law, polynomial_basis = REGISTRY.resolve("families", family), REGISTRY.resolve("bases", basis)
        names = [parameter.name for parameter in law.parameters]
        if not isinstance(coefficients, Mapping) or set(coefficients) != set(names):
            raise DataError(f"coefficients must map exactly the parameters {', '.join(names)} to expansions.")
        expansions = [as_expansion(coefficients[name], name, len(joint)) for name in names]
        emulator = cls(
            inputs=joint,
            output=output,
            family=law,
            report=Report(notes=("Built from given coefficients.",)),
            polynomials=build_polynomials(polynomial_basis, joint),
            ranges=input_ranges(joint, np.empty((0, len(joint)))),
            coefficients=Coefficients([expansion.terms for expansion in expansions], stacked(expansions), None, None),
            recipe={"family": repr(law), "basis": repr(polynomial_basis)},
        )
        emulator._predictors(joint.from_normal(np.zeros(len(joint))))  # refuses a degree that the basis lacks
        return emulator

    def __repr__(self) -> str:
        return f"<Emulator of {self.output} on {len(self.inputs)} inputs, {type(self.family).__name__}>"

    @property
    def expansions(self) -> dict[str, Expansion]:
        """Each parameter's name, and the expansion of its predictor in the user's units."""
        expansions = unstacked(self._coefficients.terms, self._coefficients.values)
        return {p.name: expansion for p, expansion in zip(self.family.parameters, expansions, strict=True)}

    @property
    def recipe(self) -> dict[str, str]:
        """Each part that made this emulator, with its settings, as text."""
        return dict(self._recipe)

    def summary(self) -> str:
        """The inputs, the expansions, the recipe and the report, for reading."""
        return summarize(self.output, self.inputs, self.family, self.expansions, self._recipe, self.report)

    def parameters(self, X: Any) -> Array:
        """The family's parameters at each row of X: an (n, k) array in the user's units."""
        return np.column_stack(floored_parameters(self.family, self._predictors(self._read(X))))

    def predict(self, X: Any, uncertainty: bool = False) -> Distribution:
        """The law of the output at each row of X.

        With `uncertainty=True` it is the predictive law, which averages over the uncertainty of
        the coefficients and has full support. Use that one for log scores and small probabilities.
        """
        points = self._read(X)
        return self._predictive(points) if uncertainty else self._plug_in(points)

    def band(self, X: Any, of: Quantity = "mean", *, confidence: float = 0.9) -> Band:
        """A quantity at each row of X, with pointwise confidence intervals that need no refit.

        `of` is "mean", "median", "variance", "std", "entropy", ("quantile", level),
        ("superquantile", level), ("exceedance", y), ("excess", y), ("density", y), or a function
        that takes the predicted laws and returns a value for each.
        """
        checked_confidence(confidence)
        points = self._read(X)
        predictors, roots = self._predictors(points), self._predictor_roots(points)
        nodes = normal_points(_BAND_NODES, len(predictors))
        draws = np.array([evaluate(of, self._law(predictors + (roots @ node).T)) for node in nodes])
        return Band._of_draws(evaluate(of, self._law(predictors)), draws, confidence)

    def draws(self, n: int, *, rng: Seed = None) -> list["Emulator"]:
        """n emulators whose coefficients are drawn from their uncertainty, for errors of any derived result."""
        fitted = self._coefficients
        moves = as_generator(rng).standard_normal((as_count(n, "n"), len(fitted.values)))
        return [
            attrs.evolve(self, coefficients=Coefficients(fitted.terms, fitted.values + move, None, None))
            for move in moves @ square_root(self._covariance()).T
        ]

    def _read(self, X: Any) -> Array:
        points = self.inputs.read(X)
        outside = (points < self._ranges[:, 0]) | (points > self._ranges[:, 1])
        if outside.any():
            names = [name for name, column in zip(self.inputs.names, outside.T, strict=True) if column.any()]
            row, column = np.unravel_index(outside.argmax(), outside.shape)
            warn(
                f"{outside.any(axis=1).sum()} of {len(points)} points lie outside the range of {', '.join(names)}, "
                f"so their predictions are extrapolated: row {row} has {self.inputs.names[column]} = "
                f"{points[row, column]:g}."
            )
        return points

    def _covariance(self) -> Array:
        if self._coefficients.covariance is None:
            raise DataError("This emulator was not fitted to runs, so it does not know its own uncertainty.")
        return self._coefficients.covariance

    def _law(self, predictors: Array) -> Distribution:
        law = plug_in_law(self.family, predictors)
        return Exponentiated(law) if self.family.log_output else law

    def _plug_in(self, points: Array) -> Distribution:
        """`predict` for an array that needs no checks or warnings."""
        return self._law(self._predictors(points))

    def _predictive(self, points: Array) -> Distribution:
        """`predict(uncertainty=True)` for an array that needs no checks or warnings."""
        law = predictive_law(self.family, self._predictors(points), self._predictor_roots(points), self.report.n_runs)
        return Exponentiated(law) if self.family.log_output else law

    def _matrices(self, points: Array) -> Iterator[tuple[slice, list[Array]]]:
        """Each parameter's basis matrix, for a block of points at a time to bound the memory."""
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(points), BLOCK // 2):
                rows = slice(start, start + BLOCK // 2)
                basis = TensorBasis(self._polynomials, points[rows])
                yield rows, [basis.matrix(terms) for terms in self._coefficients.terms]

    def _predictors(self, points: Array) -> Array:
        values = [self._coefficients.values[at] for at in blocks(self._coefficients.terms)]
        predictors = np.empty((len(values), len(points)))
        for rows, matrices in self._matrices(points):
            predictors[:, rows] = [matrix @ block for matrix, block in zip(matrices, values, strict=True)]
        return _finite(predictors.T).T

    def _predictor_roots(self, points: Array) -> Array:
        """A square root of the (k, k) covariance of the predictors at each point."""
        covariance, at = self._covariance(), blocks(self._coefficients.terms)
        local = np.empty((len(points), len(at), len(at)))
        for rows, matrices in self._matrices(points):
            for i, j in zip(*np.triu_indices(len(at)), strict=True):
                entry = np.sum(matrices[i] @ covariance[at[i], at[j]] * matrices[j], axis=1)
                local[rows, i, j] = local[rows, j, i] = entry
        return square_root(_finite(local))


def _finite(by_point: Array) -> Array:
    overflowed = np.nonzero(~np.isfinite(by_point))[0]
    if overflowed.size:
        raise DataError(f"Row {overflowed[0]} of X is so far outside the inputs' range that the expansions overflow.")
    return by_point


def build_polynomials(basis: Basis, inputs: Inputs) -> tuple[Polynomials, ...]:
    """Each input's polynomials; a refusal names the input."""
    built = []
    for name, marginal in zip(inputs.names, inputs.marginals, strict=True):
        try:
            built.append(basis.polynomials(marginal))
        except ComponentError as error:
            raise ComponentError(f"Input {name!r}: {error}") from None
        if not isinstance(built[-1], Polynomials):
            raise ComponentError(f"{type(basis).__name__}.polynomials must return Polynomials, not {built[-1]!r}.")
    return tuple(built)


def input_ranges(inputs: Inputs, points: Array) -> Array:
    """For each input, the ends beyond which a prediction is an extrapolation."""
    ranges = []
    for marginal, x in zip(inputs.marginals, points.T, strict=True):
        lower, upper = marginal.support()
        if len(x) and np.ptp(x) == 0:
            lower = upper = x[0]
        elif isinstance(marginal, DiscreteMarginal) and marginal.is_sample:
            lower, upper = lower - _SAMPLE_MARGIN * (upper - lower), upper + _SAMPLE_MARGIN * (upper - lower)
        else:
            lower = lower if lower > -np.inf else float(marginal.ppf(np.array(1e-9)))
            upper = upper if upper < np.inf else float(marginal.isf(np.array(1e-9)))
        lower, upper = x.min(initial=lower), x.max(initial=upper)
        slack = rounding_slack(lower, upper) if upper > lower else 1e-6 * abs(lower)
        ranges.append((lower - slack, upper + slack))
    return np.array(ranges)
