"""The member that follows regimes and point masses: a density network, on the chosen scale of y.

Training starts from random weights, and magnifies the least rounding. Yet the order of the rows and of the inputs, and
the units and the sign of an input or of the output, must not change a prediction.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.auto.candidates import Candidate, Task, relevances, thinned
from glamkit.auto.network_training import Lessons, last_layer_error, log_scores, train, train_for
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.warped import Log, Warp, latent_values, straightened
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.density_network import SHARED_OUTPUTS, DensityNetwork, Layers, forward, network_inputs
from glamkit.core.fitting.intervals import drawn_levels
from glamkit.core.fitting.objective import Optimum
from glamkit.core.fitting.runs import Runs, distinct
from glamkit.core.fitting.standardise import Standardised, standardise
from glamkit.core.support.arrays import TINY, Array, are_counts
from glamkit.diagnostics.report import Account
from glamkit.families.normal import NormalFamily
from glamkit.fitting.pipeline import Fitted

MOST_UNSCREENED = 15  # inputs; among more, a network fits those that do nothing too
_LEAST_RELEVANCE = 0.002  # of the variance of the GLaM's location or of its scale, for an input of a wide table
_MOST_SCREENED = 30  # inputs that are kept
_NETWORKS = 5  # ten are about 4 % better alone, and take twice the time
_STRAIGHT = 0.02  # share of the runs
_FEWEST_RUNS, _MOST_FADED = 5.0, 0.03  # a part that holds fewer runs in all fades, unless it has that weight
_STOPPING_COST = 4.0  # in the CRPS of one run: the held-out runs chose the last step, and are like the others by design
_LEAST_WIDTH = 0.004  # of a run's interval, in standard deviations; it keeps a part from collapsing onto a point mass
_FARTHEST = 1000.0  # standard deviations, at which single precision still resolves that width
_TRAINED = Optimum(np.empty(0), np.nan, converged=True, optimizers=("adamw",))  # it stops early by design

_GRAIN = 2.0**-16  # of standardised values: far above the rounding of a change of units, and far below any effect


def network_member(task: Task, screen: Fitted | None) -> Candidate:
    """Networks that are each blind to one fold of the runs. `screen` says which inputs of a wide table matter."""
    standardised, weights = task.standardised, task.runs.weights
    terms = _seen_terms(standardised.data, screen)
    warp, reach = task.scale.warp, _reach(task)
    inputs, ends = network_inputs(task.functions, terms, task.runs.X), _intervals(standardised, warp, reach)
    frame = Frame.of(inputs, standardised.exact_y[standardised.row_of_run], weights)
    folds = deal_folds(task.units, frame.run_order)
    lessons = Lessons(inputs, ends, *_shares(task, folds))
    layers, steps = train(frame.inward(lessons), task.rng)
    layers = frame.outward(layers)
    units, least_weight = standardised.units, min(_FEWEST_RUNS / weights.sum(), _MOST_FADED)
    network = DensityNetwork(
        task.functions, terms, layers, units.shift, units.scale, warp, reach, least_weight, steps, np.nan, None
    )
    predictors = network.predictors(task.runs.X[task.kept])
    held_out = np.take_along_axis(predictors, folds[None, None, None, task.kept], axis=1)

    outcomes, law = task.outcomes, Observed(network.law_at(held_out), task.observation)
    runs_as_one = outcomes.runs_as_one(drawn_levels(law, outcomes.outputs, outcomes.sides, task.rng))
    error = last_layer_error(layers, lessons, runs_as_one)
    network = attrs.evolve(network, degrees_of_freedom=_degrees_of_freedom(layers, lessons, folds), error=error)
    optimism = _STOPPING_COST * runs_as_one / outcomes.weights.sum()
    return Candidate(network, held_out, _account(network, standardised), optimism)


def refit_network(
    network: DensityNetwork, given: Runs, observation: Observation, rng: np.random.Generator
) -> tuple[DensityNetwork, Account]:
    """One network like these, trained afresh on other runs for as many steps."""
    runs = distinct(given)[0]
    standardised = standardise(runs, NormalFamily(), network.functions, network.warp, observation)
    inputs, weights = network_inputs(network.functions, network.terms, runs.X), runs.weights[None]
    lessons = Lessons(inputs, _intervals(standardised, network.warp, network.reach), weights, unseen=0 * weights)
    layers, units = train_for(network.steps, lessons, rng), standardised.units
    refit = attrs.evolve(network, layers=layers, shift=units.shift, scale=units.scale, error=None)
    return refit, _account(refit, standardised)


def _account(network: DensityNetwork, standardised: Standardised) -> Account:
    return Account([_TRAINED], network.degrees_of_freedom, standardised.notes)


def deal_folds(units: Array | None, order: Array) -> Array:
    """Each run's. Sites or groups are dealt out in order of their mean output, so that the folds are alike."""
    units, ranks = np.arange(len(order)) if units is None else units, np.argsort(order)
    places = np.argsort(np.argsort(np.bincount(units, ranks) / np.bincount(units), kind="stable"))
    # Back and forth, or the first fold would always get the lowest of a round.
    turn = places % (2 * _NETWORKS)
    return np.minimum(turn, 2 * _NETWORKS - 1 - turn)[units]


def _shares(task: Task, folds: Array) -> tuple[Array, Array]:
    """Each run's weight in each network's training, and in its held-out score."""
    weights = task.runs.weights
    is_blind = folds == np.arange(folds.max() + 1)[:, None]
    # Where single runs are held out, a row that stands for many equal ones loses only its fold's share of them.
    hidden = np.ceil(weights / _NETWORKS) if task.units is None and are_counts(weights) else weights
    return weights - is_blind * hidden, is_blind * weights


def _seen_terms(data: Data, screen: Fitted | None) -> Array:
    """The terms of degree 1, in the inputs that matter."""
    terms = data.terms(1)[1:]
    if screen is None or np.count_nonzero(data.input_degrees) <= MOST_UNSCREENED:
        return terms
    location, scale = relevances(screen)[:2]
    shares = location / (location.sum() + TINY) + scale / (1 + scale.sum())
    leading = np.argsort(-shares, kind="stable")[:_MOST_SCREENED]
    return terms[terms[:, leading[shares[leading] > _LEAST_RELEVANCE]].any(axis=1)]


def _reach(task: Task) -> tuple[float, float]:
    """A network goes on beyond the runs as it ended, and an exponential would blow that up.

    So it learns the far end of a logarithm on a straight scale, which is then the one that it extrapolates on.
    """
    warp, (lower, upper) = task.scale.warp, task.scale.reach
    if not isinstance(warp, Log) or np.isinf(lower if warp.mirrored else upper):
        return lower, upper
    first, last = latent_values(warp, np.quantile(np.unique(task.runs.y), [_STRAIGHT, 1 - _STRAIGHT])).tolist()
    return (first, upper) if warp.mirrored else (lower, last)


def _intervals(standardised: Standardised, warp: Warp | None, reach: tuple[float, float]) -> Array:
    """The ends of each run's: its step, a side of a bound or of where it was stopped, or a narrow one."""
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


def _degrees_of_freedom(layers: Sequence[Array], lessons: Lessons, folds: Array) -> float:
    """What the log-likelihood gains from having seen the runs, which for a linear model is its number of terms."""
    rows = thinned(len(folds))
    runs = lessons.table[rows].T[None].astype(float)
    scores = log_scores(forward(layers, runs[:, :-2]).outputs, runs[:, -2:])[0]
    blind = scores[folds[rows], np.arange(len(rows))]
    gains = (scores.sum(axis=0) - blind) / (len(scores) - 1) - blind
    mean_gain = np.average(gains, weights=lessons.unseen.sum(axis=0)[rows])
    return max(float(mean_gain * lessons.seen.sum(axis=1).mean()), 1.0)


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

    def inward(self, lessons: Lessons) -> Lessons:
        """The lessons in this frame."""
        inputs = self.input_signs[:, None] * _rounded(lessons.inputs[self.input_order])
        ends = np.sort(self.output_sign * _rounded(lessons.ends), axis=0)
        order = self.run_order
        return Lessons(inputs[:, order], ends[:, order], lessons.seen[:, order], lessons.unseen[:, order])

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
