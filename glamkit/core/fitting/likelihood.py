"""The likelihood of the coefficients of a family's expansions, and the linear map from them to the runs' predictors."""

import copy
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.distribution import spread
from glamkit.core.distributions.scipy_law import DiscreteLaw
from glamkit.core.expansions.expansion import Expansion, blocks, constant_positions, unstacked
from glamkit.core.fitting.data import Data, at_runs, count_sites
from glamkit.core.fitting.family import Family, has_role, scale_powers
from glamkit.core.fitting.intervals import information_share, nearest_outputs, run_derivatives
from glamkit.core.fitting.objective import Objective
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import check_basis_size
from glamkit.core.support.linalg import inverse_root, principal_inverse_root
from glamkit.pickles import Portable

_SITES_AT_ONCE = 1024  # so that a few hundred terms at these sites fit the cache

_WILD_PREDICTOR = 300.0  # exp of twice this is still finite
_HUGE = 1e300  # for a predictor that is its parameter
_ROOMY = 0.05  # of a law's width: how far inside its support a widened start holds every run
_WIDENINGS = 0.05 * 1.05 ** np.arange(200)  # of the log of the width: gentle at first, and boundless in all
_SLIGHT_WIDENINGS = 1e-7 * 2.0 ** np.arange(24)  # from the noise floor up to about 1
_HELD = 1e-8  # a distance from the end of a support that survives the change of units


class Regressors:
    """η = Ψ x: the predictors at the runs, for the coefficients x of all the expansions in one vector.

    Its other methods carry what is known run by run over to x, and back. Sums over the runs are weighted.
    With a `stride`, they are estimated from every stride-th site.

    Attributes:
        terms: One (P, m) table for each predictor.
        blocks: Where each predictor's coefficients stand in x, as slices.
    """

    terms: tuple[Array, ...]
    blocks: list[slice]

    def __init__(self, data: Data, terms: Sequence[Array]) -> None:
        self.terms, self.blocks = tuple(terms), blocks(terms)
        self._data, self._n_sites = data, count_sites(data)
        check_basis_size(self._n_sites, self.blocks[-1].stop)
        sites = data.by_site()
        self._rows = [sites.matrix(block).T for block in terms]

    def predictors(self, x: Array) -> Array:
        """Return the (k, n) predictors at the runs, for the coefficients x."""
        return at_runs(self._data, np.array([x[at] @ rows for at, rows in zip(self.blocks, self._rows, strict=True)]))

    def gradient(self, scores: Array) -> Array:
        """Return the (p,) gradient Σ Ψᵀ s in x, from the runs' (k, n) gradients s in their predictors."""
        return np.concatenate([rows @ s for rows, s in zip(self._rows, self._data.totals(scores), strict=True)])

    def hessian(self, curvature: Array, stride: int = 1) -> Array:
        """Return the (p, p) Hessian Σ Ψᵀ C Ψ in x, from the runs' (k, k, n) Hessians C in their predictors."""
        matrix = np.zeros((self.blocks[-1].stop,) * 2)
        by_site = stride * self._data.totals(curvature)
        for sites in self._slices(stride):
            rows = [np.ascontiguousarray(block[:, sites]) for block in self._rows]
            for i, at in enumerate(self.blocks):
                later = np.concatenate([rows[j] * by_site[i, j, sites] for j in range(i, len(rows))])
                matrix[at, at.start :] += rows[i] @ later.T
        return np.triu(matrix) + np.triu(matrix, 1).T

    def covariance(self, of_x: Array, first: int, second: int, stride: int = 1) -> Array:
        """Return the covariance of two predictors at each run, of shape (n,), given the covariance of x.

        With a stride it is 0 at the sites that are passed over and `stride` times too large at the others.
        """
        by_site = np.zeros(self._n_sites)
        block = of_x[self.blocks[first], self.blocks[second]]
        for sites in self._slices(stride):
            left, right = (np.ascontiguousarray(self._rows[i][:, sites]) for i in (first, second))
            by_site[sites] = stride * np.einsum("ij,ij->j", block @ right, left)
        return at_runs(self._data, by_site)

    def _slices(self, stride: int) -> list[slice]:
        length = stride * _SITES_AT_ONCE
        return [slice(start, start + length, stride) for start in range(0, self._n_sites, length)]


@attrs.frozen(eq=False)
class Penalty(Portable):
    """The term ½ (c − centre)ᵀ precision (c − centre) on the stacked coefficients c: a Gaussian prior."""

    centre: Array = attrs.field(converter=frozen)
    precision: Array = attrs.field(converter=frozen)


class Likelihood(Objective):
    """−Σ wᵢ log f(yᵢ | predictors(xᵢ)), plus an optional penalty, for the stacked coefficients.

    A run in `data.intervals` counts with the probability of its interval.
    `terms` holds one (P, m) table for each of the family's parameters. With a penalty it stands for a
    posterior, and then includes the family's `barriers`.

    Attributes:
        data, family, penalty: The constructor's arguments of the same names.
        regressors: The map from the coefficients to the predictors.
    """

    data: Data
    family: Family
    penalty: Penalty | None
    regressors: Regressors

    def __init__(self, data: Data, family: Family, terms: Sequence[Array], penalty: Penalty | None = None) -> None:
        self.data, self.family, self.penalty = data, family, penalty
        self.regressors = Regressors(data, terms)
        self._logarithmic = np.array([parameter.link != "identity" for parameter in family.parameters])
        self._last: tuple[Any, tuple[Array, Array, Array] | None] = (None, None)

    def with_penalty(self, penalty: Penalty) -> "Likelihood":
        """Return the likelihood under another penalty, on the same regressors."""
        other = copy.copy(self)
        other.penalty = penalty
        return other

    def expansions(self, x: Array) -> tuple[Expansion, ...]:
        """Return one expansion for each parameter, from the stacked coefficients x."""
        return unstacked(self.regressors.terms, x)

    def predictors(self, x: Array) -> Array:
        """Return the (k, n) predictors at the runs, for the stacked coefficients x."""
        return self.regressors.predictors(x)

    def run_scores(self, x: Array) -> Array:
        """Return the (k, n) gradient of each run's log-likelihood in its predictors. It is 0 if x is infeasible."""
        at_runs = self._at_runs(x)
        return np.zeros((len(self.regressors.terms), len(self.data.y))) if at_runs is None else at_runs[1]

    def run_information(self, x: Array) -> Array:
        """Return the (k, k, n) expected information of each run on its predictors."""
        predictors = self.predictors(x)
        information = self.family.information(predictors)
        if self.data.intervals is None:
            return information
        return information * information_share(self.family, self.data.intervals, predictors)

    def value(self, x: Array) -> float:
        if self.penalty is not None or self.data.intervals is not None:
            return self.gradient(x)[0]
        predictors = self.predictors(x)
        if self._is_wild(predictors):
            return np.inf
        with np.errstate(all="ignore"):
            return self._total(self.family.log_density(self.data.y, predictors), x)

    def derivatives(self, x: Array) -> tuple[float, Array, Array]:
        value, gradient, curvature = self._first_order(x)
        with np.errstate(all="ignore"):
            hessian = None if curvature is None else self.regressors.hessian(curvature)
        if hessian is None or not np.isfinite(hessian).all():
            return np.inf, np.zeros(len(x)), np.eye(len(x))
        return value, gradient, hessian if self.penalty is None else hessian + self.penalty.precision

    def gradient(self, x: Array) -> tuple[float, Array]:
        """Return the value and the (p,) gradient at p coefficients x, without the cost of the Hessian."""
        return self._first_order(x)[:2]

    def information(self, x: Array) -> Array:
        """Return the (p, p) expected information of the runs on p coefficients x, without the penalty."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.regressors.hessian(self.run_information(x)))

    def scales(self, x: Array) -> Array:
        return principal_inverse_root(self._precision(x))

    def _precision(self, x: Array) -> Array:
        return self.information(x) + (0 if self.penalty is None else self.penalty.precision)

    def covariance(self, x: Array) -> Array:
        """Return the (p, p) inverse of the sum of the expected information and the penalty's precision."""
        root = inverse_root(self._precision(x))
        return root @ root.T

    def margins(self, x: Array) -> Array:
        """Return the 2n distances of the runs from the lower, then the upper ends of their supports, in spreads."""
        predictors = self.predictors(x)
        if self._is_wild(predictors):
            return np.zeros(2 * len(self.data.y))
        law = self.family.law(predictors)
        if isinstance(law, DiscreteLaw):  # the ends of its support are values like any other
            return np.ones(2 * len(self.data.y))
        lower, upper = law.support()
        y = nearest_outputs(self.family, self.data, predictors)
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.array([y - lower, upper - y]) / spread(law)).ravel()

    def feasible(self, x: Array) -> Array:
        """Return the coefficients x, with the distributions widened until every run lies well inside its support."""
        for attempt, step in enumerate(_WIDENINGS):
            if np.isfinite(self.gradient(x)[0]) and (attempt == 0 or self.margins(x).min() > _ROOMY):
                return x
            x = x + step * _widening(self)
        advice = "" if has_role(self.family, "scale", "inverse-scale").any() else " It has no scale to widen."
        raise DataError(f"Some runs have zero density under every start of {type(self.family).__name__}.{advice}")

    def _is_wild(self, predictors: Array) -> bool:
        size = np.abs(predictors).max(axis=1)
        return not (size < np.where(self._logarithmic, _WILD_PREDICTOR, _HUGE)).all()

    def _total(self, log_density: Array, x: Array) -> float:
        value = -float(self.data.weights @ log_density)
        if self.penalty is not None:
            gap = x - self.penalty.centre
            value += 0.5 * float(gap @ self.penalty.precision @ gap)
        return value if np.isfinite(value) else np.inf

    def _at_runs(self, x: Array) -> tuple[Array, Array, Array] | None:
        """Each run's log-density, score and Hessian. The last are kept, since callers often ask twice."""
        key = x.tobytes(), self.penalty is None
        if self._last[0] != key:
            predictors, derivatives = self.predictors(x), None
            if not self._is_wild(predictors):
                with np.errstate(all="ignore"):
                    derivatives = run_derivatives(self.family, self.data, predictors)
                    for runs, *terms in self._barriers(predictors):
                        for total, term in zip(derivatives, terms, strict=True):
                            total[..., runs] += term
            self._last = key, derivatives
        return self._last[1]

    def _barriers(self, predictors: Array) -> Sequence[tuple[Array, Array, Array, Array]]:
        if self.penalty is None:
            return ()
        return self.family.barriers(nearest_outputs(self.family, self.data, predictors), predictors)

    def _first_order(self, x: Array) -> tuple[float, Array, Array | None]:
        """The value, the gradient, and each run's curvature in its predictors."""
        at_runs = self._at_runs(x)
        if at_runs is not None:
            with np.errstate(all="ignore"):
                value, gradient = self._total(at_runs[0], x), -self.regressors.gradient(at_runs[1])
            if value < np.inf and np.isfinite(gradient).all():
                if self.penalty is not None:
                    gradient += self.penalty.precision @ (x - self.penalty.centre)
                return value, gradient, -at_runs[2]
        return np.inf, np.zeros(len(x)), None


def holding(likelihood: Likelihood, x: Array, outputs: Array) -> Array:
    """x widened just enough to hold these other outputs, at the runs whose own output it holds."""
    y = likelihood.data.y
    lower, upper = likelihood.family.law(likelihood.predictors(x)).support()
    held = (lower <= y) & (y <= upper) & (outputs != y)
    for step in (0.0, *_SLIGHT_WIDENINGS):
        wider = x + step * _widening(likelihood)
        if step:
            lower, upper = likelihood.family.law(likelihood.predictors(wider)).support()
        if np.minimum(outputs - lower, upper - outputs)[held].min(initial=1.0) > _HELD:
            return wider
    return x


def _widening(likelihood: Likelihood) -> Array:
    """The direction in which every law grows wider."""
    direction = np.zeros(likelihood.regressors.blocks[-1].stop)
    direction[constant_positions(likelihood.regressors.terms)] = scale_powers(likelihood.family)
    return direction
