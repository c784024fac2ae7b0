"""A density network: a few small neural networks, each of which turns the inputs into a mixture of normal laws."""

from collections.abc import Iterable, Iterator, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.mixture import mixture_of
from glamkit.core.distributions.normal_mixture import NormalMixture
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import KNEE_WIDTHS, Warp, Warped, straightened, within_reach
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.contracts import Optimizer
from glamkit.core.fitting.family import Family, Parameter
from glamkit.core.fitting.member import Candidate, MemberModel
from glamkit.core.fitting.network_layers import (
    SHARED_OUTPUTS,
    LastLayerError,
    Layers,
    forward,
    mixture_parts,
    network_inputs,
)
from glamkit.core.fitting.objective import Optimum
from glamkit.core.fitting.predictive import Memory, wide_tail, without_overflow
from glamkit.core.fitting.runs import Runs, distinct
from glamkit.core.fitting.standardise import Standardised, standardise
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import UnknownUncertaintyError
from glamkit.core.support.linalg import one_blas_thread
from glamkit.families.normal import NormalFamily
from glamkit.members.network_training import Schedule, TrainingSet, train_for
from glamkit.members.wording import describe_warp

_POINTS_AT_ONCE = 1024  # so that the hidden layers stay in the cache
_MOST_REMEMBERED = 2**14  # points, for which each network keeps 5 MB
_LEAST_WIDTH = 0.004  # of a run's interval, in standard deviations; it keeps a part from collapsing onto a point mass
_FARTHEST = 1000.0  # standard deviations, at which single precision still resolves that width
TRAINED = Optimum(np.empty(0), np.nan, converged=True, optimizers=("adamw",))  # it stops early by design


@attrs.frozen
class NormalMixtureFamily(Family):
    """Mixtures of so many normal laws: first every part's logit, then every mean, then every standard deviation."""

    parts: int

    @property
    def parameters(self) -> Sequence[Parameter]:
        roles = {"logit": "shape", "mean": "location", "sd": "scale"}
        return [Parameter(f"{name}{k + 1}", role) for name, role in roles.items() for k in range(self.parts)]

    def distribution(self, *parameters: Array) -> NormalMixture:
        logits, means, sds = np.split(np.array(np.broadcast_arrays(*parameters)), 3)
        return NormalMixture(special.softmax(logits, axis=0), means, sds)

    def start(self, mean: Array, variance: Array) -> Sequence[ArrayLike]:
        return [*[0.0] * self.parts, *[mean] * self.parts, *[np.sqrt(variance)] * self.parts]


@attrs.frozen(eq=False)
class DensityNetwork(MemberModel):
    """A member whose law is the even mixture of its networks' laws.

    Attributes:
        functions: Those of each input.
        terms: Which of them the networks see: an input's first function, or a category's contrasts.
        layers: The weights of the three layers, with one entry for each network along the first axis.
        shift, scale: The latent output is shift + scale · what the networks describe.
        warp, reach: As in a `Glam`.
        least_weight: A part that is lighter than this fades away. Training leaves such parts astray, for lack of runs
            that would bring them back or rule them out.
        steps: For how many it was trained.
        degrees_of_freedom: Their effective number, in that training.
        error: None for a draw or a refit.
    """

    functions: tuple[Functions, ...]
    terms: Array
    layers: Layers
    shift: float
    scale: float
    warp: Warp | None
    reach: tuple[float, float]
    least_weight: float
    steps: int
    degrees_of_freedom: float
    error: LastLayerError | None
    _memory: Memory | None = None

    includes_own_error = True  # through the disagreement of its networks

    @property
    def n_parts(self) -> int:
        """Those of one network."""
        return (self.layers[2].shape[1] - SHARED_OUTPUTS) // 3

    @property
    def family(self) -> Family:  # type: ignore[override]
        return NormalMixtureFamily(len(self.layers[0]) * self.n_parts)

    def predictors(self, points: Array) -> Array:
        """The family's predictors, of shape (3, networks, parts, n)."""
        predictors = np.empty((3, len(self.layers[0]), self.n_parts, len(points)))
        with one_blas_thread(), np.errstate(all="ignore"):
            for rows, feed in self._last_feeds(points):
                parts = mixture_parts(self.layers[2] @ feed)
                predictors[..., rows] = parts.log_weights, parts.locations, np.log(parts.scales)
            predictors[1] *= self.scale
            predictors[0] = 3 * predictors[0] - np.log(np.exp(2 * predictors[0]) + self.least_weight**2)
        predictors[0] -= np.log(np.exp(predictors[0]).sum(axis=1, keepdims=True))
        predictors[1] += self.shift
        predictors[2] += np.log(self.scale)
        without_overflow(np.moveaxis(predictors, -1, 0))
        return predictors

    def law(self, points: Array) -> Distribution:
        """The law of the output."""
        return self.law_at(self.predictors(points))

    def law_at(self, predictors: Array) -> Distribution:
        """The law of the output for the predictors of any number of networks."""
        latent = _latent_law(predictors)
        return self._of_output(latent, latent)

    def predictive(self, points: Array, n_runs: int) -> Distribution:
        """The law with a wide tail for one run in n + 1. The networks' disagreement is in it already."""
        self._known_error()
        latent = _latent_law(self.predictors(points))
        return self._of_output(mixture_of([latent, wide_tail(latent.mean(), latent.std())], [n_runs, 1]), latent)

    def draws(self, n: int, rng: np.random.Generator) -> list["DensityNetwork"]:
        """n single networks, taken in turn, whose last layers are drawn from their error."""
        error, (first, second, last) = self._known_error(), self.layers
        indices = (rng.integers(len(first)) + np.arange(n)) % len(first)
        memories = [Memory() for _ in first]
        return [
            attrs.evolve(
                self, layers=(first[[i]], second[[i]], last[[i]] + error.drawn(i, rng)), error=None, memory=memories[i]
            )
            for i in indices.tolist()
        ]

    def refit(
        self, runs: Runs, observation: Observation, optimizer: Optimizer | None, rng: np.random.Generator
    ) -> Candidate:
        """One network like these, trained afresh for as many steps."""
        merged = distinct(runs)[0]
        standardised = standardise(merged, NormalFamily(), self.functions, self.warp, observation)
        inputs, weights = network_inputs(self.functions, self.terms, merged.X), merged.weights[None]
        schedule = Schedule(units=self.layers[0].shape[1], parts=self.n_parts)
        training = TrainingSet(
            inputs, run_intervals(standardised, self.warp, self.reach), weights, 0 * weights, schedule
        )
        with one_blas_thread():
            layers, units = train_for(self.steps, training, rng), standardised.units
        model = attrs.evolve(self, layers=layers, shift=units.shift, scale=units.scale, error=None)
        return Candidate(model, optima=[TRAINED], degrees_of_freedom=self.degrees_of_freedom, notes=standardised.notes)

    def describe(self, output: str) -> str:
        return f"a density network of {describe_warp(self.warp, output)}"

    def _last_feeds(self, points: Array) -> Iterable[tuple[slice, Array]]:
        """What the last layer is given, for a block of points at a time."""
        if self._memory is None or len(points) > _MOST_REMEMBERED:
            return self._new_feeds(points)
        return self._memory.recalled(points, self._new_feeds)

    def _new_feeds(self, points: Array) -> Iterator[tuple[slice, Array]]:
        for start in range(0, len(points), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            yield rows, forward(self.layers, network_inputs(self.functions, self.terms, points[rows])).feeds[2]

    def _of_output(self, latent: Distribution, central: NormalMixture) -> Distribution:
        if self.warp is None:
            return latent
        centre, distance = central.mean(), KNEE_WIDTHS * central.std()
        return Warped(latent, self.warp, within_reach((centre - distance, centre + distance), self.warp, self.reach))

    def _known_error(self) -> LastLayerError:
        if self.error is None:
            raise UnknownUncertaintyError(
                "This emulator is a draw or a refit, so it does not know its own uncertainty."
            )
        return self.error


def run_intervals(standardised: Standardised, warp: Warp | None, reach: tuple[float, float]) -> Array:
    """The ends of each run's interval: its step, a side of a bound or of where it was stopped, or a narrow one."""
    rows, intervals = standardised.row_of_run, standardised.data.intervals
    ends = np.tile(standardised.exact_y[rows], (2, 1))
    if intervals is not None:
        ends = np.where(intervals[0, rows] == intervals[1, rows], ends, intervals[:, rows])
    straight, units = ends, standardised.units
    if warp is not None:
        outputs = warp.inverse(units.shift + units.scale * ends)
        straight = (straightened(warp, reach, outputs)[0] - units.shift) / units.scale
    ends = np.where(np.isinf(ends), ends, straight.clip(-_FARTHEST, _FARTHEST))
    padding = np.maximum(_LEAST_WIDTH - (ends[1] - ends[0]), 0) / 2
    return ends + np.array([-padding, padding])


def _latent_law(predictors: Array) -> NormalMixture:
    log_weights, locations, log_scales = predictors.reshape(3, np.prod(predictors.shape[1:-1]), -1)
    return NormalMixture(special.softmax(log_weights, axis=0), locations.copy(), np.exp(log_scales))
