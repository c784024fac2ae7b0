"""Any quantity of the output over the inputs, as a probability or a mean that the held-out runs correct."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import attrs
import numpy as np
from scipy import optimize, special

from glamkit.analysis.balancing import measured
from glamkit.analysis.events import Condition, Event
from glamkit.analysis.expectation import Expectation
from glamkit.analysis.integrate import REPLICATES, Sample, Scenarios, average, average_of
from glamkit.analysis.law_of_inputs import InputLaw, notes_on_sample
from glamkit.analysis.recalibration import among_finished, left_out
from glamkit.analysis.reliability import Chances
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.distributions.quantities import Statistic
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.marginal import observed_marginal
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, phrased, warned

_TAIL_MATTERS = 2.0  # times the reach of an interval without it; a tail that moves the answer by more decides it
_LEAST_TAIL = 0.2  # likewise; one that moves it by less is not worth a note
_SHOWN_CHANGE = 0.01  # of the answer; a tail that moves it by less is in the interval, and needs no words
_SIDES = np.array([-1, 1])
_RAREST = 1e-15  # a chance whose quantile is still a number
_SAMPLED = 8  # outputs at each point, which show roughly where the output lies
_SPANNED_STEPS = 1.5  # in a standard deviation; rounding then adds under 2 % to that
_FIRST_STEP = 0.05  # of the outputs' 90 % range, in the search from that guess; each further one is twice as long
_MOST_DOUBLINGS = 40
_SOLVED = 1e-3  # of that step, to which a quantile is found


@attrs.frozen(eq=False)
class Found:
    """A quantity, its limits, and the shares of its error, which show how that goes with another quantity's."""

    value: float
    limits: Array
    errors: Array

    def mapped(self, function: Callable[[Any], Any]) -> "Found":
        """The same for a rising function of the quantity."""
        return Found(float(function(self.value)), function(self.limits), self.errors)


@attrs.frozen(eq=False)
class Question:
    """A model under a distribution of the inputs, of which one quantity is asked.

    Attributes:
        size: That of each replicate of the sample of the inputs.
        draws: Some of the model's. Questions that share them can tell how their errors go together.
        notes: A list to which the notes on the answer are added.
    """

    model: ModelAdapter
    over: InputLaw
    confidence: float
    size: int
    draws: Sequence[ModelAdapter]
    rng: np.random.Generator
    notes: list[Diagnostic]

    def of(self, statistic: Statistic) -> Found:
        """A quantity that a band has too."""
        at: Any = statistic.at
        match statistic.name:
            case "mean":
                return self.mean_of(np.asarray, self._bounds)
            case "variance" | "std":
                centre = self._mean()
                variance = self.mean_of(lambda y: (y - centre) ** 2, (0, np.inf))
                return variance.mapped(np.sqrt) if statistic.name == "std" else variance
            case "median" | "quantile":
                return self._quantile(0.5 if at is None else at)
            case "superquantile":  # an error in its start changes it only in the second order
                start = self._solved(average_of(self._law, self._sample.weights).cdf, at, *self._rough_quantile(at))
                return self.mean_of(lambda y: start + np.maximum(y - start, 0) / (1 - at), self._bounds)
            case "exceedance":
                return self._chance(Event.of(None, at))
            case "excess":
                return self.mean_of(lambda y: np.maximum(y - at, 0), (0, np.inf))
        found = average(statistic, self._sample, self._law, [drawn.law for drawn in self.draws])
        self._note_the_sample()
        limits = found.interval(self.confidence, (statistic.kind.least, np.inf))[:, 0]
        return Found(float(found.estimate[0]), limits, (found.draws - found.estimate).ravel())

    def power_mean(self, order: float) -> Found:
        """The root of the mean power. The powers are taken in units of a large output, so that they stay finite."""
        least = self._runs_range[0]
        if least < 0 and order % 2:
            raise DataError(
                f"A power mean of order {order:g} needs an output that is never negative, but a run has {least:g}. "
                f"Give an even order{phrased(', or a function such as lambda y: np.abs(y) ** 3', '')}."
            )
        floor = -np.inf if least < 0 else 0.0  # a fitted tail may pass below 0 where no run does
        unit = float(np.abs(self._law.ppf(0.9)).max()) or 1.0

        def root(powers: Any) -> Any:
            return unit * np.maximum(powers, 0) ** (1 / order)

        return self.mean_of(lambda y: (np.maximum(y, floor) / unit) ** order, (0, np.inf), root)

    def mean_of(
        self,
        function: Callable[[Array], Array],
        possible: tuple[float, float] = (-np.inf, np.inf),
        then: Any = np.asarray,
    ) -> Found:
        """The mean of a function of y, which lies between the `possible` ends; and `then` a rising function of that."""
        law, points, weights, places = self._distinct
        with np.errstate(all="ignore"):
            means = Expectation(function, self.model.n_runs).means(law)
            if not np.isfinite(means).all():
                raise DataError(
                    f"The function is not finite at some values that {self.model.output} is predicted to take."
                )
            plain = float(means @ weights)
            integrand = self._integrand(function, plain)
            error = measured(
                self.model, integrand, points, weights, law, means, self.draws, self.model.predicted_runs()
            )
        count = self._sample.replicates
        replicates = np.reshape(means[places] * self._sample.weights, (count, -1)).sum(axis=1) * count
        error = attrs.evolve(error, of_draws=np.append(error.of_draws, (replicates - plain) / max(count - 1, 1)))
        # Far from the runs' own inputs a correction is rough, and must not take the answer to an end of its range.
        value = float(np.clip(plain + error.correction, *((plain + np.array(possible)) / 2)))
        # What the tails add is found on the first replicate.
        few, shares = places[: len(places) // count], self._sample.weights[: len(places) // count]
        with np.errstate(all="ignore"):
            variants = [own.means(law[few]) for own in (integrand.farther(), integrand.held(self._runs_range))]
        usual, with_tail, without_tail = np.average([means[few], *variants], axis=1, weights=shares)
        # The runs cannot refute a tail that is rarer than they are, be it the fitted one or that of their residuals.
        tails = np.maximum(error.unseen(self.confidence), _SIDES * (with_tail - usual))
        reach = error.reach(self.confidence)
        self._note_the_sample()

        def answer_after(change: float) -> float:
            return float(then(np.clip(value + change, *possible)))

        def reaches_in(change: float) -> float:
            """How many times the reach a change is; or 0 if it would hardly show in the answer."""
            does_show = not np.isclose(answer_after(change), answer_after(0), rtol=_SHOWN_CHANGE, atol=0)
            return abs(change) / (reach + TINY) if does_show else 0.0

        cut = without_tail - usual
        share = self._share_of_tail(answer_after(cut)) if reaches_in(cut) > _LEAST_TAIL else ""
        self._note_the_tail(share, is_decisive=max(map(reaches_in, [cut, *(_SIDES * tails)])) > _TAIL_MATTERS)
        return Found(value, _limits(value, np.hypot(reach, tails), possible), error.errors).mapped(then)

    def _integrand(self, function: Callable[[Array], Array], centre: float) -> Expectation:
        """Its rough means go as far as the runs did, or as so many would go here. A farther tail gets its own room."""
        n_runs, step = self.model.n_runs, latent_and_observation(self._law)[1].step
        rarest = 1 / n_runs if n_runs else 0.0
        ends = np.append(self._sampled_quantiles([rarest, 1 - rarest]), self._runs_range)
        spans_steps = bool(np.median(self._outputs.std(axis=0)) > _SPANNED_STEPS * step)
        return Expectation(function, n_runs, centre, (np.nanmin(ends), np.nanmax(ends)), spans_steps)

    def _share_of_tail(self, without_tail: float) -> str:
        """A sentence on the answer that there would be if no output could lie beyond those of the runs."""
        least, greatest = self._runs_range
        return (
            f"The runs gave {self.model.output} from {least:.4g} to {greatest:.4g}, and with nothing beyond that "
            f"the answer would be {without_tail:.4g}."
        )

    def _note_the_tail(self, share: str, is_decisive: bool) -> None:
        """A warning if a tail decides the answer, and else a note with the sentence on its share, if there is one."""
        if not is_decisive:
            self.notes.extend([Diagnostic("tail-share", share)] if share else [])
            return
        finding = f"The answer rests on a tail that the {self.model.n_runs:,} runs hardly reached. {share}".strip()
        advice = "The interval was widened to allow for that. Add runs where the output is extreme."
        self.notes.extend(warned([Diagnostic("untested-tail", finding, advice)]))

    def _chance(self, event: Event) -> Found:
        event = event.about(self.model.output)
        chances = Chances.of(self.model, event, self.over, self.size, self.rng)
        found, errors = chances.answer(event, self.confidence, self.draws, self.rng)
        self.notes.extend(found.notes)
        return Found(found.value, np.array(found.interval), errors)

    def _quantile(self, level: float) -> Found:
        """The threshold whose probability of failure is that of the level, so that the two answers agree.

        Its limits are those of that probability, carried over to the output (Woodruff, 1952).
        """
        sign, (guess, step) = ">" if level >= 0.5 else "≤", self._rough_quantile(level)

        def event(threshold: float) -> Event:
            return Event(((Condition(self.model.output, sign, threshold),),))

        def as_level(chance: Any) -> Any:
            return 1 - chance if sign == ">" else chance

        chances = Chances.of(self.model, event(guess), self.over, self.size, self.rng)
        value = self._solved(lambda y: as_level(chances.value_of(event(y))), level, guess, step)
        # At a point mass the probability jumps past the level, and its nearer side tells of the error.
        overall = average_of(chances.predictive, chances.sample.weights)
        sides = np.array([value, np.nextafter(value, -np.inf)])
        side = float(sides[np.abs(_log_odds(overall.cdf(sides)) - special.logit(level)).argmin()])
        found, errors = chances.answer(event(side), self.confidence, self.draws, self.rng)
        self.notes.extend(found.notes)
        # Each limit is where the probability would meet the level, if its odds were off as they are at its own limit.
        shifts = _log_odds(overall.cdf(side)) - _log_odds(as_level(np.array(found.interval)))
        limits = [self._solved(overall.cdf, own, value, step) for own in special.expit(special.logit(level) + shifts)]
        return Found(value, np.array([min(value, *limits), max(value, *limits)]), errors if sign == ">" else -errors)

    def _rough_quantile(self, level: float) -> tuple[float, float]:
        """That of a few sampled outputs at each point; and a distance by which a search may step from there."""
        guess, low, high = self._sampled_quantiles([level, 0.05, 0.95])
        return guess, _FIRST_STEP * (high - low or float(np.ptp(self._outputs)) or 1.0)

    def _sampled_quantiles(self, levels: list[float]) -> list[float]:
        weights = np.tile(self._sample.weights, len(self._outputs))
        return observed_marginal(self._outputs.ravel(), weights).ppf(np.array(levels)).tolist()

    def _solved(self, cdf: Callable[[float], Any], level: float, guess: float, step: float) -> float:
        """The least possible output at which a distribution function reaches a level; infinite if it never does."""
        miss = cache(lambda y: float(_log_odds(cdf(y)) - _log_odds(level)) or TINY)
        seen, near, side = latent_and_observation(self._law)[1], guess, -np.sign(miss(guess))
        for doubling in range(_MOST_DOUBLINGS):
            far = guess + side * step * 2**doubling
            if np.sign(miss(far)) == side:
                root = optimize.brentq(miss, near, far, xtol=_SOLVED * min(step, seen.step or step))
                is_on = np.abs(root - np.array(self._bounds)) <= 2 * _SOLVED * step
                return float(np.array(self._bounds)[is_on][0] if is_on.any() else seen.observe(np.array(root)))
            near = far
        return self._bounds[int(side > 0)]

    def _mean(self) -> float:
        """One that is not corrected."""
        law, _, weights, _ = self._distinct
        return float(Expectation(np.asarray, self.model.n_runs).means(law) @ weights)

    def _note_the_sample(self) -> None:
        crashes = left_out(self.model.crash_probability(self._sample.flat) @ self._scenarios.weights)
        self.notes.extend([*self.over.notes, *crashes, *notes_on_sample(self.over, bool(self.draws))])

    @cached_property
    def _scenarios(self) -> Scenarios:
        """Half of them are at rare inputs, which may decide a high power or a far quantile."""
        return Scenarios.of(Statistic.of(("quantile", 0.5)), self.size, self.over.n_random, self.rng, REPLICATES)

    @cached_property
    def _sample(self) -> Sample:
        sample = self._scenarios.at(self.over.joint, self.over.fixed)
        return attrs.evolve(sample, weights=among_finished(self.model, sample.flat, sample.weights))

    @cached_property
    def _distinct(self) -> tuple[Distribution, Array, Array, Array]:
        """The prediction at the sample's distinct points, those points, their weights, and the sample's places."""
        points, places = np.unique(self._sample.flat, axis=0, return_inverse=True)
        return self.model.law(points), points, np.bincount(places.ravel(), self._sample.weights), places.ravel()

    @property
    def _law(self) -> Distribution:
        return self._distinct[0][self._distinct[3]]

    @cached_property
    def _outputs(self) -> Array:
        """A few at each point of the sample, along a first axis."""
        return self._law.sample(_SAMPLED, rng=self.rng)

    @property
    def _bounds(self) -> tuple[float, float]:
        seen = latent_and_observation(self._law)[1]
        return seen.lower, seen.upper

    @property
    def _runs_range(self) -> tuple[float, float]:
        """The least and the greatest output of the runs, or NaN if the model does not say."""
        return self.model.reported("output_range", (np.nan, np.nan))


def _limits(value: float, reach: Array, possible: tuple[float, float]) -> Array:
    """The value less and plus the reach. Towards a bound, the reach is taken in ratios of the distance from it."""
    room = np.abs(np.array(possible) - value)
    with np.errstate(all="ignore"):
        shortened = np.where(room > 0, -room * np.expm1(-reach / room), 0)
    return np.asarray(value + _SIDES * np.where(np.isfinite(room), shortened, reach))


def _log_odds(chance: Any) -> Array:
    return np.asarray(special.logit(np.clip(chance, _RAREST, 1 - _RAREST)))
