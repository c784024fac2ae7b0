"""What an emulator predicts with: one member or a few with weights, and how their output is seen."""

from collections.abc import Iterator

import attrs
import numpy as np

from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.predictive import wide_tail
from glamkit.core.laws.distribution import Distribution, spread
from glamkit.core.laws.mixture import mixture_of
from glamkit.core.laws.observation import Observation
from glamkit.core.laws.observed import Observed
from glamkit.core.laws.quadrature import normal_points
from glamkit.core.support.arrays import Array
from glamkit.pickles import Portable


@attrs.frozen(eq=False)
class Ensemble(Portable):
    """The law of y is the `observation` of the members' mixture.

    Attributes:
        glams: The members. The first is the one that `Emulator.parameters` describes, and it alone may have no weight.
        weights: They sum to 1.
        is_chosen: Whether the default chose the members. The first is then a GLD of y itself.
    """

    glams: tuple[Glam, ...]
    weights: tuple[float, ...]
    observation: Observation
    is_chosen: bool = False

    @classmethod
    def of_one(cls, glam: Glam, observation: Observation | None = None) -> "Ensemble":
        return cls((glam,), (1.0,), Observation() if observation is None else observation)

    @property
    def weighted(self) -> list[tuple[Glam, float]]:
        """The members that predict, with their weights."""
        return [(glam, weight) for glam, weight in zip(self.glams, self.weights, strict=True) if weight > 0]

    def observation_for(self, index: int) -> Observation:
        """The one that a member is fitted under. The default's plain member takes y at face value."""
        return Observation() if self.is_chosen and index == 0 else self.observation

    def law(self, points: Array) -> Distribution:
        """The law of y at the fitted coefficients."""
        glams, weights = zip(*self.weighted, strict=True)
        return self.seen(mixture_of([glam.law(points) for glam in glams], weights))

    def predictive(self, points: Array, n_runs: int) -> Distribution:
        """The law of y, averaged over the coefficients' uncertainty."""
        glams, weights = map(list, zip(*self.weighted, strict=True))
        laws = [glam.predictive(points, n_runs) for glam in glams]
        if self.is_chosen and all(glam.warp is not None for glam in glams):
            # A warp that was only inferred must not rule out the outputs beyond its domain.
            typical = glams[0].law(points)
            laws.append(wide_tail(typical.median(), spread(typical)))
            weights.append(1 / n_runs)
        return self.seen(mixture_of(laws, weights))

    def laws_at_nodes(self, points: Array, count: int) -> Iterator[Distribution]:
        """About `count` equally likely laws of y, at evenly spread values of the predictors."""
        for glam, weight in self.weighted:
            predictors, roots = glam.predictors(points), glam.roots(points)
            for node in normal_points(round(weight * count), len(predictors)):
                yield self.seen(glam.law_at(predictors + (roots @ node).T))

    def draws(self, n: int, rng: np.random.Generator) -> list["Ensemble"]:
        """n ensembles, each of one member taken by its weight, with drawn coefficients.

        The members were fitted to the same runs, so an average of independent draws would understate their error.
        """
        firsts = self.glams[0].draws(n, rng)
        if len(self.glams) == 1:
            return [attrs.evolve(self, glams=(first,)) for first in firsts]
        taken = rng.choice(len(self.glams), n, p=self.weights)
        others = {j: iter(self.glams[j].draws(int(np.sum(taken == j)), rng)) for j in range(1, len(self.glams))}
        return [
            attrs.evolve(self, glams=(first, next(others[j])), weights=(0.0, 1.0))
            if j
            else attrs.evolve(self, glams=(first,), weights=(1.0,))
            for first, j in zip(firsts, taken.tolist(), strict=True)
        ]

    def seen(self, law: Distribution) -> Distribution:
        """The law of y for a law of the latent output."""
        if not self.observation:
            return law
        return Observed(law.latent if isinstance(law, Observed) else law, self.observation)
