"""One generalized lambda model: a family whose predictors are expansions."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.quadrature import normal_points
from glamkit.core.distributions.warped import Warp, Warped, knees_of
from glamkit.core.expansions.expansion import Expansion, blocks, unstacked
from glamkit.core.expansions.functions import Functions, TensorBasis
from glamkit.core.expansions.network import Network
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.predictive import plug_in_law, predictive_law
from glamkit.core.fitting.standardise import warp_of
from glamkit.core.fitting.units import Coefficients
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import ROW
from glamkit.core.support.errors import UnknownUncertaintyError, bad_row
from glamkit.core.support.linalg import one_blas_thread, square_root
from glamkit.pickles import Portable

_POINTS_AT_ONCE = 4096  # bounds the memory of the basis matrices
_MOST_REMEMBERED = 2**23  # values of terms, 64 MB

Matrices = Iterable[tuple[slice, list[Array]]]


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
        latent = predictive_law(self.family, predictors, self.roots(points), n_runs)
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
