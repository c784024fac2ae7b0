"""What an emulator predicts with: one member or a few with weights, and how their output is seen."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, cast

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.mixture import mixture_of, rough_bulk
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed, without_observation
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.member import MemberModel
from glamkit.core.fitting.predictive import wide_tail
from glamkit.core.fitting.record import Outcomes, PredictedRuns
from glamkit.core.support.arrays import Array
from glamkit.members.glam import Glam
from glamkit.pickles import Portable, build


class Deferred(Portable):
    """A GLaM that is made when it is first asked for. A pickle holds the GLaM, and not the means to make it."""

    def __init__(self, source: Glam | Callable[[], Glam]) -> None:
        self._source = source

    @classmethod
    def of(cls, glam: Glam) -> "Deferred":
        return cls(glam)

    @property
    def glam(self) -> Glam:
        source = self._source
        self._source = glam = source() if callable(source) else source
        return glam

    def __reduce_ex__(self, protocol: Any) -> Any:
        return build, ("Deferred", "of", self.glam)


@attrs.frozen(eq=False)
class Ensemble(Portable):
    """The law of y is the `observation` of the members' mixture.

    Attributes:
        weights: They are positive, and sum to 1.
        is_chosen: Whether the method chose the members, their scale and the observation for itself.
        plain: A GLaM of y at face value, which `Emulator.parameters` describes. None if it describes the first member.
        names: For each member, its name in the stack. There are none for a recipe, or in files up to format 3.
    """

    members: tuple[MemberModel, ...]
    weights: tuple[float, ...]
    observation: Observation
    is_chosen: bool = False
    plain: Deferred | None = None
    names: tuple[str, ...] = ()

    @classmethod
    def of_one(cls, glam: Glam, observation: Observation | None = None) -> "Ensemble":
        return cls((glam,), (1.0,), Observation() if observation is None else observation)

    @classmethod
    def of_stored(
        cls, members: Sequence[Any], weights: Sequence[float], observation: Observation, is_chosen: bool
    ) -> "Ensemble":
        """From the layout of model files and older pickles: the described member first, and perhaps with no weight."""
        if weights[0] > 0:
            return cls(tuple(members), tuple(weights), observation, is_chosen)
        return cls(tuple(members[1:]), tuple(weights[1:]), observation, is_chosen, Deferred(members[0]))

    @property
    def weighted(self) -> list[tuple[MemberModel, float]]:
        """The members with their weights."""
        return list(zip(self.members, self.weights, strict=True))

    @property
    def described(self) -> Glam:
        """The GLaM whose parameters the emulator gives out."""
        return cast(Glam, self.members[0]) if self.plain is None else self.plain.glam

    def observation_for(self, member: MemberModel) -> Observation:
        """The one that it is fitted under. The default's plain member takes y at face value."""
        return Observation() if self.is_chosen and member is self.described else self.observation

    def law(self, points: Array) -> Distribution:
        """The law of y at the fitted coefficients."""
        return self._mixed([member.law(points) for member in self.members], self.weights)

    def predictive(self, points: Array, n_runs: int) -> Distribution:
        """The law of y, averaged over the coefficients' uncertainty."""
        laws, weights = [member.predictive(points, n_runs) for member in self.members], list(self.weights)
        if self.is_chosen and all(member.warp is not None for member in self.members):
            # A warp that was only inferred must not rule out the outputs beyond its domain.
            laws.append(wide_tail(*rough_bulk(as_distribution(self.members[0].law(points)))))
            weights.append(1 / n_runs)
        return self._mixed(laws, weights)

    def predicted_runs(self, outcomes: Outcomes, predictors: Sequence[Array]) -> PredictedRuns:
        """The runs with their laws, from each member's held-out predictors."""
        laws = [member.law_at(own) for member, own in zip(self.members, predictors, strict=True)]
        return PredictedRuns(outcomes, self._mixed(laws, self.weights), tuple(predictors))

    def laws_at_nodes(self, points: Array, count: int) -> Iterator[Distribution]:
        """About `count` equally likely laws of y, spread over the members and over each one's uncertainty."""
        for member, weight in self.weighted:
            yield from (self._mixed([law], [1.0]) for law in member.laws_at_nodes(points, round(weight * count)))

    def draws(self, n: int, rng: np.random.Generator) -> list["Ensemble"]:
        """n ensembles, each of one member taken by its weight, with drawn coefficients.

        The members were fitted to the same runs, so an average of independent draws would understate their error.
        """
        if len(self.members) == 1 and self.plain is None:
            return [self._alone(0, drawn, None) for drawn in self.members[0].draws(n, rng)]
        taken, seeds = rng.choice(len(self.members), n, p=self.weights), rng.integers(2**63, size=n)
        stock = [iter(member.draws(int(np.sum(taken == j)), rng)) for j, member in enumerate(self.members)]
        return [
            self._alone(j, next(stock[j]), self._drawn_plain(j, seed))
            for j, seed in zip(taken.tolist(), seeds.tolist(), strict=True)
        ]

    def _mixed(self, laws: Sequence[Any], weights: Sequence[float]) -> Distribution:
        """The law of y for these laws of the latent output."""
        law = mixture_of([without_observation(as_distribution(own), self.observation) for own in laws], weights)
        return Observed(law, self.observation) if self.observation else law

    def _alone(self, position: int, member: MemberModel, plain: Deferred | None) -> "Ensemble":
        return Ensemble((member,), (1.0,), self.observation, self.is_chosen, plain, self.names[position : position + 1])

    def _drawn_plain(self, position: int, seed: int) -> Deferred | None:
        """The plain GLaM that goes with a draw of this member; None if the draw is that itself."""
        return None if position == 0 and self.plain is None else Deferred(partial(self._drawn, seed))

    def _drawn(self, seed: int) -> Glam:
        return self.described.draws(1, np.random.default_rng(seed))[0]
