"""Training a few density networks at once, each on its own share of the runs, by AdamW in single precision."""

from collections.abc import Iterator, Sequence
from itertools import count

import attrs
import numpy as np

from glamkit.core.fitting.network_layers import (
    OWN_PACE,
    SHARED_OUTPUTS,
    STRAIGHT_FROM,
    LastLayerError,
    Layers,
    forward,
    mixture_parts,
)
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.parallel import SOON, with_progress

_FIRST_SDS = 0.2, 0.7, 0.1  # of each layer's sums at the start: nearly linear, which suits few runs
_FIRST_BIAS_SD = 0.5  # in the first layer, so that the units bend at different places
_FIRST_LOG_SCALE, _FIRST_OFFSET = -0.2, 0.35  # the parts then make a law of about the output's own variance
_MOMENTUM, _MEMORY = 0.9, 0.99  # Adam's two betas
_LEAST_SPREAD = 1e-8  # Adam's epsilon
_MOST_GRADIENT = 2.0  # in norm; a run far from a narrow part must not undo the rest
_BATCHES_A_PASS = 32  # more runs get larger batches, whose gradients are less noisy
_BATCHES_AT_ONCE = 100  # that are laid out in memory
_AVERAGED_SHARE = 0.3  # of the steps so far, over which the weights are a running average at most
_LEAST_GAIN = 0.3  # in the log-likelihood of all the held-out runs, for further steps to be worth their time
_FAR = 1e4  # in standard deviations: where an open interval ends
_LOGIT_SLOPE, _LOGIT_BEND = 1.596, 0.1  # √(8/π) is exact at 0, and the bend gives the tails their z² / 2
_WIDEST = 60.0  # in logits; more changes nothing, and would slow the arithmetic with subnormal numbers
_DOUBT = 1.5  # on the last layer's standard errors, for the hidden layers' share; bands then cover about as they say
_HEDGE = 0.1  # the first round's share of the law that is scored; a lone network's thin tails would stop it too soon

_Single = np.float32


@attrs.frozen
class Schedule:
    """The networks' size and their training. The defaults suit one number a run.

    Attributes:
        units: The number in each hidden layer.
        parts: The normal distributions of a mixture. Five hold two skewed regimes and a point mass.
        slowing: The share by which the rate falls on the way to `most_steps`. Noisy weights learn too wide a law.
        averaged_steps: The most over which the weights are a running average.
        round: The steps between two looks at the held-out runs, of which each network scores `most_scored`.
    """

    units: int = 24
    parts: int = 5
    rate: float = 0.02
    slowing: float = 0.0
    decay: float = 0.1
    batch: int = 64
    most_batch: int = 512
    averaged_steps: int = 100
    round: int = 25
    patience: int = 100
    most_steps: int = 1500
    most_scored: int = 1000


@attrs.frozen(eq=False)
class TrainingSet:
    """What some networks learn from.

    Attributes:
        inputs: A column for each run, as `forward` takes them.
        ends: The (2, n) ends of the interval in which each run's standardised output lies.
        seen: For each network, how much each run counts in its training.
        unseen: And how much in its held-out score.
    """

    inputs: Array
    ends: Array
    seen: Array
    unseen: Array
    schedule: Schedule = attrs.Factory(Schedule)

    @property
    def table(self) -> Array:
        """A row for each run: its inputs, and then its ends."""
        return np.vstack([self.inputs, self.ends.clip(-_FAR, _FAR)]).T.astype(_Single, order="C")


def train(training: TrainingSet, rng: np.random.Generator) -> tuple[Layers, int]:
    """The networks at the step where their mean held-out log score is best, and that step.

    All stop together. Each one's own best step would flatter its held-out predictions.
    """
    runs, weights = _some_runs(training.table, training.unseen, training.schedule.most_scored)

    def scores_of(layers: Sequence[Array]) -> Array:
        return log_scores(forward(layers, runs[:, :-2]).outputs, runs[:, -2:])[0]

    least_gain = _LEAST_GAIN * len(weights) / training.unseen.sum()
    rounds = _rounds(training, rng)
    best_step, layers = next(rounds)
    best, first_scores, best_gain = _copied(layers), scores_of(layers), 0.0
    n_rounds = training.schedule.most_steps // training.schedule.round
    for step, layers in with_progress(rounds, n_rounds, "Training", SOON):
        gains = np.logaddexp(scores_of(layers) - first_scores + np.log1p(-_HEDGE), np.log(_HEDGE))
        if (gain := np.sum(weights * gains)) > best_gain + least_gain:
            best, best_step, best_gain = _copied(layers), step, gain
        if step >= min(best_step + training.schedule.patience, training.schedule.most_steps):
            break
    return best, best_step


def train_for(steps: int, training: TrainingSet, rng: np.random.Generator) -> Layers:
    """The networks after so many steps."""
    return next(_copied(layers) for step, layers in _rounds(training, rng) if step >= steps)


def last_layer_error(layers: Layers, training: TrainingSet, runs_as_one: float) -> LastLayerError:
    """Laplace's approximation, with the information as a Kronecker product: of the outputs', and of their feed's.

    The prior on the layer's weights has the variance that they show themselves.
    """
    runs, shares = _some_runs(training.table, training.seen, training.schedule.most_scored)
    passed = forward(layers, runs[:, :-2].astype(float))
    slopes = log_scores(passed.outputs, runs[:, -2:].astype(float))[1]
    (of_outputs, output_axes), (of_feed, feed_axes) = (
        np.linalg.eigh((rows * shares[:, None]) @ rows.swapaxes(1, 2)) for rows in (slopes, passed.feeds[2])
    )
    information = np.maximum(of_outputs[:, :, None] * of_feed[:, None], 0)
    n_runs = training.seen.sum(axis=1)[:, None, None] / runs_as_one
    prior_precision = 1 / (np.mean(layers[2] ** 2, axis=(1, 2), keepdims=True) + TINY)
    return LastLayerError(output_axes, _DOUBT * (n_runs * information + prior_precision) ** -0.5, feed_axes)


def log_scores(outputs: Array, ends: Array) -> tuple[Array, Array]:
    """The log of the probability of each run's interval, and its derivatives in the networks' outputs.

    A part gives it σ(t_upper) σ(−t_lower) (1 − exp(t_lower − t_upper)), where t is the logit of its cdf at an end.
    """
    log_weights, locations, scales, shared_scale = mixture_parts(outputs)
    sharpness = 1 / scales
    z = (ends.swapaxes(0, 1)[:, :, None] - locations) * sharpness
    t, t_slopes = _normal_logits(z)
    # Rounding can close a narrow interval that is far from its part, but t rises at least as fast as at 0.
    width = np.minimum(np.maximum(t[1] - t[0], _LOGIT_SLOPE * (ends[:, 1:] - ends[:, :1]) * sharpness), _WIDEST)
    t[0] *= -1
    tails = np.exp(-np.minimum(np.abs(t), _WIDEST))
    inside, near = -np.expm1(-width), 1 / (1 + tails)
    log_parts = log_weights + np.minimum(t, 0).sum(axis=0) + np.log(inside * near[0] * near[1])
    greatest = log_parts.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(log_parts - greatest, -_WIDEST))
    total = shares.sum(axis=1, keepdims=True)
    shares /= total

    # How fast a part's log probability rises as each end moves outward, in its scales.
    at_ends = shares * t_slopes * (near * np.where(t > 0, tails, 1) + (1 - inside) / inside)
    by_location = (at_ends[0] - at_ends[1]) * sharpness
    by_log_scale = at_ends[0] * z[0] - at_ends[1] * z[1]
    by_shared_log_scale = (by_log_scale + by_location * (locations - outputs[:, :1])).sum(axis=1, keepdims=True)
    slopes = [
        by_location.sum(axis=1, keepdims=True),
        by_shared_log_scale / (1 + np.maximum(outputs[:, 1:2] - STRAIGHT_FROM, 0)),
        OWN_PACE * (shares - np.exp(log_weights)),
        OWN_PACE * shared_scale * by_location,
        OWN_PACE * by_log_scale,
    ]
    return (greatest + np.log(total))[:, 0], np.concatenate(slopes, axis=1)


def gradients(layers: Sequence[Array], runs: Array) -> list[Array]:
    """Those of the mean log score in each layer's weights, for each network's runs as columns."""
    passed = forward(layers, runs[:, :-2])
    slopes = log_scores(passed.outputs, runs[:, -2:])[1] / runs.shape[-1]
    found = [slopes @ passed.feeds[2].swapaxes(1, 2)]
    for layer in (1, 0):
        gates = passed.gates[layer]
        width = gates.shape[1]
        slopes = layers[layer + 1][:, :, :width].swapaxes(1, 2) @ slopes
        slopes *= gates + passed.feeds[layer + 1][:, :width] * (1 - gates)
        found.insert(0, slopes @ passed.feeds[layer].swapaxes(1, 2))
    return found


def _normal_logits(z: Array) -> tuple[Array, Array]:
    """logit Φ(z) to within 1 %, and its derivative. The exact one needs double precision, and takes twice the time."""
    root = np.sqrt(1 + _LOGIT_BEND * z * z)
    return _LOGIT_SLOPE * z * root, _LOGIT_SLOPE * (2 * root - 1 / root)


def _rounds(training: TrainingSet, rng: np.random.Generator) -> Iterator[tuple[int, list[Array]]]:
    """After each round, the step and the running average of the weights, which the next round overwrites."""
    schedule = training.schedule
    start = _first_layers(len(training.seen), len(training.inputs), schedule.units, schedule.parts, rng)
    weights = _flat(start)
    decays = _flat(
        [schedule.rate * schedule.decay * (np.indices(layer.shape)[-1] < layer.shape[-1] - 1) for layer in start]
    )
    average, mean, square = weights.copy(), np.zeros_like(weights), np.zeros_like(weights)
    layers, averaged_layers = _as_layers(weights, start), _as_layers(average, start)
    for step, runs in zip(count(1), _batches(training, rng)):
        gradient = _flat(gradients(layers, runs))
        size = np.sqrt(np.einsum("ij,ij->i", gradient, gradient))
        gradient *= (_MOST_GRADIENT / np.maximum(size, _MOST_GRADIENT))[:, None]
        mean += (1 - _MOMENTUM) * (gradient - mean)
        square += (1 - _MEMORY) * (gradient * gradient - square)
        pace = 1 - schedule.slowing * step / schedule.most_steps
        rate = pace * schedule.rate * (1 - _MEMORY**step) ** 0.5 / (1 - _MOMENTUM**step)
        weights *= 1 - pace * decays
        weights += rate * mean / (np.sqrt(square) + _LEAST_SPREAD)
        average += (weights - average) / min(1 + _AVERAGED_SHARE * step, schedule.averaged_steps)
        if step % schedule.round == 0:
            yield step, averaged_layers


def _first_layers(n_networks: int, n_inputs: int, units: int, parts: int, rng: np.random.Generator) -> list[Array]:
    """`n_inputs` counts the row of ones."""
    shapes = (units, n_inputs), (units, units + 1), (SHARED_OUTPUTS + 3 * parts, units + n_inputs)
    first, second, last = (
        rng.normal(0, sd / np.sqrt(max(columns - 1, 1)), (n_networks, rows, columns))
        for sd, (rows, columns) in zip(_FIRST_SDS, shapes, strict=True)
    )
    first[..., -1] = rng.normal(0, _FIRST_BIAS_SD, (n_networks, units))
    second[..., -1] = last[..., units:] = 0
    last[:, 1, -1] = _FIRST_LOG_SCALE
    offsets = slice(SHARED_OUTPUTS + parts, SHARED_OUTPUTS + 2 * parts)
    last[:, offsets, -1] = np.linspace(-_FIRST_OFFSET, _FIRST_OFFSET, parts) / OWN_PACE
    return [first, second, last]


def _batches(training: TrainingSet, rng: np.random.Generator) -> Iterator[Array]:
    """Endless batches of columns for each network. A pass takes each run about as often as its weight says."""
    table = training.table
    size = int(np.clip(len(table) // _BATCHES_A_PASS, training.schedule.batch, training.schedule.most_batch))
    length = size * max(len(table) // size, training.schedule.round)
    while True:
        rows = np.array([_shuffled_passes(seen, length, rng) for seen in training.seen])
        batches = rows.reshape(len(rows), -1, size)
        for some in np.array_split(batches, 1 + batches.shape[1] // _BATCHES_AT_ONCE, axis=1):
            yield from table[some].transpose(1, 0, 3, 2).copy()


def _shuffled_passes(weights: Array, length: int, rng: np.random.Generator) -> Array:
    size = int(np.count_nonzero(weights))
    passes = [rng.permutation(_evenly_by_weight(weights, size, rng.random())) for _ in range(1 + length // size)]
    return np.concatenate(passes)[:length]


def _evenly_by_weight(weights: Array, size: int, phase: float) -> Array:
    """A systematic sample of the rows."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative[:-1], (np.arange(size) + phase) / size * cumulative[-1], side="right")


def _some_runs(table: Array, weights: Array, most: int) -> tuple[Array, Array]:
    """For each network, up to so many of its runs as columns, and their shares, which sum to 1."""
    size = min(np.count_nonzero(weights, axis=1).max(), most)
    rows, shares = np.zeros((len(weights), size), int), np.zeros((len(weights), size))
    for index, own in enumerate(weights):
        taken = np.flatnonzero(own)
        taken = taken[np.linspace(0, len(taken) - 1, min(len(taken), size)).astype(int)]
        rows[index, : len(taken)], shares[index, : len(taken)] = taken, own[taken] / own[taken].sum()
    return np.ascontiguousarray(table[rows].swapaxes(1, 2)), shares


def _flat(layers: Sequence[Array]) -> Array:
    """A row for each network."""
    return np.concatenate([layer.reshape(len(layer), -1) for layer in layers], axis=1, dtype=_Single)


def _as_layers(flat: Array, like: Sequence[Array]) -> list[Array]:
    """Views that follow the rows as they change."""
    pieces = np.split(flat, np.cumsum([layer[0].size for layer in like[:-1]]), axis=1)
    return [piece.reshape(layer.shape) for piece, layer in zip(pieces, like, strict=True)]


def _copied(layers: Sequence[Array]) -> Layers:
    first, second, last = (layer.astype(float) for layer in layers)
    return first, second, last
