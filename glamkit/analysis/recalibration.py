"""Correcting an average over the inputs by how far the held-out predictions missed their runs.

A model of the whole law can be a little off at one threshold, or in its variance, by more than its draws allow. The
runs show by how much. Their mean residual is noisy too, so the less it stands out from chance, the less of it is used.

Only runs that finished have a residual. So an average that they correct weights the inputs by the chance of finishing.
"""

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.analysis.events import Event, between
from glamkit.analysis.integrate import Average
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.record import PredictedRuns
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import warned
from glamkit.diagnostics.report import far_runs

_SURPRISE = 3.0  # standard errors by which a count may be off by chance; small counts have a long upper tail
_LEAST_EXPECTED = 0.5  # failed runs; a model that expects fewer says nothing of where the surplus belongs
_SHIFTS = 0.1 * np.sinh(np.linspace(-5.5, 5.5, 89))  # in log-odds: close together about 0, and out to ± 12
_LEAST_FACTOR = 0.1  # on a variance; a correction of the first order means nothing beyond
_EDGE = 1e-15  # of a probability, so that its log-odds are finite
_LEAST_FINISHING = 1e-9  # so that an average is defined even where every run crashes


def finishing(model: ModelAdapter, points: Array) -> Array:
    """The chance that a run at each point gives a result."""
    return np.maximum(1 - model.crash_probability(points), _LEAST_FINISHING)


def among_finished(model: ModelAdapter, points: Array, weights: Array) -> Array:
    """The weights of the points, given that a run finishes."""
    chances = finishing(model, points)
    return weights * (chances / np.average(chances, weights=weights))


def left_out(shares: ArrayLike, advice: str = "") -> list[Diagnostic]:
    """A warning of the share of the runs that crash, or of its range along a curve. None if that is 0."""
    if not np.any(shares):
        return []
    span = " to ".join(dict.fromkeys(f"{round(100 * float(end), 1):g}%" for end in (np.min(shares), np.max(shares))))
    finding = f"The answer is about the runs that finish. It leaves out those that crash: about {span} of all."
    return warned([Diagnostic("crashed-runs", finding, advice)])


@attrs.frozen(eq=False)
class Recalibration:
    """The shift in the log-odds of one event that reconciles the predictions with the runs.

    Attributes:
        n: The number of runs that were looked at. Of those, `seen` failed, and `expected` should have.
        surplus: The part of the difference that is put down to the model.
        error: The standard error of that.
        is_surprising: Whether chance cannot explain the difference.
        is_applied: Whether the estimate is corrected. Predictions that have seen their runs only move the interval.
        floor: A chance that every point gets before an upward shift, if the model all but rules the event out.
        gains: How many more runs would fail under each of `_SHIFTS`.
    """

    n: float = 0.0
    seen: float = 0.0
    expected: float = 0.0
    surplus: float = 0.0
    error: float = 0.0
    is_surprising: bool = False
    is_applied: bool = False
    floor: float = 0.0
    gains: Array = _SHIFTS

    @classmethod
    def of(cls, runs: PredictedRuns | None, event: Event) -> "Recalibration":
        """Without runs, it changes nothing."""
        if runs is None:
            return cls()
        chances, weights = event.probability(runs.law), runs.outcomes.weights
        residuals = failed(runs, event) - chances
        n, expected, difference = float(weights.sum()), float(weights @ chances), float(weights @ residuals)
        # A model that rules out what happened must not also vouch for the count's precision.
        variance = max(weights @ (chances * (1 - chances)), weights @ residuals**2)
        variance *= runs.outcomes.runs_as_one(residuals)
        trust = _trust(difference, variance, runs.outcomes.left_out)
        floor = max(_LEAST_EXPECTED - expected, 0) / n
        return cls(
            n=n,
            seen=expected + difference,
            expected=expected,
            surplus=trust * difference,
            error=trust * np.sqrt(variance),
            is_surprising=bool(difference**2 > _SURPRISE**2 * variance),
            is_applied=runs.is_held_out,
            floor=floor,
            gains=_gains(chances, weights, floor),
        )

    def doubt(self, counted: float) -> Diagnostic:
        """A note on a surprising count, which makes the answer `counted`."""
        seen = f"Of {self.n:,.0f} runs, {self.seen:,.0f} passed the threshold"
        found = f"{seen}, where the emulator expects {self.expected:.1f}."
        effect = f"By that count the answer is nearer {counted:.3g}, and the interval allows for it."
        if self.is_applied:
            effect = "The answer is corrected for that, as if the odds were off alike at all inputs."
        return Diagnostic("surprising-count", found, effect)

    def correction(self, chances: Array, weights: Array) -> Array:
        """What the runs add to Σ weights × chances, for each row of chances."""
        return self._corrections(chances, weights, np.array([self.surplus]))[0]

    def standard_error(self, chances: Array, weights: Array) -> float:
        """That of the correction of one such sum."""
        low, high = self._corrections(chances[None], weights, self.surplus + self.error * np.array([-1, 1]))[:, 0]
        return float(high - low) / 2

    def estimate(self, chances: Array, weights: Array) -> Array:
        """Those sums, corrected if that is due."""
        return np.clip(chances @ weights + self.is_applied * self.correction(chances, weights), 0, 1)

    def applied(self, plain: Average, chances: Array, weights: Array, rng: np.random.Generator) -> Average:
        """The average of these chances, corrected, with each draw's odds multiplied by a plausible factor."""
        if not self.error:
            return plain
        draws, sums = plain.draws if len(plain.draws) else plain.estimate[None], chances @ weights
        scores = rng.permutation(special.ndtri((np.arange(len(draws)) + 0.5) / len(draws)))
        corrected = sums + self._corrections(chances, weights, self.surplus + self.error * scores)
        moved = special.expit(_log_odds(draws) + _log_odds(corrected) - _log_odds(sums))
        return attrs.evolve(plain, estimate=self.estimate(chances, weights), draws=moved)

    def _corrections(self, chances: Array, weights: Array, surpluses: Array) -> Array:
        if not self.error:
            return np.zeros((len(surpluses), len(chances)))
        gains = _gains(chances, weights, self.floor)
        return np.column_stack([np.interp(surpluses, self.gains, column) for column in gains.T])


@attrs.frozen
class MomentCorrection:
    """What the held-out runs ask of an overall mean and variance.

    Attributes:
        shift: Of the mean, in overall standard deviations.
        of_means, of_noise: Factors on the variance of the mean over the inputs, and on the noise's.
    """

    shift: float = 0.0
    of_means: float = 1.0
    of_noise: float = 1.0

    @classmethod
    def of(cls, predicted: PredictedRuns | None, is_like_runs: bool) -> "MomentCorrection":
        """From held-out runs. Over their own law of inputs it is applied in full, and so is no worse than they are."""
        if predicted is None or predicted.outcomes.sides.any():
            return cls()
        runs = predicted.outcomes

        def mean(values: Array) -> float:
            return float(np.average(values, weights=runs.weights))

        def trusted(residuals: Array) -> float:
            variance = mean(residuals**2) * runs.runs_as_one(residuals) / runs.weights.sum()
            difference = mean(residuals)
            found = difference * (1.0 if is_like_runs else _trust(difference, variance, runs.left_out))
            return float(found) if np.isfinite(found) else 0.0

        with np.errstate(all="ignore"):
            means, variances = predicted.law.mean(), predicted.law.var()
            effects, errors = means - mean(means), runs.outputs - means
            outliers = far_runs(predicted.law, runs.outputs)[0]  # the fit has warned that it does not reproduce them
            errors[outliers] = variances[outliers] = 0
            return cls(
                shift=trusted(errors / np.sqrt(mean(effects**2 + variances))),
                of_means=max(1 + trusted(2 * effects * errors / mean(effects**2)), _LEAST_FACTOR),
                of_noise=max(1 + trusted((errors**2 - variances) / mean(variances)), _LEAST_FACTOR),
            )


def _trust(difference: float, variance: float, left_out: float) -> float:
    """The share of a difference that is put down to the model, taking its error to be about as large as it looks.

    A model that keeps only some of its runs knows more than their count does, which must then be surprising.
    """
    unexplained = max(difference**2 - _SURPRISE**2 * variance * left_out, 0)
    return float(unexplained / (unexplained + variance + TINY))


def failed(runs: PredictedRuns, event: Event) -> Array:
    """1 or 0 for each run; or the chance of failure, given what is known of a run that was stopped short of it."""
    law, y, sides = runs.law, runs.outcomes.outputs, runs.outcomes.sides
    columns = y.reshape(len(y), -1).T
    has_failed = event.holds(dict(zip(event.outputs or [""], columns, strict=True))).astype(float)
    if not sides.any():
        return has_failed
    lower, upper = np.where(sides > 0, np.nextafter(y, -np.inf), -np.inf), np.where(sides < 0, y, np.inf)
    ends = [own for box in event.boxes for own in box.values()]  # only a lone output has censored runs here
    both = sum(between(law, np.maximum(lower, first), np.minimum(upper, last)) for first, last in ends)
    known = between(law, lower, upper)
    return np.where((sides != 0) & (known > 0), np.clip(both / (known + TINY), 0, 1), has_failed)


def _gains(chances: Array, weights: Array, floor: float) -> Array:
    """What each of `_SHIFTS` adds to Σ weights × chances."""
    raised = np.clip(chances + floor, 0, 1)
    shifted = ((raised if rise > 0 else chances, rise) for rise in np.expm1(_SHIFTS))
    return np.array([(p * (1 - p) * rise / (1 + p * rise)) @ weights for p, rise in shifted])


def _log_odds(chances: Array) -> Array:
    return special.logit(np.clip(chances, _EDGE, 1 - _EDGE))
