"""The best setting that a search found, and how good it really is: its value, its intervals and its surroundings."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import special

from glamkit.analysis.events import Event
from glamkit.analysis.integrate import Average, Scenarios
from glamkit.analysis.optimisation.limits import greatest_error
from glamkit.analysis.optimisation.search import Found, Problem
from glamkit.analysis.optimisation.search_space import Span
from glamkit.analysis.optimisation.targets import Target
from glamkit.analysis.reliability import FailureProbability
from glamkit.analysis.slices import as_written
from glamkit.core.distributions.quantities import Band, try_quantiles
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warned
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table, inputs_before
from glamkit.pickles import Portable

_DRAWS = 120  # at the best setting: three beyond each end of a 95 % interval
_ROUGH_DRAWS, _ROUGH_SCENARIOS = 60, 16  # at the other settings, which need only correlations and a band to look at
_NOTABLE_CRASHES = 0.01
_LUCK = 3.0  # standard deviations of a difference, by which chance may have reversed the order of two settings
_RIVALS = 96
_SWEPT = 33  # values in a profile
_BAND = 0.9
_LARGE_ERROR = 0.1  # of a probability


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Profile(Band):
    """The quantity along one controlled input, with the others at their best values.

    Attributes:
        values: The input's values or levels.
        is_allowed: Whether each of these settings meets the limits, and lies near the runs.
        is_logarithmic: Whether the input spans decades.
    """

    values: Array
    is_allowed: Array
    is_logarithmic: bool


@attrs.frozen(eq=False, repr=False, kw_only=True)
class BestSetting(Portable, Result):
    """The best setting that the emulator knows. Print it for a report.

    Attributes:
        x: The value of each controlled input, by name.
        value: The quantity at that setting, by the emulator.
        interval: The limits of the quantity's true value at that setting. They allow for the setting's having been
            picked as the best, and for a bias that the runs nearby show.
        confidence: The level of that interval.
        quantity: What was optimised, in words.
        is_maximum: Whether the quantity was maximised.
        probabilities: For each `Limit`, the probability of its event at that setting, with an interval.
        margin_cost: How much worse `value` is than at the best setting that meets the limits only by their estimates.
        runners_up: The next best combinations of the categories and whole numbers: pairs of a setting and its value.
        notes: Remarks on what the answer rests on.
    """

    x: dict[str, Any]
    value: float
    interval: tuple[float, float]
    confidence: float
    quantity: str
    is_maximum: bool
    probabilities: tuple[FailureProbability, ...]
    margin_cost: float = 0.0
    runners_up: tuple[tuple[dict[str, Any], float], ...] = ()
    notes: tuple[Diagnostic, ...]
    _profiles: dict[str, Profile]

    def profile(self, name: str) -> Profile:
        """Compute the quantity along one controlled input, with the others at their best, as `plot.optimum` does.

        Returns:
            A `Band` that also has the input's `values`, and for each whether it `is_allowed` by the limits.
        """
        if name not in self._profiles:
            raise DataError(f"The controlled inputs are {', '.join(map(repr, self._profiles))}, but got {name!r}.")
        return self._profiles[name]

    def _shown_as(self) -> View:
        lower, upper = self.interval
        best = f"{'Greatest' if self.is_maximum else 'Least'} {self.quantity} = {self.value:.5g}"
        title = f"{best}, {100 * self.confidence:g}% interval {lower:.5g} to {upper:.5g}"
        setting = Table.of_text((name, shown(value)) for name, value in self.x.items())
        limits = Remarks("At this setting", [str(probability) for probability in self.probabilities])
        cost = f"The limits' margin of safety makes the {self.quantity} worse by {self.margin_cost:.3g}."
        margin = cost if self.probabilities else ""
        rows = [inputs_before(x, {self.quantity: value}) for x, value in self.runners_up]
        runners_up = Table.of_records(rows, caption="Runners-up", formats={self.quantity: ".5g"})
        return View(title, [setting, limits, margin, runners_up, Remarks("Notes", self.notes)])

    def _framed_as(self) -> Table:
        lower, upper = self.interval
        numbers = {"value": self.value, "lower": lower, "upper": upper, "confidence": self.confidence}
        numbers |= {probability.event: probability.value for probability in self.probabilities}
        return Table.of_records([inputs_before(self.x, numbers)], axes={"quantity": [self.quantity]})


def shown(value: Any) -> str:
    """An input's value or level, for reading."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


@attrs.frozen(eq=False)
class _Rough:
    """A target at many settings, of which the first is the best: by the model, and by each of a few draws."""

    values: Array
    drawn: Array

    @classmethod
    def of(cls, target: Target, settings: Array, draws: Sequence[ModelAdapter], rng: np.random.Generator) -> "_Rough":
        scenarios = target.scenarios(_ROUGH_SCENARIOS, rng)
        values, *drawn = target.roughly().by_draws(settings, scenarios, [None, *draws[:_ROUGH_DRAWS]])
        return cls(values, np.array(drawn or [values]))


def assess(
    problem: Problem, found: Found, scenarios: Sequence[Scenarios], n: int, confidence: float, rng: np.random.Generator
) -> BestSetting:
    """The result for a setting that was found under these scenarios."""
    objective, best = problem.objective, found.setting
    draws = objective.draws(_ROUGH_DRAWS if problem.is_brief else _DRAWS, rng)
    at_best = objective.average(best, n, draws, rng)
    value, error = float(at_best.estimate[0]), float(np.max(at_best.sampling_error))
    if not np.isfinite(value):
        raise DataError(f"The {objective.describe()} is infinite or undefined at the best setting. {try_quantiles()}")
    sweeps = [_sweep(problem, best, position) for position in range(len(best))]
    # Ranks in a geometric series: most are near the top, and a few reach to the far end of a flat response.
    ranks = np.unique(np.geomspace(1, max(len(found.rivals), 1), _RIVALS).astype(int))[: len(found.rivals)] - 1
    settings = np.vstack([best, *sweeps, found.rivals[ranks]])
    swept = np.split(np.arange(len(settings)), np.cumsum([1, *map(len, sweeps)]))[1:-1]
    is_allowed = problem.breach(settings, scenarios) == 0
    is_allowed[0] = True

    rough = _Rough.of(objective, settings, draws, rng)
    with np.errstate(invalid="ignore"):
        gaps, drawn_gaps = problem.sign * (rough.values - rough.values[0]), rough.drawn - rough.drawn[:, :1]
    could_win = is_allowed & _contenders(gaps, drawn_gaps)
    could_win[0] = True

    def interval(target: Target, average: Average, drawn: Array, sign: int) -> Array:
        """The best of noisy estimates is likely to be a lucky one, so the side that flatters it is stretched."""
        level = (1 + confidence) / 2
        stretch = np.where(np.array([-1, 1]) == sign, greatest_error(drawn, level, rng) / special.ndtri(level), 1.0)
        return average.interval(confidence, target.possible_values(best), stretch)[:, 0]

    lower, upper = interval(objective, at_best, rough.drawn[:, could_win], problem.sign)
    if objective.moves_with_output:
        limits = _with_room_for_bias(lower, upper, at_best, objective.misfit_near(best, scenarios[0]), confidence)
        lower, upper = limits.clip(*objective.possible_values(best))
    notes = _doubts_of_target(objective, value, error, bool(draws))
    notes += warned(objective.doubts_at(best, scenarios[0]))
    probabilities = []
    for constraint, own in zip(problem.constraints, scenarios[1:], strict=True):
        target, limit = constraint.target, constraint.limit.probability
        own_draws = target.model.draws(1 if problem.is_brief else _DRAWS, rng)  # one shows that the model has them
        fresh = target.average(best, n, own_draws, rng)
        own_error = float(np.max(fresh.sampling_error))
        notes += _doubts_of_target(target, limit, own_error, bool(own_draws))
        notes += warned(target.doubts_at(best, own))
        if problem.is_brief:
            continue
        low, high = interval(target, fresh, _Rough.of(target, settings[could_win], own_draws, rng).drawn, 1)
        probability = float(target.values(best[None], own)[0])
        probabilities.append(
            FailureProbability(
                event=target.describe(),
                value=probability,
                interval=(min(float(low), probability), max(float(high), probability)),
                confidence=confidence,
                sampling_error=own_error,
                notes=(),
                outputs=target.of.outputs if isinstance(target.of, Event) else (),
            )
        )

    profiles = {
        name: _profile(problem, position, settings[rows], rough, rows, is_allowed[rows], scenarios[0])
        for position, (name, rows) in enumerate(zip(problem.space.names, swept, strict=True))
        if not problem.is_brief
    }
    is_open = [bool(len(rows) > 1 and could_win[rows].all()) for rows in swept]
    return BestSetting(
        x=problem.space.by_name(best),
        value=value,
        interval=(float(lower), float(upper)),
        confidence=confidence,
        quantity=objective.describe(),
        is_maximum=problem.sign < 0,
        probabilities=tuple(probabilities),
        profiles=profiles,
        notes=tuple(
            dict.fromkeys(notes + _notes_on_setting(problem, best, is_open) + _notes_on_surroundings(problem, best))
        ),
    )


def _with_room_for_bias(lower: float, upper: float, average: Average, misfit: float, confidence: float) -> Array:
    """The limits, widened for a fit that has rounded off the optimum, as all its draws then have too.

    If the draws stray further to one side, the estimate may have strayed that way from the truth. So each side gets
    the longer of their two reaches. The side on which the runs nearby lie also gets their `misfit`.
    """
    value = average.estimate[0]
    reach = np.abs(average.interval(confidence, (-np.inf, np.inf)) - value).max()
    return np.array([min(lower, value - reach) + min(misfit, 0), max(upper, value + reach) + max(misfit, 0)])


def _contenders(gaps: Array, drawn_gaps: Array) -> Array:
    """Which settings could have won, given how far each is behind the winner, by the model and by its draws."""
    with np.errstate(invalid="ignore", over="ignore"):  # off the runs, a draw may explode
        return gaps <= _LUCK * drawn_gaps.std(axis=0)


def _sweep(problem: Problem, best: Array, position: int) -> Array:
    """Settings that differ from the best in one input, the best among them."""
    values = np.union1d(list(problem.space.domains.values())[position].sweep(_SWEPT), best[position])
    return np.where(np.arange(len(best)) == position, values[:, None], best)


def _profile(
    problem: Problem,
    position: int,
    settings: Array,
    rough: _Rough,
    rows: Array,
    is_allowed: Array,
    scenarios: Scenarios,
) -> Profile:
    column, domain = list(problem.space.domains.items())[position]
    estimate = problem.objective.values(settings, scenarios)
    with np.errstate(invalid="ignore"):
        drawn = rough.drawn[:, rows] - rough.values[rows] + estimate
    lower, upper = Average(estimate, drawn).interval(_BAND, problem.objective.possible_values(settings[0]))
    return Profile(
        estimate,
        lower,
        upper,
        _BAND,
        values=as_written(problem.space.inputs.marginals[column], settings[:, position]),
        is_allowed=is_allowed,
        is_logarithmic=isinstance(domain, Span) and domain.knee is not None and domain.lower > 0,
    )


def _doubts_of_target(target: Target, value: float, error: float, has_draws: bool) -> list[Diagnostic]:
    notes, n_runs = [], target.model.n_runs
    if not has_draws:
        finding = (
            f"The model of {target.model.output} does not know its own uncertainty, so its interval is the sampling "
            "error alone."
        )
        notes.append(Diagnostic("unknown-uncertainty", finding))
    if isinstance(target.of, Event) and error > _LARGE_ERROR * value:
        finding = f"The sampling error of {target.describe()} is {error / value:.0%} of {value:.3g}."
        notes.append(Diagnostic("sampling-error", finding, "Raise n."))
    if isinstance(target.of, Event) and n_runs and value * n_runs < 1:
        finding = (
            f"{n_runs:,} runs cannot show that {target.describe()} is as small as {value:.3g}, so that rests on the "
            "model's extrapolation of the tail."
        )
        notes += warned([Diagnostic("untested-tail", finding)])
    return notes


def _notes_on_setting(problem: Problem, best: Array, is_open: Sequence[bool]) -> list[Diagnostic]:
    notes, space = [], problem.space
    for name, domain, value, open_ in zip(space.names, space.domains.values(), best, is_open, strict=True):
        if open_:
            finding = f"With the rest as they are, no value of {name} is clearly better than another."
            notes.append(Diagnostic("flat-optimum", finding))
        elif isinstance(domain, Span) and domain.count > 2 and value in (domain.lower, domain.upper):
            finding = f"{name} = {shown(value)} is an end of the range that was searched."
            notes.append(Diagnostic("edge-optimum", finding, "Beyond it may be better."))
    return notes


def _notes_on_surroundings(problem: Problem, best: Array) -> list[Diagnostic]:
    """Whether runs crash at the setting, and whether the search stopped only because the runs do."""
    notes, space, objective = [], problem.space, problem.objective
    if (chance := objective.crash_probability(best[None])[0]) > _NOTABLE_CRASHES:
        finding = f"About {chance:.0%} of the runs at this setting give no result. The answer is about the others."
        notes.append(Diagnostic("crashed-runs", finding))
    steps = np.vstack([np.eye(len(best)), -np.eye(len(best))]) / _SWEPT
    beside = np.where(steps != 0, space.settings(space.positions(best[None]) + steps), best)
    if (~objective.is_supported(beside) & space.restriction.allows(space.points(beside)[:, 0])).any():
        finding = "The setting is at the edge of where runs were made and finished, which the search keeps within."
        notes.append(Diagnostic("edge-optimum", finding, "Beyond it may be better."))
    return notes
