"""One generalized lambda model: a family whose predictors are expansions, with Gaussian uncertainty in them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.quadrature import normal_points
from glamkit.core.distributions.warped import Warp, Warped, knees_of
from glamkit.core.expansions.expansion import Expansion, blocks, unstacked
from glamkit.core.expansions.functions import Contrasts, Functions, TensorBasis
from glamkit.core.expansions.network import SHAPES, Network
from glamkit.core.fitting.contracts import Optimizer, Parts
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.member import Candidate, MemberModel
from glamkit.core.fitting.predictive import Memory, plug_in_law, predictive_law, without_overflow
from glamkit.core.fitting.runs import Runs
from glamkit.core.fitting.standardise import Coefficients, Standardised, warp_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import UnknownUncertaintyError
from glamkit.core.support.linalg import one_blas_thread, square_root
from glamkit.families import GLDFamily, LogGLDFamily, NormalFamily
from glamkit.members.estimation import Fitted, estimated, finished, refit
from glamkit.members.wording import describe_warp, formula
from glamkit.optimizers import Fallback, TrustRegion

_POINTS_AT_ONCE = 4096  # bounds the memory of the basis matrices
_MOST_REMEMBERED = 2**23  # values of terms, 64 MB
_MOST_FOR_SEARCH = 80  # coefficients; among more, an optimizer that searches at random gets nowhere
_FAMILIES = {GLDFamily: "a GLD", LogGLDFamily: "a GLD", NormalFamily: "a normal distribution"}

Matrices = Iterable[tuple[slice, list[Array]]]


@attrs.frozen(eq=False)
class Glam(MemberModel):
    """The numbers of one GLaM, in the user's units. Its methods take an array of points, and check nothing.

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

    def refit(
        self, runs: Runs, observation: Observation, optimizer: Optimizer | None, rng: np.random.Generator
    ) -> Candidate:
        """Its terms and its prior are kept. A learned feature is not refitted, so its error is drawn."""
        usual = Fallback() if len(self.coefficients.values) <= _MOST_FOR_SEARCH else TrustRegion()
        fitted = refit(self, runs, observation, optimizer or usual, rng)
        # The covariance is left out, since it is far larger than the rest.
        model = self.with_values(fitted.glam.coefficients.values).with_drawn_network(rng)
        return attrs.evolve(fitted.candidate, model=model)

    def describe(self, output: str) -> str:
        law = _FAMILIES.get(type(self.family), getattr(self.family, "in_words", type(self.family).__name__))
        text = f"{law} of {describe_warp(warp_of(self.family, self.warp), output)}"
        if self.network is None:
            return text
        counts = Counter(unit.shape for unit in self.network.units)
        found = [f"{counts[shape]} {shape}{'s' * (counts[shape] > 1)}" for shape in SHAPES if counts[shape]]
        return f"{text}, on a learned feature with {' and '.join(found)}"

    def formulas(self, inputs: Sequence[str]) -> dict[str, str]:
        names = (*inputs, "feature") if self.network else inputs
        symbols = ["c" if isinstance(own, Contrasts) else "p" for own in self.functions]
        functions = tuple(f"{symbol}{{}}({name})" for symbol, name in zip(symbols, names, strict=True))
        labels = [p.name if p.link == "identity" else f"{p.link} {p.name}" for p in self.family.parameters]
        return {label: formula(expansion, functions) for label, expansion in zip(labels, self.expansions, strict=True)}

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


def fit_glam(
    parts: Parts,
    functions: tuple[Functions, ...],
    standardised: Standardised,
    rng: np.random.Generator,
    start: Sequence[Expansion] | None = None,
) -> Fitted:
    """One GLaM from its parts. With a `start`, the initializer is not used."""
    estimate = estimated(parts, standardised.data, rng, start)
    return finished(estimate, partial(Glam, parts.family, functions, warp=parts.warp), parts.family, standardised)
