"""The member that follows regimes and point masses: a density network, on the chosen scale of y.

Training starts from random weights, and magnifies the least rounding. Yet the order of the rows and of the inputs, and
the units and the sign of an input or of the output, must not change a prediction.
"""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.warped import Log, latent_values
from glamkit.core.fitting.contracts import StackMember
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.held_out_runs import deal_folds, outcomes_of
from glamkit.core.fitting.intervals import drawn_levels
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.network_layers import SHARED_OUTPUTS, Layers, forward, network_inputs
from glamkit.core.fitting.stack_task import StackTask
from glamkit.core.fitting.standardise import standardise
from glamkit.core.support.arrays import TINY, Array, are_counts, thinned
from glamkit.core.support.limits import MAX_HIDDEN_UNITS, MAX_NETWORKS, MAX_PARTS, MAX_STEPS
from glamkit.core.support.settings import between
from glamkit.families.normal import NormalFamily
from glamkit.members.density_network import TRAINED, DensityNetwork, run_intervals
from glamkit.members.network_training import Schedule, TrainingSet, last_layer_error, log_scores, train
from glamkit.members.smooth import SEED, on_stacks_scale

_MOST_UNSCREENED = 15  # inputs; among more, a network fits those that do nothing too
_LEAST_RELEVANCE = 0.002  # of the variance of the GLaM's location or of its scale, for an input of a wide table
_MOST_SCREENED = 30  # inputs that are kept
_NETWORKS = 5  # each then learns from four fifths of the runs
_STRAIGHT = 0.02  # share of the runs
_FEWEST_RUNS, _MOST_FADED = 5.0, 0.03  # a part that holds fewer runs in all fades, unless it has that weight
_STOPPING_COST = 4.0  # in the CRPS of one run: the held-out runs chose the last step, and are like the others by design

_GRAIN = 2.0**-16  # of standardised values: far above the rounding of a change of units, and far below any effect


@attrs.frozen(kw_only=True)
class NetworkMember(StackMember):
    """An even mixture of density networks, each of which is blind to one fold of the runs.

    Attributes:
        networks: Their number. Ten are about 4 % better alone, and take twice the time.
        units: The number in each of the two hidden layers.
        parts: The number of normal distributions that each network mixes.
        most_steps: The most steps of training. It usually stops far sooner.
    """

    networks: int = attrs.field(default=_NETWORKS, validator=between(2, MAX_NETWORKS, whole=True))
    units: int = attrs.field(default=Schedule().units, validator=between(1, MAX_HIDDEN_UNITS, whole=True))
    parts: int = attrs.field(default=Schedule().parts, validator=between(1, MAX_PARTS, whole=True))
    most_steps: int = attrs.field(default=Schedule().most_steps, validator=between(1, MAX_STEPS // 2, whole=True))

    heeds = ("censored", "groups")

    def stack_candidates(self, task: StackTask, rng: np.random.Generator) -> Iterator[Candidate]:
        rng, runs, warp, reach = np.random.default_rng(SEED), task.runs, task.warp, _reach(task)
        standardised = standardise(runs, NormalFamily(), task.functions, warp, task.observation)
        terms = _seen_terms(standardised.data, task)
        inputs, ends = network_inputs(task.functions, terms, runs.X), run_intervals(standardised, warp, reach)
        frame = Frame.of(inputs, standardised.exact_y[standardised.row_of_run], runs.weights)
        # Its own folds, unlike the stack's, do not change with the sign of y or the order of the inputs.
        folds = deal_folds(task.units, frame.run_order, self.networks)
        schedule = Schedule(units=self.units, parts=self.parts, most_steps=self.most_steps)
        training = TrainingSet(inputs, ends, *_shares(task, folds, self.networks), schedule)
        layers, steps = train(frame.inward(training), rng)
        layers = frame.outward(layers)
        units, least_weight = standardised.units, min(_FEWEST_RUNS / runs.weights.sum(), _MOST_FADED)
        network = DensityNetwork(
            task.functions, terms, layers, units.shift, units.scale, warp, reach, least_weight, steps, np.nan, None
        )
        predictors = network.predictors(runs.X[task.scored])
        held_out = np.take_along_axis(predictors, folds[None, None, None, task.scored], axis=1)

        outcomes, law = outcomes_of(runs, task.units), Observed(network.law_at(held_out), task.observation)
        runs_as_one = outcomes.runs_as_one(drawn_levels(law, outcomes.outputs, outcomes.sides, rng))
        degrees_of_freedom = _degrees_of_freedom(layers, training, folds)
        error = last_layer_error(layers, training, runs_as_one)
        yield Candidate(
            attrs.evolve(network, degrees_of_freedom=degrees_of_freedom, error=error),
            held_out,
            optimism=_STOPPING_COST * runs_as_one / outcomes.weights.sum(),
            optima=[TRAINED],
            degrees_of_freedom=degrees_of_freedom,
            notes=standardised.notes,
        )


def _shares(task: StackTask, folds: Array, count: int) -> tuple[Array, Array]:
    """Each run's weight in each network's training, and in its held-out score."""
    weights = task.runs.weights
    is_blind = folds == np.arange(folds.max() + 1)[:, None]
    # Where single runs are held out, a row that stands for many equal ones loses only its fold's share of them.
    hidden = np.ceil(weights / count) if task.units is None and are_counts(weights) else weights
    return weights - is_blind * hidden, is_blind * weights


def _seen_terms(data: Data, task: StackTask) -> Array:
    """The terms of degree 1, in the inputs that matter to the smooth GLaM if there are many."""
    terms = data.terms(1)[1:]
    if np.count_nonzero(data.input_degrees) <= _MOST_UNSCREENED:
        return terms
    location, *others = task.shared(on_stacks_scale).fitted.relevances
    scale = others[0] if others else 0 * location
    shares = location / (location.sum() + TINY) + scale / (1 + scale.sum())
    leading = np.argsort(-shares, kind="stable")[:_MOST_SCREENED]
    return terms[terms[:, leading[shares[leading] > _LEAST_RELEVANCE]].any(axis=1)]


def _reach(task: StackTask) -> tuple[float, float]:
    """A network goes on beyond the runs as it ended, and an exponential would blow that up.

    So it learns the far end of a logarithm on a straight scale, which is then the one that it extrapolates on.
    """
    warp, (lower, upper) = task.warp, task.reach
    if not isinstance(warp, Log) or np.isinf(lower if warp.mirrored else upper):
        return lower, upper
    first, last = latent_values(warp, np.quantile(np.unique(task.runs.y), [_STRAIGHT, 1 - _STRAIGHT])).tolist()
    return (first, upper) if warp.mirrored else (lower, last)


def _degrees_of_freedom(layers: Sequence[Array], training: TrainingSet, folds: Array) -> float:
    """What the log-likelihood gains from having seen the runs, which for a linear model is its number of terms."""
    rows = thinned(len(folds))
    runs = training.table[rows].T[None].astype(float)
    scores = log_scores(forward(layers, runs[:, :-2]).outputs, runs[:, -2:])[0]
    blind = scores[folds[rows], np.arange(len(rows))]
    gains = (scores.sum(axis=0) - blind) / (len(scores) - 1) - blind
    mean_gain = np.average(gains, weights=training.unseen.sum(axis=0)[rows])
    return max(float(mean_gain * training.seen.sum(axis=1).mean()), 1.0)


@attrs.frozen(eq=False)
class Frame:
    """The output is turned to lean upward. The inputs are turned to rise with it, and the strongest comes first.

    Attributes:
        input_order, input_signs: Those of the inputs' rows. The row of ones stays last.
        run_order: The runs by their turned output, and then by their inputs.
    """

    output_sign: float
    input_order: Array
    input_signs: Array
    run_order: Array

    @classmethod
    def of(cls, inputs: Array, outputs: Array, weights: Array) -> "Frame":
        inputs, outputs = _rounded(inputs), _rounded(outputs)
        output_sign = -1.0 if weights @ outputs**3 < 0 else 1.0
        effects = inputs[:-1] @ (weights * output_sign * outputs)
        order = np.append(np.argsort(-np.abs(effects), kind="stable"), len(effects))
        signs = np.append(np.where(effects < 0, -1.0, 1.0), 1.0)[order]
        run_order = np.lexsort(np.vstack([signs[:, None] * inputs[order], output_sign * outputs]))
        return cls(output_sign, order, signs, run_order)

    def inward(self, training: TrainingSet) -> TrainingSet:
        """The training set in this frame."""
        inputs = self.input_signs[:, None] * _rounded(training.inputs[self.input_order])
        ends = np.sort(self.output_sign * _rounded(training.ends), axis=0)
        order = self.run_order
        seen, unseen = training.seen[:, order], training.unseen[:, order]
        return TrainingSet(inputs[:, order], ends[:, order], seen, unseen, training.schedule)

    def outward(self, layers: Layers) -> Layers:
        """Layers for the table as it was, from those that were trained in this frame."""
        first, second, last = (layer.copy() for layer in layers)
        for columns in (first, last[..., -len(self.input_order) :]):
            columns[..., self.input_order] = columns * self.input_signs
        offsets = np.split(last[:, SHARED_OUTPUTS:], 3, axis=1)[1]
        for rows in (last[:, 0], offsets):
            rows *= self.output_sign
        return first, second, last


def _rounded(values: Array) -> Array:
    return np.round(values / _GRAIN) * _GRAIN
