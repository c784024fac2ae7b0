"""One generalized lambda model: a family whose predictors are expansions, with Gaussian uncertainty in them."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.core.distributions.distribution import Distribution, spread
from glamkit.core.distributions.mixture import mixture_of
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.quadrature import normal_points
from glamkit.core.distributions.scipy_law import ScipyLaw, as_distribution
from glamkit.core.distributions.warped import Warp, Warped, knees_of
from glamkit.core.expansions.expansion import Expansion, blocks, unstacked
from glamkit.core.expansions.functions import Functions, TensorBasis
from glamkit.core.expansions.network import Network
from glamkit.core.fitting.family import Family, floored_parameters, has_role, scale_powers
from glamkit.core.fitting.standardise import Coefficients, warp_of
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import ROW
from glamkit.core.support.errors import UnknownUncertaintyError, bad_row
from glamkit.core.support.linalg import one_blas_thread, square_root
from glamkit.pickles import Portable

_POINTS_AT_ONCE = 4096  # bounds the memory of the basis matrices
_MOST_REMEMBERED = 2**23  # values of terms, 64 MB

Matrices = Iterable[tuple[slice, list[Array]]]

_NODES = 16  # enough for the nodes to have the right covariance in four predictors, and to reach two deviations
_MOST_SD = 2.0  # of a scale's or shape's predictor: far outside the runs a Gaussian in it means nothing
_MOST_CARRIED = 0.5  # of the law's width; nodes further apart in their location would make a lumpy density
_TAIL_WIDTHS = 2.0  # a run more extreme than all before it still lies within a few widths, as a rule
_LOGISTIC_SD = np.pi / np.sqrt(3)  # of the logistic law with scale 1


class Memory(Portable):
    """What was worked out at the last points. A model's draws share one, since each is asked about the same points."""

    def __init__(self) -> None:
        self.last: tuple[Array, Any] = (np.empty(0), [])

    def __getstate__(self) -> dict[str, Any]:
        return vars(Memory())

    def recalled(self, points: Array, work_out: Callable[[Array], Iterable[Any]]) -> list[Any]:
        known, found = self.last
        if not np.array_equal(known, points):
            found = list(work_out(points))
            self.last = points.copy(), found
        return found


@attrs.frozen(eq=False)
class Glam(Portable):
    """The numbers of one member, in the user's units. Its methods take an array of points, and check nothing.

    Attributes:
        functions: Those of each input, and then those of the network's value if there is a network.
        warp: The map from y to what the family describes, unless the family has `log_output`.
        network: A learned feature, which the expansions take as one more input.
        reach: The latent outputs beyond which the warp is not trusted, and goes on as a straight line. None keeps
            the warp exact however far out, as suits given coefficients.
    """

    family: Family
    functions: tuple[Functions, ...]
    coefficients: Coefficients
    warp: Warp | None = None
    network: Network | None = None
    reach: tuple[float, float] | None = (-np.inf, np.inf)
    _memory: Memory | None = None

    @property
    def expansions(self) -> tuple[Expansion, ...]:
        """One for each of the family's parameters."""
        return unstacked(self.coefficients.terms, self.coefficients.values)

    def law(self, points: Array) -> Distribution:
        """The law of the output at the fitted coefficients."""
        return self.law_at(self.predictors(points))

    def law_at(self, predictors: Array) -> Distribution:
        """The law of the output for given predictors."""
        return self._of_output(plug_in_law(self.family, predictors))

    def predictive(self, points: Array, n_runs: int) -> Distribution:
        """The law of the output, averaged over the coefficients' uncertainty."""
        predictors = self.predictors(points)
        latent = _predictive_law(self.family, predictors, self.roots(points), n_runs)
        return self._of_output(latent, central=plug_in_law(self.family, predictors))

    def draws(self, n: int, rng: np.random.Generator) -> list["Glam"]:
        """n models whose coefficients are drawn from their uncertainty."""
        values = self.coefficients.values
        moves = rng.standard_normal((n, len(values))) @ square_root(self._covariance()).T
        shared = self if self.network else attrs.evolve(self, memory=Memory())
        return [shared.with_values(values + move).with_drawn_network(rng) for move in moves]

    def laws_at_nodes(self, points: Array, count: int) -> Iterator[Distribution]:
        """About `count` equally likely laws of the output, at evenly spread values of the predictors."""
        predictors, roots = self.predictors(points), self.roots(points)
        return (self.law_at(predictors + (roots @ node).T) for node in normal_points(count, len(predictors)))

    def with_drawn_network(self, rng: np.random.Generator) -> "Glam":
        """The model with an error drawn for its network, if it has one."""
        return attrs.evolve(self, network=self.network.drawn(rng)) if self.network else self

    def as_of_format_2(self) -> "Glam":
        """The model as files up to that format, and pickles of their time, mean it: no `reach` where a warp ends."""
        if self.warp is None or self.reach is None:
            return self
        lower, upper = np.where(np.isinf(self.warp.domain), self.reach, [-np.inf, np.inf]).tolist()
        return attrs.evolve(self, reach=(lower, upper))

    def with_values(self, values: Array) -> "Glam":
        """The model with other coefficients, and no uncertainty about them."""
        return attrs.evolve(self, coefficients=Coefficients(self.coefficients.terms, values, None, None))

    def extended(self, points: Array) -> Array:
        """The points, with the network's value as a last column if there is one."""
        return np.column_stack([points, self.network.values(self.functions[:-1], points)]) if self.network else points

    def predictors(self, points: Array) -> Array:
        """The (k, n) predictors."""
        return self.predictors_at(self.extended(points))

    def predictors_at(self, extended: Array) -> Array:
        """The (k, n) predictors at `extended` points."""
        values = [self.coefficients.values[at] for at in blocks(self.coefficients.terms)]
        predictors = np.empty((len(values), len(extended)))
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            for rows, matrices in self._matrices(extended):
                predictors[:, rows] = [matrix @ block for matrix, block in zip(matrices, values, strict=True)]
        return without_overflow(predictors.T).T

    def roots(self, points: Array) -> Array:
        """A square root of the (k, k) covariance of the predictors at each point."""
        covariance, at, extended = self._covariance(), blocks(self.coefficients.terms), self.extended(points)
        local = np.empty((len(points), len(at), len(at)))
        with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
            for rows, matrices in self._matrices(extended):
                for i, j in zip(*np.triu_indices(len(at)), strict=True):
                    entry = np.einsum("np,np->n", matrices[i] @ covariance[at[i], at[j]], matrices[j])
                    local[rows, i, j] = local[rows, j, i] = entry
            if self.network:
                error = np.zeros(extended.shape)
                error[:, -1] = self.network.errors(self.functions[:-1], points)
                effect = (self.predictors_at(extended + error) - self.predictors_at(extended - error)).T / 2
                local += effect[:, :, None] * effect[:, None]
        return square_root(without_overflow(local))

    def _of_output(self, latent: Distribution, central: Distribution | None = None) -> Distribution:
        """The law of y. A predictive law has heavier tails than its `central` one, but takes its knees from that."""
        warp = warp_of(self.family, self.warp)
        if warp is None:
            return latent
        if self.reach is None:
            return Warped(latent, warp)
        return Warped(latent, warp, knees_of(central or latent, warp, self.reach, even_if_light=central is not None))

    def _covariance(self) -> Array:
        if self.coefficients.covariance is None:
            raise UnknownUncertaintyError(
                "This emulator was not fitted to runs, so it does not know its own uncertainty."
            )
        return self.coefficients.covariance

    def _matrices(self, points: Array) -> Matrices:
        """Each parameter's basis matrix, for a block of points at a time."""
        if self._memory is None or len(points) * len(self.coefficients.values) > _MOST_REMEMBERED:
            return self._new_matrices(points)
        return self._memory.recalled(points, self._new_matrices)

    def _new_matrices(self, points: Array) -> Matrices:
        for start in range(0, len(points), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            basis = TensorBasis(self.functions, points[rows])
            yield rows, [basis.matrix(terms) for terms in self.coefficients.terms]


def without_overflow(by_point: Array) -> Array:
    """The values, with a row for each point, unless one is not finite."""
    overflowed = np.nonzero(~np.isfinite(by_point))[0]
    if overflowed.size:
        raise bad_row(f"{ROW} of X is so far outside the inputs' range that the expansions overflow.", overflowed[0])
    return by_point


def plug_in_law(family: Family, predictors: Array) -> Distribution:
    """The law at these predictors, with the parameters' floors applied."""
    return as_distribution(family.distribution(*floored_parameters(family, predictors)))


def _predictive_law(family: Family, predictors: Array, roots: Array, n_runs: int) -> Distribution:
    """n/(n + 1) · E[the law at η] + 1/(n + 1) · a wide tail, for η ~ N(predictors, roots rootsᵀ).

    One run in n + 1 is more extreme than all of n earlier ones, whatever the model says.
    """
    central = plug_in_law(family, predictors)
    width = spread(central)
    sd = np.linalg.norm(roots, axis=2).T
    location_sd = _location_sd(family, sd)
    moves = _moves_to_nodes(family, roots, sd)
    if scale_powers(family).any():
        moves = _smoothed(family, moves, location_sd, width)

    laws = [plug_in_law(family, predictors + move) for move in moves]
    weights = [n_runs / len(laws)] * len(laws)
    if family.output_range == (-np.inf, np.inf) and not isinstance(central, Observed):
        laws.append(wide_tail(central.median(), np.hypot(width, location_sd)))
        weights.append(1.0)
    return mixture_of(laws, weights)


def wide_tail(centre: Array, width: Array) -> Distribution:
    """A logistic law, wider than the prediction and unbounded."""
    return ScipyLaw(stats.logistic, centre, np.maximum(_TAIL_WIDTHS * width / _LOGISTIC_SD, TINY))


def _location_sd(family: Family, sd: Array) -> Array:
    """The uncertainty of where the law lies: that of its surest location."""
    is_location = has_role(family, "location")
    return sd[is_location].min(axis=0) if is_location.any() else np.zeros(sd.shape[1])


def _moves_to_nodes(family: Family, roots: Array, sd: Array) -> Array:
    """The (nodes, k, n) steps from the fitted predictors to evenly spread points of their Gaussian."""
    moves = np.tensordot(normal_points(_NODES, len(sd)), roots.T, axes=1)
    others = ~has_role(family, "location")
    moves[:, others] *= _MOST_SD / np.maximum(sd[others], _MOST_SD)
    return moves


def _smoothed(family: Family, moves: Array, location_sd: Array, width: Array) -> Array:
    """The moves, with that part of the location's variance which the nodes cannot carry put into every law's width."""
    carried = np.minimum(location_sd, _MOST_CARRIED * width)
    left_over = np.sqrt(location_sd**2 - carried**2)
    with np.errstate(over="ignore"):  # far outside the runs, a width can round to 0
        widening = np.clip(np.hypot(width, left_over) / np.maximum(width, TINY), 1, 1 / TINY)
    share_carried = carried / np.where(location_sd > 0, location_sd, 1.0)
    shrinking = np.where(has_role(family, "location")[:, None], share_carried, 1.0)
    return moves * shrinking + scale_powers(family)[:, None] * np.log(widening)
