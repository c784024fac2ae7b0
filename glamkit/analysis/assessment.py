"""How good the setting that a search found really is: its value, its intervals, and its surroundings."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.analysis import selection
from glamkit.analysis.best_setting import BestSetting, Profile, shown
from glamkit.analysis.dials import Span
from glamkit.analysis.events import Event
from glamkit.analysis.reliability import FailureProbability
from glamkit.analysis.search import Found, Problem
from glamkit.analysis.slices import as_written
from glamkit.analysis.targets import Scenarios, Target
from glamkit.core.fitting.subject import Subject
from glamkit.core.laws.quantities import band_of_draws
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, warn

_DRAWS = 200  # at the best setting: five beyond each end of a 95 % interval
_ROUGH_DRAWS, _ROUGH_SCENARIOS = 60, 16  # at the other settings, which need only correlations and a band to look at
_RIVALS = 96
_SWEPT = 33  # values in a profile
_BAND = 0.9
_LARGE_ERROR = 0.1  # of a probability


@attrs.frozen(eq=False)
class _Rough:
    """A target at many settings, of which the first is the best: by the model, and by each of a few draws."""

    values: Array
    drawn: Array

    @classmethod
    def of(cls, target: Target, settings: Array, draws: Sequence[Subject], rng: np.random.Generator) -> "_Rough":
        scenarios = target.scenarios(_ROUGH_SCENARIOS, rng)
        values, *drawn = (target.roughly().values(settings, scenarios, each) for each in (None, *draws[:_ROUGH_DRAWS]))
        return cls(values, np.array(drawn or [values]))


def assess(
    problem: Problem, found: Found, scenarios: Sequence[Scenarios], n: int, confidence: float, rng: np.random.Generator
) -> BestSetting:
    """The result for a setting that was found under these scenarios."""
    objective, best = problem.objective, found.setting
    value, error = selection.estimate(objective, best, n, rng)
    if not np.isfinite(value):
        raise DataError(
            f"The {objective.describe()} is infinite or undefined at the best setting. Tails that heavy still have "
            'quantiles: try of="median" or ("quantile", 0.9).'
        )
    sweeps = [_sweep(problem, best, position) for position in range(len(best))]
    # Ranks in a geometric series: most are near the top, and a few reach to the far end of a flat response.
    ranks = np.unique(np.geomspace(1, max(len(found.rivals), 1), _RIVALS).astype(int))[: len(found.rivals)] - 1
    settings = np.vstack([best, *sweeps, found.rivals[ranks]])
    swept = np.split(np.arange(len(settings)), np.cumsum([1, *map(len, sweeps)]))[1:-1]
    is_allowed = problem.breach(settings, scenarios) == 0
    is_allowed[0] = True

    draws = objective.model.draws(_DRAWS, rng)
    rough = _Rough.of(objective, settings, draws, rng)
    with np.errstate(invalid="ignore"):
        gaps, drawn_gaps = problem.sign * (rough.values - rough.values[0]), rough.drawn - rough.drawn[:, :1]
    could_win = is_allowed & selection.contenders(gaps, drawn_gaps)
    could_win[0] = True

    def interval(
        target: Target, draws: Sequence[Subject], drawn: Array, sign: int, value: float, error: float
    ) -> Array:
        margins = selection.margins(target, best, draws, confidence, rng)
        margins[int(sign > 0)] *= selection.stretch(drawn, confidence, rng)
        ends = value + np.array([-1, 1]) * selection.with_sampling_error(margins, error, confidence)
        return ends.clip(*target.possible_values(best))

    lower, upper = interval(objective, draws, rough.drawn[:, could_win], problem.sign, value, error)
    notes = _doubts_of_target(objective, value, error, bool(draws))
    probabilities = []
    for (target, limit), own in zip(problem.limits, scenarios[1:], strict=True):
        own_draws = target.model.draws(_DRAWS, rng)
        drawn = _Rough.of(target, settings[could_win], own_draws, rng).drawn
        fresh, own_error = selection.estimate(target, best, n, rng)
        low, high = interval(target, own_draws, drawn, 1, fresh, own_error)
        probability = float(target.values(best[None], own)[0])
        probabilities.append(
            FailureProbability(
                event=target.describe(),
                value=probability,
                interval=(min(float(low), probability), max(float(high), probability)),
                confidence=confidence,
                sampling_error=own_error,
                notes=(),
            )
        )
        notes += _doubts_of_target(target, limit, own_error, bool(own_draws))
        if own_draws and high > limit:
            notes.append(
                f"{target.describe()} may be as high as {high:.3g}. For a margin, set a limit below {limit:g}."
            )

    profiles = {
        name: _profile(problem, position, settings[rows], rough, rows, is_allowed[rows], scenarios[0])
        for position, (name, rows) in enumerate(zip(problem.controls.names, swept, strict=True))
    }
    is_open = [bool(len(rows) > 1 and could_win[rows].all()) for rows in swept]
    return BestSetting(
        x=problem.controls.by_name(best),
        value=value,
        interval=(float(lower), float(upper)),
        confidence=confidence,
        quantity=objective.describe(),
        is_maximum=problem.sign < 0,
        probabilities=tuple(probabilities),
        profiles=profiles,
        notes=tuple(dict.fromkeys(notes + _notes_on_setting(problem, best, is_open))),
    )


def _sweep(problem: Problem, best: Array, position: int) -> Array:
    """Settings that differ from the best in one input, the best among them."""
    values = np.union1d(list(problem.controls.dials.values())[position].sweep(_SWEPT), best[position])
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
    column, dial = list(problem.controls.dials.items())[position]
    estimate = problem.objective.values(settings, scenarios)
    with np.errstate(invalid="ignore"):
        drawn = rough.drawn[:, rows] - rough.values[rows] + estimate
    band = band_of_draws(estimate, drawn.clip(*problem.objective.possible_values(settings[0])), _BAND)
    return Profile(
        *attrs.astuple(band),
        values=as_written(problem.controls.inputs.marginals[column], settings[:, position]),
        is_allowed=is_allowed,
        is_logarithmic=isinstance(dial, Span) and dial.knee is not None and dial.lower > 0,
    )


def _doubts_of_target(target: Target, value: float, error: float, has_draws: bool) -> list[str]:
    notes, n_runs = [], target.model.n_runs
    if not has_draws:
        notes.append(
            f"The model of {target.model.output} does not know its own uncertainty, so its interval is the sampling "
            "error alone."
        )
    if isinstance(target.of, Event) and error > _LARGE_ERROR * value:
        notes.append(f"The sampling error of {target.describe()} is {error / value:.0%} of {value:.3g}. Raise n.")
    if isinstance(target.of, Event) and n_runs and value * n_runs < 1:
        notes.append(
            f"{n_runs:,} runs cannot show that {target.describe()} is as small as {value:.3g}, so that rests on the "
            "model's extrapolation of the tail."
        )
        warn(notes[-1])
    return notes


def _notes_on_setting(problem: Problem, best: Array, is_open: Sequence[bool]) -> list[str]:
    notes, controls = [], problem.controls
    for name, dial, value, open_ in zip(controls.names, controls.dials.values(), best, is_open, strict=True):
        if open_:
            notes.append(f"With the rest as they are, no value of {name} is clearly better than another.")
        elif isinstance(dial, Span) and dial.count > 2 and value in (dial.lower, dial.upper):
            notes.append(f"{name} = {shown(value)} is an end of the range that was searched. Beyond it may be better.")
    return notes
