"""The likelihood of the coefficients of a family's expansions."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.arrays import BLOCK, Array, frozen
from glamkit.core.data import Data
from glamkit.core.distribution import spread
from glamkit.core.errors import DataError
from glamkit.core.expansion import Expansion, blocks, unstacked
from glamkit.core.family import Family, has_role, scale_powers
from glamkit.core.limits import check_basis_size
from glamkit.core.linalg import inverse_root
from glamkit.core.objective import Objective

_WILD_PREDICTOR = 300.0  # exp of twice this is still finite


@attrs.frozen(eq=False)
class Penalty:
    """The term ½ (c − centre)ᵀ precision (c − centre) on the stacked coefficients c: a Gaussian prior."""

    centre: Array = attrs.field(converter=frozen)
    precision: Array = attrs.field(converter=frozen)


class Likelihood(Objective):
    """−Σ wᵢ log f(yᵢ | predictors(xᵢ)), plus an optional penalty, for the stacked coefficients.

    `terms` holds one (P, m) table for each of the family's parameters.
    """

    def __init__(self, data: Data, family: Family, terms: Sequence[Array], penalty: Penalty | None = None) -> None:
        self._blocks = blocks(terms)
        check_basis_size(len(data.y), self._blocks[-1].stop)
        self._data, self._family, self._terms, self._penalty = data, family, tuple(terms), penalty
        self._rows = [np.ascontiguousarray(data.matrix(block).T) for block in terms]
        self._logarithmic = np.array([parameter.link != "identity" for parameter in family.parameters])

    def expansions(self, x: Array) -> tuple[Expansion, ...]:
        """One expansion for each parameter."""
        return unstacked(self._terms, x)

    def predictors(self, x: Array) -> Array:
        """The (k, n) predictors at the runs."""
        return np.array([x[at] @ rows for at, rows in zip(self._blocks, self._rows, strict=True)])

    def value(self, x: Array) -> float:
        predictors = self.predictors(x)
        if self._is_wild(predictors):
            return np.inf
        with np.errstate(all="ignore"):
            return self._total(self._family.log_density(self._data.y, predictors), x)

    def derivatives(self, x: Array) -> tuple[float, Array, Array]:
        value, gradient, curvature = self._first_order(x)
        with np.errstate(all="ignore"):
            hessian = None if curvature is None else self._assemble(curvature)
        if hessian is None or not np.isfinite(hessian).all():
            return np.inf, np.zeros(len(x)), np.eye(len(x))
        return value, gradient, hessian if self._penalty is None else hessian + self._penalty.precision

    def gradient(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient, without the cost of the Hessian."""
        return self._first_order(x)[:2]

    def information(self, x: Array) -> Array:
        """The expected information of the runs, without the penalty."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._assemble(self._family.information(self.predictors(x))))

    def scales(self, x: Array) -> Array:
        return inverse_root(self.information(x) + (0 if self._penalty is None else self._penalty.precision))

    def covariance(self, x: Array) -> Array:
        """The inverse of the expected information plus the penalty's precision."""
        root = self.scales(x)
        return root @ root.T

    def margins(self, x: Array) -> Array:
        """Each run's distance from the lower, then the upper end of its support, in widths of its law."""
        predictors = self.predictors(x)
        if self._is_wild(predictors):
            return np.zeros(2 * len(self._data.y))
        law = self._family.law(predictors)
        lower, upper = law.support()
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.array([self._data.y - lower, upper - self._data.y]) / spread(law)).ravel()

    def feasible(self, x: Array) -> Array:
        """x with its laws widened until every run lies well inside its support."""
        widen = np.zeros(len(x))
        widen[[at.start for at in self._blocks]] = scale_powers(self._family)
        for attempt in range(200):
            if np.isfinite(self.gradient(x)[0]) and (attempt == 0 or self.margins(x).min() > 0.05):
                return x
            x = x + 0.05 * 1.05**attempt * widen
        advice = "" if has_role(self._family, "scale", "inverse-scale").any() else " It has no scale to widen."
        raise DataError(f"Some runs have zero density under every start of {type(self._family).__name__}.{advice}")

    def _is_wild(self, predictors: Array) -> bool:
        size = np.abs(predictors).max(axis=1)
        return not (size < np.where(self._logarithmic, _WILD_PREDICTOR, 1e300)).all()

    def _total(self, log_density: Array, x: Array) -> float:
        value = -float(self._data.weights @ log_density)
        if self._penalty is not None:
            gap = x - self._penalty.centre
            value += 0.5 * float(gap @ self._penalty.precision @ gap)
        return value if np.isfinite(value) else np.inf

    def _first_order(self, x: Array) -> tuple[float, Array, Array | None]:
        """The value, the gradient, and each run's curvature in its predictors."""
        predictors = self.predictors(x)
        if not self._is_wild(predictors):
            with np.errstate(all="ignore"):
                log_density, scores, hessians = self._family.derivatives(self._data.y, predictors)
                value = self._total(log_density, x)
                pairs = zip(self._rows, scores * self._data.weights, strict=True)
                gradient = -np.concatenate([rows @ score for rows, score in pairs])
            if value < np.inf and np.isfinite(gradient).all():
                if self._penalty is not None:
                    gradient += self._penalty.precision @ (x - self._penalty.centre)
                return value, gradient, -hessians
        return np.inf, np.zeros(len(x)), None

    def _assemble(self, curvature: Array) -> Array:
        """The matrix of blocks Ψᵢᵀ diag(w · curvature[i, j]) Ψⱼ, summed over slices of runs that fit the cache."""
        matrix = np.zeros((self._blocks[-1].stop,) * 2)
        for start in range(0, len(self._data.y), BLOCK // 4):
            runs = slice(start, start + BLOCK // 4)
            weighted = curvature[:, :, runs] * self._data.weights[runs]
            for i, (at, rows) in enumerate(zip(self._blocks, self._rows, strict=True)):
                later = np.concatenate([self._rows[j][:, runs] * weighted[i, j] for j in range(i, len(self._rows))])
                matrix[at, at.start :] += rows[:, runs] @ later.T
        return np.triu(matrix) + np.triu(matrix, 1).T
