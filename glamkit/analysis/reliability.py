"""The probability of failure: averaged over the inputs, or along one of them as a fragility curve."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from glamkit.analysis.balancing import measured
from glamkit.analysis.events import Condition, Event, marginal_of
from glamkit.analysis.integrate import DRAWS, REPLICATES, Average, Sample, Scenarios, average, values_of
from glamkit.analysis.law_of_inputs import InputLaw, law_of_inputs, notes_on_sample
from glamkit.analysis.recalibration import Recalibration, among_finished, failed, left_out
from glamkit.analysis.slices import (
    as_written,
    column_of,
    conditional_points,
    fixed_columns,
    points_given,
    sweep,
    wide_scores,
)
from glamkit.analysis.system import model_and_event
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.distributions.quantities import Band, checked_confidence, table_of_band
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike
from glamkit.core.fitting.record import PredictedRuns
from glamkit.core.inputs.joint import Inputs, InputsLike
from glamkit.core.support.argument_types import ColumnLike
from glamkit.core.support.arrays import TINY, Array, Seed, as_count, as_generator
from glamkit.core.support.diagnostic import Diagnostic, changed
from glamkit.core.support.errors import warned
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

_RARE_DRAWS = 200  # for the percentiles of a rare event's chance: five beyond each end of a 95 % interval
_DRAWS_REPLICATES = 2  # a draw's ratio to the model needs few points, since both use the same ones
_LEAST_SCREENED, _MOST_SCREENED = 6, 32  # points looked at for each one that is kept
_SCREENED_AT = 0.05  # the probability down to which one point would do; a rarer event needs more in proportion
_LARGE_ERROR = 0.1
_SURPRISE = 0.02  # runs expected in an event; with fewer, a run that reached it speaks against the model
_MEASURABLE = 10  # failed runs, and as many that did not fail; the error of fewer is far from normal
_FOR_RARITY = 512  # points, which tell how rare an event is well enough to size the screening
_FOR_CRASHES = 2048  # points, which give the share of the runs that crash to about 0.002

_CURVE_REPLICATES = 4
_CURVE_DRAWS = 200


@attrs.frozen(eq=False, repr=False, kw_only=True)
class FailureProbability(Portable, Result):
    """The probability that a run at random inputs passes a threshold. Print it for a report.

    Attributes:
        event: The probability in symbols.
        value: The estimated probability. For the default emulator, it is corrected by the held-out predictions.
        interval: The lower and upper limits of the probability, from the emulator's uncertainty, its misfit to the runs
            at this threshold, and the sampling error.
        confidence: The level of that interval.
        sampling_error: The standard error of `value` from sampling the inputs alone.
        notes: Remarks on what the answer rests on.
        outputs: The names of the outputs that the event is about.
        conditions: How the inputs depart from the emulator's own distribution, in words; empty if they do not.
    """

    event: str
    value: float
    interval: tuple[float, float]
    confidence: float
    sampling_error: float
    notes: tuple[Diagnostic, ...]
    outputs: tuple[str, ...] = ()
    conditions: str = ""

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
        under = f"This is with {self.conditions}." if self.conditions else ""
        return View(line, [under, Remarks("Notes", self.notes)]).text()


def failure_probability(
    emulator: ModelLike,
    below: float | None = None,
    *,
    above: float | None = None,
    event: str | None = None,
    output: str | None = None,
    rng: Seed = None,
    confidence: float = 0.95,
    inputs: InputsLike | None = None,
    n: int = 2048,
    at: Mapping[str, Any] | None = None,
) -> FailureProbability:
    """Estimate P(Y ≤ below), P(Y > above) or the chance of an event, over the inputs and the simulator's noise.

    It warns when the answer rests on tails that the runs never reached, or on an estimated end of the support, and when
    the number of runs that reached the event speaks against the answer. If runs crash, it is the probability among the
    runs that finish.

    Args:
        event: Text that compares outputs with numbers, such as "stress > 1 or sag > 2" or "0.9 <= gain <= 1.1". It may
            have "and", "or" and brackets.
        rng: A seed or generator for the sample of the inputs and the draws of the coefficients.
        confidence: The level of the interval.
        inputs: `Inputs` or marginals by name, which replace the emulator's distribution of the named inputs.
        n: The number of points, which are placed where failure is likely.
        at: Values at which to hold some inputs. The other inputs follow their distribution given these values.
        output: Which output of several, or which reading of a curve, such as "peak beds".

    Returns:
        A `FailureProbability`, with its `value`, its `interval` and its `notes`.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> round(gk.analysis.failure_probability(emulator, above=1.5, rng=0).value, 1)
        0.5
    """
    model, parsed = model_and_event(emulator, Event.of(below, above, event), output, "failure_probability")
    confidence, size = checked_confidence(confidence), replicate_size(n)
    over, generator = InputLaw.holding(model.of_all_runs, inputs, at), as_generator(rng)
    chances = Chances.of(model, parsed, over, size, generator)
    return chances.answer(parsed, confidence, model.draws(DRAWS, generator), generator)[0]


def replicate_size(n: int) -> int:
    """That of each replicate of a sample of the inputs, for a user's `n`."""
    return -(-as_count(n, "n", 8 * REPLICATES) // REPLICATES)


@attrs.frozen(eq=False)
class Chances:
    """A sample of the inputs that suits an event and those near it, with the predictions there.

    Attributes:
        crashing: The share of the runs that give no result.
    """

    model: ModelAdapter
    over: InputLaw
    sample: Sample
    law: Any
    predictive: Any
    runs: PredictedRuns | None
    crashing: float

    @classmethod
    def of(cls, model: ModelAdapter, event: Event, over: InputLaw, size: int, rng: np.random.Generator) -> "Chances":
        some = Scenarios.of(None, _FOR_CRASHES, over.n_random, np.random.default_rng(0)).at(over.joint, over.fixed).flat
        rough = _at_most(event, model.law(some[:_FOR_RARITY])).mean()
        screened = int(np.clip(_SCREENED_AT / (rough + TINY), _LEAST_SCREENED, _MOST_SCREENED))
        parts = [
            importance_sample(model, event, over.joint, over.fixed, size, rng, screened) for _ in range(REPLICATES)
        ]
        points, weights = map(np.concatenate, zip(*parts, strict=True))
        sample, crashing = Sample(points[None], weights / REPLICATES, REPLICATES), model.crash_probability(some).mean()
        return cls(model, over, sample, model.law(points), model.predictive(points), model.predicted_runs(), crashing)

    def value_of(self, event: Event) -> float:
        """The corrected probability alone."""
        recalibration = Recalibration.of(self.runs, event)
        return float(recalibration.estimate(self._chances(event, recalibration)[None], self.sample.weights)[0])

    def answer(
        self, event: Event, confidence: float, draws: Sequence[ModelAdapter], rng: np.random.Generator
    ) -> tuple[FailureProbability, Array]:
        """The probability with its interval and its notes, and the shares of its error."""
        model, over, weights = self.model, self.over, self.sample.weights
        result = partial(
            FailureProbability,
            event=event.describe(),
            confidence=confidence,
            outputs=event.outputs,
            conditions=over.conditions,
        )
        crashes = left_out(self.crashing)
        if (settled := event.settled_by_bounds(self.law)) is not None:
            finding = f"The bounds of {model.output} make this {'certain' if settled else 'impossible'}."
            note = Diagnostic("settled-by-bounds", finding, "If the fit inferred them, see that they hold.")
            found = result(value=settled, interval=(settled, settled), sampling_error=0.0, notes=(note, *crashes))
            return found, np.empty(0)
        recalibration = Recalibration.of(self.runs, event)
        chances = self._chances(event, recalibration)
        value = float(recalibration.estimate(chances[None], weights)[0])
        error = float(np.max(average(event, self.sample, chances).sampling_error))
        (lower, upper), errors = self._interval(event, chances, recalibration, value, confidence, draws, rng)

        shares, notes = weights * chances, [*over.notes, *crashes]
        doubts = _bounded_support(event, self.law, shares)
        if recalibration.is_surprising:
            note = recalibration.doubt(shares.sum() + recalibration.correction(chances[None], weights)[0])
            if self._is_counted(recalibration):
                notes.append(changed(note, code="corrected-count"))
            else:
                doubts.append(note)
        untested, is_too_rare = _untested_tail(event, model, self.runs, value, shares, chances, over)
        if is_too_rare:
            # So few failures cannot test the model. They allow this much, whatever it says.
            n_failed, n_drawn = int(_is_reached(event, model, self.runs)), model.n_runs - model.record.n_chosen
            upper = max(upper, stats.beta.isf((1 - confidence) / 2, n_failed + 1, max(n_drawn - n_failed, 1)))
        notes += notes_on_sample(over, bool(draws))
        if error > _LARGE_ERROR * value > 0:
            notes.append(
                Diagnostic("sampling-error", f"The sampling error is {error / value:.0%} of the value.", "Raise n.")
            )
        said = (*warned([*doubts, *untested]), *notes)
        return result(value=value, interval=(float(lower), float(upper)), sampling_error=error, notes=said), errors

    def _is_counted(self, recalibration: Recalibration) -> bool:
        """Whether the runs follow the inputs that are asked about, so that their count of failures is an answer."""
        return self.over.is_as_run and recalibration.is_applied

    def _chances(self, event: Event, recalibration: Recalibration) -> Array:
        """At each point of the sample."""
        chances = event.probability(self.predictive)
        if not self._is_counted(recalibration):
            return chances
        # The predictive law guesses at an error that the runs measure, as soon as a few of them fail.
        plain = event.probability(self.law)
        return plain + (chances - plain) / (1 + self.model.n_runs * (self.sample.weights @ plain))

    def _interval(
        self,
        event: Event,
        chances: Array,
        recalibration: Recalibration,
        value: float,
        confidence: float,
        draws: Sequence[ModelAdapter],
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """The limits, and the shares of the error.

        Where enough runs like these inputs fail, their residuals measure the error. Otherwise the draws must tell it.
        """
        plain = event.probability(self.law)
        error = measured(
            self.model, _Indicator(event), self.sample.flat, self.sample.weights, self.law, plain, draws, self.runs
        )
        found = average(event, self.sample, plain)
        centre, deviation = float(found.estimate[0] + error.correction), np.linalg.norm(error.errors)
        if len(error.of_runs) and 0 < np.sqrt(_MEASURABLE) * deviation < min(centre, 1 - centre):
            # A run either fails or does not, so the residuals have no unseen tail that needs room.
            sampling = stats.t.isf((1 - confidence) / 2, REPLICATES - 1) * found.sampling_error
            reach = np.hypot(error.reach(confidence), sampling).item()
            if not error.of_runs.any():  # the draws alone judge the centre, so the value's correction adds its error
                misfit = recalibration.standard_error(chances, self.sample.weights)
                reach = np.hypot(reach, stats.norm.isf((1 - confidence) / 2) * misfit)
            limits = special.expit(special.logit(centre) + np.array([-reach, reach]) / (centre * (1 - centre)))
            # The value has a correction of its own, and the interval leaves that much room around both.
            moved = special.expit(special.logit(limits) + special.logit(value) - special.logit(centre))
            return np.array([min(limits[0], moved[0]), max(limits[1], moved[1])]), error.errors
        # A draw of several outputs costs as much as one of each.
        if (missing := _RARE_DRAWS // len(event.outputs) - len(draws)) > 0:
            draws = [*draws, *self.model.draws(missing, rng)]
        found = recalibration.applied(
            _with_draws(event, self.sample, chances, draws), chances[None], self.sample.weights, rng
        )
        return found.interval(confidence, (0, 1))[:, 0], error.errors


@attrs.frozen
class _Indicator:
    """The `Integrand` that is 1 if an event holds, and else 0."""

    event: Event

    def means(self, law: Any) -> Array:
        return self.event.probability(law)

    rough_means = means

    def spreads(self, law: Any, means: Array) -> Array:
        return np.sqrt(means * (1 - means))

    def observed(self, runs: PredictedRuns, means: Array) -> Array:
        return failed(runs, self.event)


def _with_draws(event: Event, sample: Sample, chances: Array, draws: Sequence[ModelAdapter]) -> Average:
    """The average of the chances. Each draw's is taken on a few of the replicates, and scaled to all."""
    found, count = average(event, sample, chances), len(chances) * _DRAWS_REPLICATES // sample.replicates
    few = Sample(sample.points[:, :count], sample.weights[:count] * sample.replicates / _DRAWS_REPLICATES)
    scale = (found.estimate + TINY) / (chances[:count] @ few.weights + TINY)
    return attrs.evolve(found, draws=np.minimum(scale * values_of(event, few, [drawn.law for drawn in draws]), 1))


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
    weights = among_finished(model, pool, weights)
    law = model.law(pool)
    # Other draws of the coefficients fail where this one nearly does, perhaps beyond its support.
    depths = np.array([np.min([condition.depth(law) for condition in mode], axis=0) for mode in event.modes])
    probability, margin = _at_most(event, law), depths.max(axis=0)
    guides = [(2, probability), *((1 / len(depths), special.expit(depth)) for depth in depths), (1, 1.0)]
    parts = [(share, weights * guide) for share, guide in guides]
    chance = np.sum([share * part / part.sum() for share, part in parts if part.sum() > 0], axis=0)
    # Systematic sampling in order of probability stratifies the points.
    order = np.lexsort((margin, probability))
    cumulative = np.cumsum(chance[order])
    kept = order[np.searchsorted(cumulative, (np.arange(size) + rng.random()) / size * cumulative[-1])]
    return pool[kept], weights[kept] * cumulative[-1] / (size * chance[kept])


def _at_most(event: Event, law: Any) -> Array:
    """A quick bound on an event's chance at each point, whatever joins the outputs. For one output it is exact."""
    if len(event.outputs) < 2:
        return event.probability(law)
    chances = {condition: condition.probability(law) for condition in event.conditions}
    return np.minimum(sum(np.min([chances[condition] for condition in mode], axis=0) for mode in event.modes), 1)


def _is_reached(event: Event, model: ModelAdapter, runs: PredictedRuns | None) -> bool:
    """Whether the model says that the event held in one of its runs."""
    if runs is not None and not runs.outcomes.left_out and len(event.conditions) > 1:
        return bool((failed(runs, event) == 1).any())

    def has_held(condition: Condition) -> bool:
        ends = np.array(model.of_output(condition.output).reported("output_range", (np.nan, np.nan)))
        return bool(np.isfinite(ends).all() and condition.holds(ends).any())

    return any(all(map(has_held, mode)) for mode in event.modes)


def _contradiction(event: Event, model: ModelAdapter, is_reached: bool, probability: float) -> list[Diagnostic]:
    """A note if the runs reached the event, although this probability all but rules that out."""
    if not is_reached or probability * model.n_runs >= _SURPRISE:
        return []
    count = f"{model.n_runs:,}"
    finding = f"At least one of the {count} runs had {event.text()}, but the answer is far below 1 in {count}."
    advice = (
        "Unless that run is faulty or was placed at rare inputs, the emulator misses this tail, and the answer "
        "is too small."
    )
    return [Diagnostic("untested-tail", finding, advice)]


def _untested_tail(
    event: Event,
    model: ModelAdapter,
    runs: PredictedRuns | None,
    value: float,
    shares: Array,
    chances: Array,
    over: InputLaw,
) -> tuple[list[Diagnostic], bool]:
    """Doubts if the runs contradict the answer or never reached its tails; and whether too few failed to test it."""
    rate, n_runs = value, model.n_runs  # the event's probability in one of the model's own runs
    is_reached = _is_reached(event, model, runs)
    is_rate_needed = over.is_own or not is_reached
    if is_rate_needed and model.support is not None and not over.is_as_run:
        rate = float(event.probability(model.predictive(model.support.points)).mean())
    doubts = _contradiction(event, model, is_reached, rate) if over.is_own else []
    are_inputs_rare = rate * n_runs < 1
    is_noise_rare = shares[chances * n_runs < 1].sum() >= shares.sum() / 2
    # Under other inputs, the runs that reached the event may have done so without any rare noise.
    if n_runs and (is_noise_rare and not over.is_own if is_reached else are_inputs_rare or is_noise_rare):
        finding = (
            f"The answer rests on tails that the {n_runs:,} runs never reached, so it is the model's extrapolation."
        )
        advice = "The interval includes all that the runs cannot rule out. Add runs where the event is likelier."
        doubts.append(Diagnostic("untested-tail", finding, advice))
    return doubts, bool(doubts) or (over.is_own and are_inputs_rare and is_reached)


def _bounded_support(event: Event, law: Distribution, shares: Array) -> list[Diagnostic]:
    """A doubt if the fitted laws end short of the event, unless they end on a bound of the output."""

    def is_out_of_reach(condition: Condition) -> Array:
        own = marginal_of(law, condition.output)
        seen, (lower, upper) = latent_and_observation(own)[1], own.support()
        if condition.is_below:
            return (lower >= condition.edge) & (lower > seen.lower) & (condition.probability(own) == 0)
        return (upper <= condition.edge) & (upper < seen.upper)

    impossible = np.all([np.any(list(map(is_out_of_reach, mode)), axis=0) for mode in event.modes], axis=0)
    if not impossible.any() or shares[impossible].sum() < shares.sum() / 2:
        return []
    thresholds = " and ".join(f"{condition.threshold:g}" for condition in event.conditions)
    finding = f"The answer rests on a bounded support: the fitted distributions mostly end short of {thresholds}."
    return [
        Diagnostic("bounded-support", finding, "Such an end is an estimate, and the simulator may well go beyond it.")
    ]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fragility(Band):
    """A `Band` for the probability of failure along one input.

    Attributes:
        event: The probability in symbols.
        name: The input's name.
        values: The input's values or levels, one for each entry of `estimate`, `lower` and `upper`.
    """

    event: str
    name: str
    values: Array

    def _shown_as(self) -> View:
        title = f"{self.event} along {self.name}, with a {100 * self.confidence:g}% band"
        return View(title, [table_of_band(self, {self.name: list(self.values)})])


def fragility(
    emulator: ModelLike,
    along: str | int | None = None,
    *,
    output: str | None = None,
    below: float | None = None,
    above: float | None = None,
    event: str | None = None,
    values: ColumnLike | None = None,
    at: Mapping[str, Any] | None = None,
    rng: Seed = None,
    confidence: float = 0.95,
    inputs: InputsLike | None = None,
    n: int = 512,
) -> Fragility:
    """Estimate P(Y ≤ below), P(Y > above) or the chance of an `event` along one input, with a pointwise band.

    It is the chance given that the run finishes.

    Args:
        along: The input to vary, by name or position.
        values: The k values of that input. By default 25 span its range, or a category takes each level.
        at: Values for other inputs. The rest are averaged over their distribution given these and `along`.
        rng: A seed or generator for the sample of the other inputs and the draws of the coefficients.
        confidence: The level of the band, which holds the emulator's uncertainty and misfit, and the sampling error.
        inputs: `Inputs` or marginals by name, which replace the emulator's distribution of the named inputs.
        n: The size of the sample at each value, rounded up to a power of 2.
        output: Which output of several, or which reading of a curve, such as "peak beds".

    Returns:
        A `Fragility`, whose `estimate`, `lower` and `upper` have the shape (k,): an entry for each of the `values`.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> gk.analysis.fragility(emulator, "load", above=1.5, values=[0.1, 0.5, 0.9], rng=0).upper.shape
        (3,)
    """
    model, parsed = model_and_event(emulator, Event.of(below, above, event), output, "fragility")
    confidence, generator = checked_confidence(confidence), as_generator(rng)
    size = -(-as_count(n, "n", 8 * _CURVE_REPLICATES) // _CURVE_REPLICATES)
    column = column_of(model.inputs, along)
    fixed = fixed_columns(model.inputs, at, (column,))
    joint = law_of_inputs(model.of_all_runs, inputs, fixed)[0]
    swept = sweep(joint, column, 25, values)
    given = {column: swept, **fixed}
    model.read(conditional_points(joint, given)[:, 0])  # warns of extrapolation

    sample = Scenarios.of(parsed, size, len(joint) - len(given), generator, _CURVE_REPLICATES).at(joint, given)
    draws, runs = model.draws(_CURVE_DRAWS, generator), model.predicted_runs()
    recalibration = Recalibration.of(runs, parsed)
    parts, crashing = [sample], model.crash_probability(sample.flat).reshape(len(swept), -1)
    if left_out(np.average(crashing, axis=1, weights=sample.weights)):  # each value then has weights of its own
        parts = [
            Sample(own[None], among_finished(model, own, sample.weights), sample.replicates) for own in sample.points
        ]
    bands = []
    for part in parts:
        chances = parsed.probability(model.predictive(part.flat))
        plain = average(parsed, part, chances, [drawn.law for drawn in draws])
        found = recalibration.applied(plain, chances.reshape(len(part.points), -1), part.weights, generator)
        bands.append([found.estimate, *found.interval(confidence, (0, 1))])
    estimate, lower, upper = np.hstack(bands)
    if values is None and at is None and inputs is None:  # the curve then spans the runs
        warned(_contradiction(parsed, model, _is_reached(parsed, model, runs), estimate.max()))
    name, text = joint.names[column], parsed.describe()
    return Fragility(
        estimate, lower, upper, confidence, event=text, name=name, values=as_written(joint.marginals[column], swept)
    )
