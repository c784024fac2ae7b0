"""Whether sampled runs are like real ones: each curve by its readings, and the outputs together."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.core.fitting.readings import READINGS
from glamkit.core.support.arrays import TINY, Array, thinned
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.curves.links import (
    FALSE_ALARMS,
    Link,
    clearest_miss,
    links_in,
    products_of,
    real_and_sampled,
    standardised,
)
from glamkit.curves.timeline import on_one_clock
from glamkit.pickles import Portable

# What a check scores. The values and the changes give several numbers for a curve, and the readings one.
SCORED = ("values", "changes", "peak", "peak time", "total", "roughness")

_CELLS_AT_ONCE = 2**21
_MOST_TIMES = 50  # at which the values and the changes are scored
_LEAST_DISTANCE = 0.08  # Kolmogorov's; however many runs show a smaller one, it would change no decision
_LEAST_SHORTFALL, _LEAST_EXCESS = 0.07, 0.06  # of the coverage, likewise
_COVERAGE = 0.9


@attrs.frozen(eq=False, repr=False, kw_only=True)
class CurveCheck(Portable, Result):
    """How closely an emulator's curves resemble real runs. Print it for a report.

    Each score is a mapping with an entry for each *reading* of a curve: "values" and "changes" (averaged over the
    times), "peak", "peak time", "total" and "roughness" (the sum of the changes' sizes).

    Attributes:
        output: The output's name.
        crps: The mean continuous ranked probability score. Lower is better.
        skill_constant: 1 − CRPS / CRPS of the runs' own overall distribution, which ignores the inputs.
        coverage: The share of the runs inside their central 90 % interval.
        pit: Each run's predicted probability of a smaller reading; uniform under a right model.
        missed_lag: The lag at which the samples' autocorrelation most clearly misses that of the runs, followed by the
            correlations in the runs and in the samples at that lag. It is empty if no lag is missed.
        findings: Remarks on what looks wrong. It is empty if nothing does.
        notes: Remarks on the check itself.
    """

    output: str
    crps: Mapping[str, float]
    skill_constant: Mapping[str, float]
    pit: Mapping[str, Array]
    notes: tuple[Diagnostic, ...] = ()
    missed_lag: tuple[float, ...] = ()

    @property
    def coverage(self) -> dict[str, float]:
        return {name: _coverage(pit) for name, pit in self.pit.items()}

    @property
    def findings(self) -> tuple[Diagnostic, ...]:
        faults = [
            f"{name} ({fault})" for name, pit in self.pit.items() if (fault := _fault(pit, is_band=name == "values"))
        ]
        if self.missed_lag:
            lag, real, sampled = self.missed_lag
            faults.append(f"correlation at a lag of {lag:.0f} ({sampled:.2f}, where the runs have {real:.2f})")
        finding = f"Sampled curves of {self.output} are unlike the runs in their {', '.join(faults)}."
        advice = "Ask about such a number through reduce() or at(), which fit it to the runs themselves."
        return (Diagnostic("unlike-curves", finding, advice),) if faults else ()

    def _shown_as(self) -> View:
        findings = Remarks("Findings", self.findings) or "Nothing looks wrong."
        title = f"Check of the curves of {self.output} on {len(self.pit['values']):,} runs"
        return View(title, [table_of_scores(self), findings, Remarks("Notes", self.notes)])


def table_of_scores(check: CurveCheck, caption: str = "") -> Table:
    """A row for each reading."""
    scores = {"CRPS": check.crps, "skill": check.skill_constant, "90% coverage": check.coverage}
    columns = {name: list(own.values()) for name, own in scores.items()}
    return Table(columns, {"reading": list(check.crps)}, caption, {"skill": ".0%", "90% coverage": ".0%"})


@attrs.frozen(eq=False)
class Comparison:
    """How like the real runs some sampled ones are.

    Attributes:
        checks: One for each series.
        number_faults: What is wrong with each number whose samples are unlike the runs.
    """

    checks: dict[str, CurveCheck]
    links: tuple[Link, ...]
    number_faults: dict[str, str]


def compared(
    real: Mapping[str, Array],
    series: Mapping[str, Any],
    sample: Callable[[Array], Mapping[str, Array]],
    size: int,
    weights: Array,
) -> Comparison:
    """Real outputs beside the `size` runs that `sample` gives for each of some rows. `series` have the times."""
    n_blocks = 1 + size * sum(values.size for values in real.values()) // _CELLS_AT_ONCE
    clocks = dict(zip(series, on_one_clock(list(series.values())), strict=True))
    read: dict[str, list[Any]] = {name: [] for name in real}
    correlations: dict[str, list[Array]] = {name: [] for name in series}
    products = []
    for rows in np.array_split(np.arange(len(weights)), min(n_blocks, len(weights))):
        sampled = sample(rows)
        together = {name: np.concatenate([values[None, rows], sampled[name]]) for name, values in real.items()}
        products.append(products_of(together, clocks))
        for name, own in together.items():
            read[name].append(read_for_scores(own, series[name].times) if name in series else own)
        for name in series:
            correlations[name].append(_autocorrelations(together[name]))
    checks = {name: _curve_check(name, read[name], correlations[name], weights) for name in series}
    pits = {name: _pit(np.hstack(read[name]), np.random.default_rng(0)) for name in real if name not in series}
    faults = {name: fault for name, pit in pits.items() if (fault := _fault(pit))}
    return Comparison(checks, links_in(products), faults)


def _curve_check(output: str, read: list[dict[str, Array]], correlations: list[Array], weights: Array) -> CurveCheck:
    """From the readings and the autocorrelations of some blocks of runs."""
    rng, crps, skill, pit = np.random.default_rng(0), {}, {}, {}
    for name in SCORED:
        together = np.concatenate([block[name] for block in read], axis=1)
        values, sampled = together[0], together[1:]
        scores = np.abs(sampled - values).mean(axis=0) - mean_gap(sampled) / 2
        crps[name] = float(np.average(scores.mean(axis=-1), weights=weights))
        constant = mean_gap(values).mean() / 2
        skill[name] = 1 - crps[name] / constant if constant > 0 else np.nan
        # One time of each run, so that they are independent.
        pit[name] = _pit(together[:, np.arange(len(values)), rng.integers(values.shape[1], size=len(values))], rng)
    real, sampled = np.concatenate(correlations, axis=1)
    at = clearest_miss(real, sampled)
    missed_lag = () if at is None else (at + 1.0, float(real[:, at].mean()), float(sampled[:, at].mean()))
    return CurveCheck(output=output, crps=crps, skill_constant=skill, pit=pit, missed_lag=missed_lag)


def _pit(together: Array, rng: np.random.Generator) -> Array:
    """The place of each real value, in the first row, among its samples. Ties are broken at random."""
    gaps = together[1:] - together[0]
    return (np.sum(gaps < 0, axis=0) + rng.random(gaps.shape[1]) * (1 + np.sum(gaps == 0, axis=0))) / len(together)


def _autocorrelations(together: Array) -> Array:
    """Shape (2, runs, lags from 1): each run's about what is usual at its point, and the mean of its samples'."""
    standard, n_times = standardised(together), together.shape[-1]
    standard -= standard.mean(axis=-1, keepdims=True)  # a miss of the whole level is for the values to show
    products = np.fft.irfft(np.abs(np.fft.rfft(standard, 2 * n_times)) ** 2)[..., : 1 + n_times // 2]
    return real_and_sampled(products[..., 1:] / (products[..., :1] + TINY))


def read_for_scores(curves: Array, times: Array, most: int = _MOST_TIMES) -> dict[str, Array]:
    """What is `SCORED` of each curve, along the last axis, with at most so many of its values and changes."""
    several = {"values": curves, "changes": np.diff(curves)}
    read = {name: own[..., thinned(own.shape[-1], most)] for name, own in several.items()}
    return read | {name: READINGS[name](curves, times)[..., None] for name in SCORED if name not in several}


def mean_gap(values: Array) -> Array:
    """E|Y − Y′| along the first axis, without the bias of a small sample."""
    count = len(values)
    return np.tensordot(2.0 * np.arange(count) + 1 - count, np.sort(values, axis=0), 1) / max(
        count * (count - 1) / 2, 1
    )


def _coverage(pit: Array) -> float:
    return float(np.mean(np.abs(pit - 0.5) <= _COVERAGE / 2))


def _fault(pit: Array, *, is_band: bool = False) -> str | None:
    """What is wrong with a reading, if anything. The bands that a user is shown may not be too wide either."""
    test, coverage = stats.kstest(pit, "uniform"), _coverage(pit)
    is_clear = stats.binomtest(round(coverage * len(pit)), len(pit), _COVERAGE).pvalue < 2 * FALSE_ALARMS
    if is_clear and (coverage < _COVERAGE - _LEAST_SHORTFALL or (is_band and coverage > _COVERAGE + _LEAST_EXCESS)):
        return f"90% intervals cover {coverage:.0%}"
    if test.pvalue >= FALSE_ALARMS or test.statistic < _LEAST_DISTANCE:
        return None
    above = np.mean(pit > 0.5)
    if abs(above - 0.5) < test.statistic / 2:
        return f"the middle half holds {np.mean(np.abs(pit - 0.5) < 0.25):.0%} of the runs"
    return f"{max(above, 1 - above):.0%} of the runs lie {'above' if above > 0.5 else 'below'} the median"
