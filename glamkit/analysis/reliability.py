"""The probability of failure: averaged over the inputs, or along one of them as a fragility curve."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from glamkit.analysis.events import Event
from glamkit.analysis.integrate import Average, Sample, Scenarios, average, values_of
from glamkit.analysis.law_of_inputs import InputLaw, law_of_inputs
from glamkit.analysis.recalibration import Recalibration, finishing, left_out
from glamkit.analysis.slices import (
    as_written,
    column_of,
    conditional_points,
    fixed_columns,
    points_given,
    sweep,
    wide_scores,
)
from glamkit.core.distributions.distribution import NORMAL_IQR, Distribution
from glamkit.core.distributions.mixture import rough_bulk
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.distributions.quantities import Band, checked_confidence, table_of_band
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.joint import Inputs, points_at
from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.support.arrays import TINY, Array, Seed, as_count, as_generator
from glamkit.core.support.diagnostic import Diagnostic, changed
from glamkit.core.support.errors import warned
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

_REPLICATES = 8
_DRAWS, _DRAWS_REPLICATES = 320, 2  # a draw's ratio to the model needs few points, since both use the same ones
_LEAST_SCREENED, _MOST_SCREENED = 6, 32  # points looked at for each one that is kept
_SCREENED_AT = 0.05  # the probability down to which one point would do; a rarer event needs more in proportion
_LARGE_ERROR = 0.1
_FOR_CRASHES = 2048  # points, which give the share of the runs that crash to about 0.002

_CURVE_REPLICATES = 4
_CURVE_DRAWS = 200


@attrs.frozen(eq=False, repr=False, kw_only=True)
class FailureProbability(Portable, Result):
    """The probability that a run at random inputs passes a threshold. Print it for a report.

    Attributes:
        event: The probability in symbols.
        value: The estimate. The default emulator's is corrected by its held-out predictions.
        interval: Its lower and upper limits, from the emulator's uncertainty, its misfit to the runs at this
            threshold, and the sampling error.
        confidence: The level of that interval.
        sampling_error: The standard error of `value` from sampling the inputs alone.
        notes: On what the answer rests on.
    """

    event: str
    value: float
    interval: tuple[float, float]
    confidence: float
    sampling_error: float
    notes: tuple[Diagnostic, ...]

    def _shown_as(self) -> View:
        lower, upper = self.interval
        numbers = {"value": self.value, "lower": lower, "upper": upper}
        record = numbers | {"confidence": self.confidence, "sampling_error": self.sampling_error}
        table = Table.of_records(
            [record], axes={"event": [self.event]}, formats={"sampling_error": ".2g"}, interval=("lower", "upper")
        )
        return View("Probability of failure", [table, Remarks("Notes", self.notes)])

    def __str__(self) -> str:
        lower, upper = self.interval
        line = f"{self.event} = {self.value:.3g}, {100 * self.confidence:g}% interval {lower:.3g} to {upper:.3g}"
        return View(line, [Remarks("Notes", self.notes)]).text()


def failure_probability(
    emulator: Any,
    below: float | None = None,
    *,
    output: str | None = None,
    above: float | None = None,
    rng: Seed = None,
    confidence: float = 0.95,
    inputs: Any = None,
    n: int = 2048,
    at: Mapping[str, Any] | None = None,
) -> FailureProbability:
    """P(Y ≤ below) or P(Y > above), over both the inputs and the simulator's noise.

    It warns when the answer rests on tails that the runs never reached, or on an estimated end of the support,
    and when the number of runs that reached the event speaks against the answer. If runs crash, it is the
    probability among those that finish.

    Args:
        rng: A seed or generator for the sample of the inputs and the draws of the coefficients.
        confidence: The level of the interval.
        inputs: Marginals or `Inputs` to use in place of the emulator's own.
        n: The number of points, which are placed where failure is likely.
        at: Values at which to hold some inputs. The rest follow their distribution given these.
        output: Which output of several, or which reading of a curve, such as "peak beds".
    """
    model = ModelAdapter.of(emulator, "failure_probability", output)
    event, confidence, generator = Event.of(below, above), checked_confidence(confidence), as_generator(rng)
    size = -(-as_count(n, "n", 8 * _REPLICATES) // _REPLICATES)
    over = InputLaw.holding(model.of_all_runs, inputs, at)
    some = Scenarios.of(None, _FOR_CRASHES, over.n_random, np.random.default_rng(0)).at(over.joint, over.fixed).flat
    crashes = left_out(model.crash_probability(some).mean())
    settled = event.settled_by_bounds(model.law(points_at(over.joint, np.zeros((1, len(over.joint))))))
    if settled is not None:
        finding = f"The bounds of {model.output} make this {'certain' if settled else 'impossible'}."
        return FailureProbability(
            event=event.describe(model.output),
            value=settled,
            interval=(settled, settled),
            confidence=confidence,
            sampling_error=0.0,
            notes=(Diagnostic("settled-by-bounds", finding, "If the fit inferred them, see that they hold."), *crashes),
        )
    rough = event.probability(model.law(some)).mean()
    screened = int(np.clip(_SCREENED_AT / (rough + TINY), _LEAST_SCREENED, _MOST_SCREENED))
    parts = [
        importance_sample(model, event, over.joint, over.fixed, size, generator, screened) for _ in range(_REPLICATES)
    ]
    points, weights = map(np.concatenate, zip(*parts, strict=True))
    sample = Sample(points[None], weights / _REPLICATES, _REPLICATES)

    recalibration, law = Recalibration.of(model.predicted_runs(), event), model.law(points)
    chances = event.probability(model.predictive(points))
    is_measured = over.is_as_run and recalibration.is_applied
    if is_measured:
        # The predictive law guesses at an error that the runs measure, as soon as a few of them fail.
        plain = event.probability(law)
        chances = plain + (chances - plain) / (1 + model.n_runs * (sample.weights @ plain))
    draws = model.draws(_DRAWS, generator)
    found = recalibration.applied(_with_draws(event, sample, chances, draws), chances[None], sample.weights, generator)
    (value,), (error,), (lower, upper) = (
        found.estimate,
        np.ravel(found.sampling_error),
        found.interval(confidence, (0, 1)),
    )

    shares = sample.weights * chances
    doubts, notes = _bounded_support(event, law, shares), [*over.notes, *crashes]
    if recalibration.is_surprising:
        note = recalibration.doubt(shares.sum() + recalibration.correction(chances[None], sample.weights)[0])
        notes += [changed(note, code="corrected-count")] * is_measured
        doubts += [note] * (not is_measured)
    untested, is_too_rare = _untested_tail(event, model, value, shares, chances, over.is_own)
    if is_too_rare:
        # So few failures cannot test the model. They allow this much, whatever it says.
        failed, n_drawn = int(event.is_reached(model)), model.n_runs - model.record.n_chosen
        upper = np.maximum(upper, stats.beta.isf((1 - confidence) / 2, failed + 1, max(n_drawn - failed, 1)))
    return FailureProbability(
        event=event.describe(model.output),
        value=float(value),
        interval=(float(lower[0]), float(upper[0])),
        confidence=confidence,
        sampling_error=float(error),
        notes=(*warned([*doubts, *untested]), *notes, *_notes_on_sample(over, value, error, bool(draws))),
    )


def _with_draws(event: Event, sample: Sample, chances: Array, draws: Sequence[ModelAdapter]) -> Average:
    """The average of the chances. Each draw's is taken on a few of the replicates, and scaled to all."""
    found, count = average(event, sample, chances), len(chances) * _DRAWS_REPLICATES // sample.replicates
    few = Sample(sample.points[:, :count], sample.weights[:count] * sample.replicates / _DRAWS_REPLICATES)
    scale = (found.estimate + TINY) / (chances[:count] @ few.weights + TINY)
    return attrs.evolve(found, draws=np.minimum(scale * values_of(event, few, [drawn.law for drawn in draws]), 1))


def _among_finished(model: ModelAdapter, points: Array, weights: Array) -> Array:
    """The weights of the points, given that a run finishes."""
    chances = finishing(model, points)
    return weights * (chances / np.average(chances, weights=weights))


def importance_sample(
    model: ModelAdapter,
    event: Event,
    joint: Inputs,
    fixed: Mapping[int, float],
    size: int,
    rng: np.random.Generator,
    screened: int = _MOST_SCREENED,
) -> tuple[Array, Array]:
    """Points and weights for an average over the runs that finish, with most points where the event is likely.

    One cheap prediction screens a large pool, so that the many costly ones are spent where they count.
    """
    scores, weights = wide_scores(screened * size, len(joint) - len(fixed), rng)
    pool = points_given(joint, fixed, scores)
    weights = _among_finished(model, pool, weights)
    law = model.law(pool)
    probability = event.probability(law)
    # Other draws of the coefficients fail where this one nearly does, perhaps beyond its support.
    centre, width = rough_bulk(law)
    with np.errstate(all="ignore"):
        margin = np.nan_to_num((event.threshold - centre) / (NORMAL_IQR * width))
    nearness = special.expit(margin if event.is_below else -margin)
    parts = [weights * guide for guide in (probability, nearness, 1.0)]
    guides = zip((2, 1, 1), parts, strict=True)
    chance = np.sum([share * part / part.sum() for share, part in guides if part.sum() > 0], axis=0)
    # Systematic sampling in order of probability stratifies the points.
    order = np.lexsort((margin, probability))
    cumulative = np.cumsum(chance[order])
    kept = order[np.searchsorted(cumulative, (np.arange(size) + rng.random()) / size * cumulative[-1])]
    return pool[kept], weights[kept] * cumulative[-1] / (size * chance[kept])


def _untested_tail(
    event: Event, model: ModelAdapter, value: float, shares: Array, chances: Array, is_own: bool
) -> tuple[list[Diagnostic], bool]:
    """Doubts if the runs contradict the answer or never reached its tails; and whether too few failed to test it."""
    rate, n_runs = value, model.n_runs  # the event's probability in one of the model's own runs
    if model.support is not None and model.is_targeted:
        rate = float(event.probability(model.predictive(model.support.points)).mean())
    doubts = event.contradiction(model, rate) if is_own else []
    are_inputs_rare = is_own and rate * n_runs < 1
    is_noise_rare = shares[chances * n_runs < 1].sum() >= shares.sum() / 2
    if n_runs and not event.is_reached(model) and (are_inputs_rare or is_noise_rare):
        finding = (
            f"The answer rests on tails that the {n_runs:,} runs never reached, so it is the model's extrapolation."
        )
        advice = "The interval reaches up to what so many runs cannot rule out. Add runs where failure is likelier."
        doubts.append(Diagnostic("untested-tail", finding, advice))
    return doubts, bool(doubts) or (are_inputs_rare and event.is_reached(model))


def _notes_on_sample(over: InputLaw, value: float, error: float, has_draws: bool) -> list[Diagnostic]:
    notes = []
    if not has_draws:
        finding = "This emulator does not know its own uncertainty, so the interval is the sampling error alone."
        notes.append(Diagnostic("unknown-uncertainty", finding))
    drawn = [marginal for column, marginal in enumerate(over.joint.marginals) if column not in over.fixed]
    if any(type(marginal) is DiscreteMarginal and marginal.is_sample for marginal in drawn):
        finding = "The inputs follow their sample's own marginals, with nothing beyond it."
        notes.append(Diagnostic("sample-marginals", finding, "Pass inputs= for others."))
    if error > _LARGE_ERROR * value > 0:
        notes.append(
            Diagnostic("sampling-error", f"The sampling error is {error / value:.0%} of the value.", "Raise n.")
        )
    return notes


def _bounded_support(event: Event, law: Distribution, shares: Array) -> list[Diagnostic]:
    """A doubt if the fitted laws end short of the event, unless they end on a bound of the output."""
    seen, (lower, upper) = latent_and_observation(law)[1], law.support()
    if event.is_below:
        impossible = (lower >= event.threshold) & (lower > seen.lower) & (event.probability(law) == 0)
    else:
        impossible = (upper <= event.threshold) & (upper < seen.upper)
    if not impossible.any() or shares[impossible].sum() < shares.sum() / 2:
        return []
    finding = (
        f"The answer rests on a bounded support: the fitted distributions mostly end short of {event.threshold:g}."
    )
    return [
        Diagnostic("bounded-support", finding, "Such an end is an estimate, and the simulator may well go beyond it.")
    ]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fragility(Band):
    """A `Band` for the probability of failure along one input.

    Attributes:
        event: The probability in symbols.
        name: The input's name.
        values: Its values or levels, one for each entry of `estimate`, `lower` and `upper`.
    """

    event: str
    name: str
    values: Array

    def _shown_as(self) -> View:
        title = f"{self.event} along {self.name}, with a {100 * self.confidence:g}% band"
        return View(title, [table_of_band(self, {self.name: list(self.values)})])


def fragility(
    emulator: Any,
    along: str | int | None = None,
    *,
    output: str | None = None,
    below: float | None = None,
    above: float | None = None,
    values: Any = None,
    at: Mapping[str, Any] | None = None,
    rng: Seed = None,
    confidence: float = 0.95,
    inputs: Any = None,
    n: int = 512,
) -> Fragility:
    """P(Y ≤ below) or P(Y > above) given one input, and that the run finishes, with a pointwise band.

    Args:
        along: That input, by name or position.
        values: Its values. By default 25 span its range, or a category takes each level.
        at: Values for other inputs. The rest are averaged over their distribution given these and `along`.
        rng: A seed or generator for their sample and the draws of the coefficients.
        confidence: The level of the band, which holds the emulator's uncertainty and misfit, and the sampling error.
        inputs: Marginals or `Inputs` to use in place of the emulator's own.
        n: The size of the sample at each value, rounded up to a power of 2.
        output: Which output of several, or which reading of a curve, such as "peak beds".
    """
    model = ModelAdapter.of(emulator, "fragility", output)
    event, confidence, generator = Event.of(below, above), checked_confidence(confidence), as_generator(rng)
    size = -(-as_count(n, "n", 8 * _CURVE_REPLICATES) // _CURVE_REPLICATES)
    column = column_of(model.inputs, along)
    fixed = fixed_columns(model.inputs, at, (column,))
    joint = law_of_inputs(model.of_all_runs, inputs, fixed)[0]
    swept = sweep(joint, column, 25, values)
    given = {column: swept, **fixed}
    model.read(conditional_points(joint, given)[:, 0])  # warns of extrapolation

    sample = Scenarios.of(event, size, len(joint) - len(given), generator, _CURVE_REPLICATES).at(joint, given)
    draws, recalibration = model.draws(_CURVE_DRAWS, generator), Recalibration.of(model.predicted_runs(), event)
    parts, crashing = [sample], model.crash_probability(sample.flat).reshape(len(swept), -1)
    if left_out(np.average(crashing, axis=1, weights=sample.weights)):  # each value then has weights of its own
        parts = [
            Sample(own[None], _among_finished(model, own, sample.weights), sample.replicates) for own in sample.points
        ]
    bands = []
    for part in parts:
        chances = event.probability(model.predictive(part.flat))
        plain = average(event, part, chances, [drawn.law for drawn in draws])
        found = recalibration.applied(plain, chances.reshape(len(part.points), -1), part.weights, generator)
        bands.append([found.estimate, *found.interval(confidence, (0, 1))])
    estimate, lower, upper = np.hstack(bands)
    if values is None and at is None and inputs is None:  # the curve then spans the runs
        warned(event.contradiction(model, estimate.max()))
    name, text = joint.names[column], event.describe(model.output)
    return Fragility(
        estimate, lower, upper, confidence, event=text, name=name, values=as_written(joint.marginals[column], swept)
    )
