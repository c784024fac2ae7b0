"""The likelihood of the coefficients of a family's expansions."""

import copy
from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, blocks, unstacked
from glamkit.core.fitting.data import Data, count_sites
from glamkit.core.fitting.family import Family, has_role, scale_powers
from glamkit.core.fitting.objective import Objective
from glamkit.core.laws.distribution import spread
from glamkit.core.support.arrays import BLOCK, Array, frozen
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import check_basis_size
from glamkit.core.support.linalg import inverse_root, principal_inverse_root

_WILD_PREDICTOR = 300.0  # exp of twice this is still finite


@attrs.frozen(eq=False)
class Penalty:
    """The term ½ (c − centre)ᵀ precision (c − centre) on the stacked coefficients c: a Gaussian prior."""

    centre: Array = attrs.field(converter=frozen)
    precision: Array = attrs.field(converter=frozen)


class Likelihood(Objective):
    """−Σ wᵢ log f(yᵢ | predictors(xᵢ)), plus an optional penalty, for the stacked coefficients.

    `terms` holds one (P, m) table for each of the family's parameters. With a penalty it stands for a
    posterior, and for the GLD then also keeps the runs a little inside a bounded support, and the
    shapes about their floor or above.
    """

    def __init__(self, data: Data, family: Family, terms: Sequence[Array], penalty: Penalty | None = None) -> None:
        self._blocks = blocks(terms)
        check_basis_size(count_sites(data), self._blocks[-1].stop)
        self._data, self._family, self._terms, self._penalty = data, family, tuple(terms), penalty
        self._rows = [data._site_rows(block) for block in terms]
        self._logarithmic = np.array([parameter.link != "identity" for parameter in family.parameters])
        self._last: tuple[bytes | None, tuple[Array, Array, Array] | None] = (None, None)

    def expansions(self, x: Array) -> tuple[Expansion, ...]:
        """One expansion for each parameter."""
        return unstacked(self._terms, x)

    def predictors(self, x: Array) -> Array:
        """The (k, n) predictors at the runs."""
        return self._data._at_runs(np.array([x[at] @ rows for at, rows in zip(self._blocks, self._rows, strict=True)]))

    def value(self, x: Array) -> float:
        if self._penalty is not None:
            return self.gradient(x)[0]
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
        return principal_inverse_root(self._precision(x))

    def _precision(self, x: Array) -> Array:
        return self.information(x) + (0 if self._penalty is None else self._penalty.precision)

    def covariance(self, x: Array) -> Array:
        """The inverse of the expected information plus the penalty's precision."""
        root = inverse_root(self._precision(x))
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
        for attempt in range(200):
            if np.isfinite(self.gradient(x)[0]) and (attempt == 0 or self.margins(x).min() > 0.05):
                return x
            x = x + 0.05 * 1.05**attempt * self._widening()
        advice = "" if has_role(self._family, "scale", "inverse-scale").any() else " It has no scale to widen."
        raise DataError(f"Some runs have zero density under every start of {type(self._family).__name__}.{advice}")

    def _widening(self) -> Array:
        """The direction in which every law grows wider."""
        direction = np.zeros(self._blocks[-1].stop)
        direction[[at.start for at in self._blocks]] = scale_powers(self._family)
        return direction

    def _holding(self, x: Array, outputs: Array) -> Array:
        """x widened just enough to hold these other outputs, at the runs whose own output it holds."""
        lower, upper = self._family.law(self.predictors(x)).support()
        held = (lower <= self._data.y) & (self._data.y <= upper)
        for step in (0.0, *(1e-7 * 2.0 ** np.arange(24))):
            wider = x + step * self._widening()
            if step:
                lower, upper = self._family.law(self.predictors(wider)).support()
            if np.minimum(outputs - lower, upper - outputs)[held].min(initial=1.0) > 1e-8:
                return wider
        return x

    def _is_wild(self, predictors: Array) -> bool:
        size = np.abs(predictors).max(axis=1)
        return not (size < np.where(self._logarithmic, _WILD_PREDICTOR, 1e300)).all()

    def _total(self, log_density: Array, x: Array) -> float:
        value = -float(self._data.weights @ log_density)
        if self._penalty is not None:
            gap = x - self._penalty.centre
            value += 0.5 * float(gap @ self._penalty.precision @ gap)
        return value if np.isfinite(value) else np.inf

    def _at_runs(self, x: Array) -> tuple[Array, Array, Array] | None:
        """Each run's log-density, score and Hessian. The last are kept, since callers often ask twice."""
        key = x.tobytes()
        if self._last[0] != key:
            predictors, derivatives = self.predictors(x), None
            if not self._is_wild(predictors):
                with np.errstate(all="ignore"):
                    derivatives = self._family.derivatives(self._data.y, predictors)
                    for runs, *terms in self._family._barriers(self._data.y, predictors) if self._penalty else ():
                        for total, term in zip(derivatives, terms, strict=True):
                            total[..., runs] += term
            self._last = key, derivatives
        return self._last[1]

    def _first_order(self, x: Array) -> tuple[float, Array, Array | None]:
        """The value, the gradient, and each run's curvature in its predictors."""
        at_runs = self._at_runs(x)
        if at_runs is not None:
            with np.errstate(all="ignore"):
                value, gradient = self._total(at_runs[0], x), -self._project(at_runs[1])
            if value < np.inf and np.isfinite(gradient).all():
                if self._penalty is not None:
                    gradient += self._penalty.precision @ (x - self._penalty.centre)
                return value, gradient, -at_runs[2]
        return np.inf, np.zeros(len(x)), None

    def _scores(self, x: Array) -> Array:
        """Each run's gradient in its predictors, at a feasible point."""
        at_runs = self._at_runs(x)
        return np.zeros((len(self._rows), len(self._data.y))) if at_runs is None else at_runs[1]

    def _with_penalty(self, penalty: Penalty) -> "Likelihood":
        """A penalised likelihood under another penalty, on the same matrices."""
        other = copy.copy(self)
        other._penalty = penalty
        return other

    def _project(self, scores: Array) -> Array:
        """The gradient in the coefficients, for each run's gradient in its predictors."""
        return np.concatenate([rows @ s for rows, s in zip(self._rows, self._data._site_sums(scores), strict=True)])

    def _variance(self, block: int, covariance: Array, stride: int) -> Array:
        """One predictor's variance at each run. A stride gives it at every stride-th site, times the stride."""
        by_site = np.zeros(count_sites(self._data))
        for sites in self._slices(stride):
            rows = np.ascontiguousarray(self._rows[block][:, sites])
            by_site[sites] = stride * np.einsum("ij,ij->j", covariance @ rows, rows)
        return self._data._at_runs(by_site)

    def _assemble(self, curvature: Array, stride: int = 1) -> Array:
        """The matrix of blocks Ψᵢᵀ diag(w · curvature[i, j]) Ψⱼ; with a stride, its estimate from fewer sites."""
        matrix = np.zeros((self._blocks[-1].stop,) * 2)
        by_site = stride * self._data._site_sums(curvature)
        for sites in self._slices(stride):
            rows = [np.ascontiguousarray(block[:, sites]) for block in self._rows]
            for i, at in enumerate(self._blocks):
                later = np.concatenate([rows[j] * by_site[i, j, sites] for j in range(i, len(rows))])
                matrix[at, at.start :] += rows[i] @ later.T
        return np.triu(matrix) + np.triu(matrix, 1).T

    def _slices(self, stride: int) -> list[slice]:
        """Every stride-th site, in pieces that fit the cache."""
        length = stride * BLOCK // 8
        return [slice(start, start + length, stride) for start in range(0, count_sites(self._data), length)]
