"""The layers of a small neural network that turns the inputs into a mixture of normal distributions."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from glamkit.core.expansions.functions import Functions, TensorBasis
from glamkit.core.support.arrays import Array
from glamkit.pickles import Portable

SHARED_OUTPUTS = 2  # a location and a log scale. Three more for each part follow: see `mixture_parts`.
OWN_PACE = 0.4  # a factor on a part's own outputs, so that a network learns to move one shape before it bends it
STRAIGHT_FROM = 0.25  # of the shared log scale; lower slows the parting of regimes, and higher overshoots in corners
_MOST_LOG_SCALE = 8.0  # either way, for an output of variance 1; squared distances then suit single precision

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


@attrs.frozen(eq=False)
class LastLayerError(Portable):
    """The Gaussian error of each network's last layer: output_axes · (sds ∘ Z) · feed_axesᵀ, for standard normal Z."""

    output_axes: Array
    sds: Array
    feed_axes: Array

    def drawn(self, index: int, rng: np.random.Generator) -> Array:
        moves = self.sds[index] * rng.standard_normal(self.sds.shape[1:])
        return self.output_axes[index] @ moves @ self.feed_axes[index].T
