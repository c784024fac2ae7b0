"""Shapley effects: shares of a quantity's variance that also hold for inputs that depend on each other.

Let c(S) be the variance that is left once the inputs S are known. An input's effect is the fall of c when it becomes
known, on average over all the orders in which the inputs could become known (Owen, 2014; Song, Nelson and Staum, 2016).
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import spatial, special, stats

from glamkit.analysis.integrate import DRAWS, REPLICATES
from glamkit.analysis.law_of_inputs import InputLaw
from glamkit.analysis.recalibration import left_out
from glamkit.analysis.sensitivity import finite_quantity, is_constant, least_effort, share_intervals, values_at
from glamkit.analysis.slices import conditional_points, normal_scores, points_given
from glamkit.core.distributions.quantities import Quantity, Statistic, checked_confidence
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike
from glamkit.core.inputs.joint import Inputs, InputsLike, with_samples
from glamkit.core.inputs.joint_sample import JointSample
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator, frozen
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

_ORDERS = 8  # in each replicate: half at random, and their reverses
_FOR_DRAWS = 512  # points; a draw's departure from the model needs few, since both use the same ones
_NEIGHBOURS = 3  # rows of a table, of which one stands for another run with the same known inputs
_JITTER = 1e-3  # of the distance between neighbouring ranks, so that it only breaks ties
_OTHER_LEVEL = 1e3  # the distance between two levels of a category, beside ranks that span 1


@attrs.frozen(eq=False, repr=False, kw_only=True)
class ShapleyEffects(Portable, Result):
    """Each input's share of a quantity's variance over the inputs. Print it for a table.

    Attributes:
        names: The m inputs' names.
        quantity: What was analysed, in words.
        effects: The m shares, which sum to 1. Inputs that go together, or that interact, split what they explain.
        interval: The lower and upper limit of each share, of shape (m, 2). They include the emulator's own error.
        confidence: The level of those intervals.
        notes: Remarks on anything that weakens the result.
    """

    names: tuple[str, ...]
    quantity: str
    effects: Array = attrs.field(converter=frozen)
    interval: Array = attrs.field(converter=frozen)
    confidence: float
    notes: tuple[Diagnostic, ...]

    def _shown_as(self) -> View:
        heading = f"{100 * self.confidence:g}% interval"
        records = [
            {
                "input": self.names[j],
                "effect": f"{self.effects[j]:.3f}",
                heading: "{:.3f} to {:.3f}".format(*self.interval[j]),
            }
            for j in np.argsort(-self.effects, kind="stable")
        ]
        return View(
            f"Shapley effects on the {self.quantity}", [Table.of_records(records), Remarks("Notes", self.notes)]
        )

    def _framed_as(self) -> Table:
        columns = {"effect": self.effects, "lower": self.interval[:, 0], "upper": self.interval[:, 1]}
        return Table(columns, {"input": self.names})


def shapley(
    emulator: ModelLike,
    of: Quantity = "mean",
    *,
    output: str | None = None,
    inputs: InputsLike | None = None,
    at: Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    n: int = 8192,
    rng: Seed = None,
) -> ShapleyEffects:
    """Estimate each input's share of the variance of a quantity, for inputs that may depend on each other.

    An input that the simulator ignores has a share too, if it goes with one that matters. The arguments are those of
    `sobol`. The cost is n (m + 1) predictions for m inputs.

    Returns:
        `ShapleyEffects`, with the m `names`, the `effects` of shape (m,), and their `interval` of shape (m, 2).

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> gk.analysis.shapley(emulator, rng=0).effects.round(1)
        array([0.8, 0.2])
    """
    model, statistic = ModelAdapter.of(emulator, "shapley", output), Statistic.of(of)
    size = -(-as_count(n, "n", 2 * _ORDERS * REPLICATES) // REPLICATES)
    confidence, generator = checked_confidence(confidence), as_generator(rng)
    over = InputLaw.holding(model.of_all_runs, inputs, at)
    free = [column for column in range(len(over.joint)) if column not in over.fixed]
    if not free:
        raise DataError("With every input held fixed, none is left to have a Shapley effect.")
    points, orders = map(np.array, zip(*(_paths(over, free, size, generator) for _ in range(REPLICATES)), strict=True))
    effort = least_effort(statistic, model.law(points[0, 0]))
    values = finite_quantity(values_at(model, statistic, effort, points)[0], statistic.describe(model.output))
    falls = _falls(values, orders)
    total = falls.sum(axis=1).mean()
    notes = [*over.notes, *left_out(model.crash_probability(points[0, 0]).mean())]
    if is_constant(values):
        finding = f"The {statistic.describe(model.output)} does not depend on the inputs, so every effect is 0."
        notes.append(Diagnostic("constant-quantity", finding))
        falls, total = np.zeros(falls.shape), 1.0
    shares = falls.mean(axis=0) / total
    errors = stats.sem(falls - shares * falls.sum(axis=1, keepdims=True)) / total

    few, few_orders = points[:, :, : _FOR_DRAWS // REPLICATES], orders[:, :, : _FOR_DRAWS // REPLICATES]
    own = values[:, :, : _FOR_DRAWS // REPLICATES]
    drawn = [values_at(each, statistic, effort, few)[0] for each in model.draws(DRAWS, generator)]
    limits, doubts = share_intervals(shares, errors, lambda each: _shares(each, few_orders), own, drawn, confidence)
    effects, interval = np.zeros(len(over.joint)), np.zeros((len(over.joint), 2))
    effects[free], interval[free] = np.maximum(shares, 0) / (np.maximum(shares, 0).sum() or 1), limits
    return ShapleyEffects(
        names=over.joint.names,
        quantity=statistic.describe(model.output),
        effects=effects,
        interval=interval,
        confidence=confidence,
        notes=(*notes, *doubts),
    )


def _paths(over: InputLaw, free: list[int], size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """For some base points, a second point that shares ever more of their inputs, until it is the base point itself.

    Returns:
        The points, of shape (k + 1, n, m) for k free inputs; and which of those each step makes known, (k, n).
    """
    first, second = np.hsplit(normal_scores(size, 2 * len(free), rng), 2)
    base = points_given(over.joint, over.fixed, first)
    halves = [rng.permutation(len(free)) for _ in range(_ORDERS // 2)]
    # Each order takes runs of consecutive points, which are evenly spread, and the first points hold every order.
    turns = np.arange(len(base)) // (min(len(base), _FOR_DRAWS // REPLICATES) // _ORDERS) % _ORDERS
    points, orders = np.repeat(base[None], len(free) + 1, axis=0), np.empty((len(free), len(base)), int)
    points[0] = points_given(over.joint, over.fixed, second)
    for turn, order in enumerate([*halves, *(half[::-1] for half in halves)]):
        rows = np.flatnonzero(turns == turn)
        orders[:, rows] = order[:, None]
        for step in range(1, len(free)):
            known = [*over.fixed, *(free[place] for place in order[:step])]
            points[step, rows] = _given(over.joint, known, base[rows], second[rows][:, np.sort(order[step:])], rng)
    return points, orders


def _given(joint: Inputs, known: list[int], base: Array, scores: Array, rng: np.random.Generator) -> Array:
    """For each base point, one whose other inputs are drawn anew, given its known ones."""
    linked = [own for own in joint.joint_samples if own.goes_with_rest(known) and not own.has_bins(known)]
    apart = with_samples(joint, [own for own in joint.joint_samples if own not in linked])
    points = conditional_points(apart, {column: base[:, column] for column in known}, scores[:, None])[:, 0]
    for sample in linked:
        places = [place for place, column in enumerate(sample.columns) if column not in known]
        points[:, [sample.columns[place] for place in places]] = _neighbours(sample, known, base, rng)[:, places]
    return points


def _neighbours(sample: JointSample, known: list[int], base: Array, rng: np.random.Generator) -> Array:
    """For each base point, another of the table's rows that is next to it in the known inputs.

    The variance that is left needs far nearer rows than an average does (Broto, Bachoc and Depecker, 2020).
    """
    places = [place for place, column in enumerate(sample.columns) if column in known]
    scales = np.where(sample.is_category[places], _OTHER_LEVEL, 1)
    # Each row stands about as often as it weighs.
    candidates = sample.positions_at(special.ndtri((np.arange(len(sample.rows)) + rng.random()) / len(sample.rows)))
    ranked = sample.ranks[candidates][:, places] * scales
    asked = np.column_stack([sample.rank_of(place, base[:, sample.columns[place]]) for place in places]) * scales
    # Rows that agree in the known inputs must all have their chance, so ties are broken at random.
    jitter = _JITTER / len(sample.rows)
    tree = spatial.KDTree(ranked + jitter * rng.random(ranked.shape))
    count = min(1 + _NEIGHBOURS, len(candidates))
    nearest = tree.query(asked + jitter * rng.random(asked.shape), list(range(1, count + 1)))[1]
    rows = sample.rows[candidates[nearest]]
    is_itself = (rows == base[:, None, sample.columns]).all(axis=-1)
    return rows[np.arange(len(base)), np.argmin(is_itself + rng.random(is_itself.shape) / 2, axis=1)]


def _falls(values: Array, orders: Array) -> Array:
    """For each replicate and each input, the mean fall in the variance that is left when that input becomes known."""
    scaled = values / (np.abs(values).max() or 1)
    falls = -np.diff((scaled - scaled[:, -1:]) ** 2 / 2, axis=1)
    return np.take_along_axis(falls, np.argsort(orders, axis=1), axis=1).mean(axis=2)


def _shares(values: Array, orders: Array) -> Array:
    falls = _falls(values, orders).sum(axis=0)
    return np.asarray(falls / (falls.sum() or 1))
