"""A density network: a few small neural networks, each of which turns the inputs into a mixture of normal laws."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.mixture import mixture_of
from glamkit.core.distributions.normal_mixture import NormalMixture
from glamkit.core.distributions.warped import KNEE_WIDTHS, Warp, Warped, within_reach
from glamkit.core.expansions.functions import Functions, TensorBasis
from glamkit.core.fitting.family import Family, Parameter
from glamkit.core.fitting.glam import Memory, wide_tail, without_overflow
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import UnknownUncertaintyError
from glamkit.core.support.linalg import one_blas_thread
from glamkit.pickles import Portable

SHARED_OUTPUTS = 2  # a location and a log scale. Three more for each part follow: see `mixture_parts`.
OWN_PACE = 0.4  # a factor on a part's own outputs, so that a network learns to move one shape before it bends it
STRAIGHT_FROM = 0.25  # of the shared log scale; lower slows the parting of regimes, and higher overshoots in corners
_MOST_LOG_SCALE = 8.0  # either way, for an output of variance 1; squared distances then suit single precision
_POINTS_AT_ONCE = 1024  # so that the hidden layers stay in the cache
_MOST_REMEMBERED = 2**14  # points, for which each network keeps 5 MB

Layers = tuple[Array, Array, Array]


class Pass(NamedTuple):
    """What the layers compute, with one entry for each network along the first axis and points along the last.

    Attributes:
        feeds: What each layer is given. The last row is all ones, for the biases.
        gates: expit of each hidden layer's sums. A unit's value is its sum times its gate (SiLU).
    """

    feeds: tuple[Array, Array, Array]
    gates: tuple[Array, Array]
    outputs: Array


def forward(layers: Sequence[Array], inputs: Array) -> Pass:
    """Two hidden layers, and a last one that sees the second and the inputs. These end with a row of ones."""
    first, first_gates = _hidden(layers[0], inputs, beside=inputs[..., -1:, :])
    second, second_gates = _hidden(layers[1], first, beside=inputs)
    return Pass((inputs, first, second), (first_gates, second_gates), layers[2] @ second)


def _hidden(weights: Array, feed: Array, beside: Array) -> tuple[Array, Array]:
    sums = weights @ feed
    gates = np.tanh(0.5 * sums)  # several times faster than scipy's expit
    gates *= 0.5
    gates += 0.5
    count, width, n_points = sums.shape
    values = np.empty((count, width + beside.shape[-2], n_points), sums.dtype)
    np.multiply(sums, gates, out=values[:, :width])
    values[:, width:] = beside
    return values, gates


class Parts(NamedTuple):
    """Those of each network's mixture, along the second axis; and the scale that they share."""

    log_weights: Array
    locations: Array
    scales: Array
    shared_scale: Array


def mixture_parts(outputs: Array) -> Parts:
    """The outputs are a shared location m and log scale s, and then the parts' logits, offsets d and log scales e.

    A part lies at m + S d, with the scale S eᵉ. S is eˢ, but goes on as a straight line above the output's own spread,
    so that it does not soar beyond the runs.
    """
    own = OWN_PACE * outputs[:, SHARED_OUTPUTS:].reshape(len(outputs), 3, -1, outputs.shape[-1])
    s = outputs[:, 1:2]
    shared = np.exp(_between(s, -_MOST_LOG_SCALE, STRAIGHT_FROM)) * np.maximum(1 + s - STRAIGHT_FROM, 1)
    logits = own[:, 0] - own[:, 0].max(axis=1, keepdims=True)
    log_weights = logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))
    scales = shared * np.exp(_between(own[:, 2], -_MOST_LOG_SCALE, _MOST_LOG_SCALE))
    return Parts(log_weights, outputs[:, :1] + shared * own[:, 1], scales, shared)


def _between(values: Array, least: float, most: float) -> Array:
    return np.minimum(np.maximum(values, least), most)  # `clip` spends longer on its checks than on such small arrays


def network_inputs(functions: Sequence[Functions], terms: Array, points: Array) -> Array:
    """A row for each term, and a row of ones."""
    return np.vstack([TensorBasis(functions, points).matrix(terms).T, np.ones(len(points))])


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
class LastLayerError(Portable):
    """The Gaussian error of each network's last layer: output_axes · (sds ∘ Z) · feed_axesᵀ, for standard normal Z."""

    output_axes: Array
    sds: Array
    feed_axes: Array

    def drawn(self, index: int, rng: np.random.Generator) -> Array:
        moves = self.sds[index] * rng.standard_normal(self.sds.shape[1:])
        return self.output_axes[index] @ moves @ self.feed_axes[index].T


@attrs.frozen(eq=False)
class DensityNetwork(Portable):
    """A member whose law is the even mixture of its networks' laws. It answers the same calls as a `Glam`.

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

    @property
    def n_parts(self) -> int:
        """Those of one network."""
        return (self.layers[2].shape[1] - SHARED_OUTPUTS) // 3

    @property
    def family(self) -> Family:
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

    def laws_at_nodes(self, points: Array, count: int) -> Iterator[Distribution]:
        """`count` equally likely laws of the output, which are the same at every call."""
        return (drawn.law(points) for drawn in self.draws(count, np.random.default_rng(0)))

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


def _latent_law(predictors: Array) -> NormalMixture:
    log_weights, locations, log_scales = predictors.reshape(3, np.prod(predictors.shape[1:-1]), -1)
    return NormalMixture(special.softmax(log_weights, axis=0), locations.copy(), np.exp(log_scales))
