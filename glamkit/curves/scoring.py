"""Whether sampled curves are like real ones, by some numbers that are read from each."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np
from scipy import stats

from glamkit.core.support.arrays import TINY, Array, thinned
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

# Each gives one number or several for a curve, along the last axis.
READINGS: dict[str, Callable[[Array], Array]] = {
    "values": lambda curves: curves,
    "changes": np.diff,
    "peak": lambda curves: curves.max(axis=-1, keepdims=True),
    "peak time": lambda curves: curves.argmax(axis=-1, keepdims=True),
    "total": lambda curves: curves.sum(axis=-1, keepdims=True),
    "roughness": lambda curves: np.abs(np.diff(curves)).sum(axis=-1, keepdims=True),
}

_CELLS_AT_ONCE = 2**21
_MOST_TIMES = 50  # at which the values and the changes are scored
_FALSE_ALARMS = 1e-4  # for each test of a reading, of which there are a dozen
_LEAST_DISTANCE = 0.08  # Kolmogorov's; however many runs show a smaller one, it would change no decision
_LEAST_SHORTFALL = 0.07  # of the coverage, likewise
_LEAST_MISSED_CORRELATION = 0.15  # likewise
_COVERAGE = 0.9


@attrs.frozen(eq=False, repr=False, kw_only=True)
class CurveCheck(Portable, Result):
    """How like real runs an emulator's curves are. Print it for a report.

    Each score is a mapping with an entry for each *reading* of a curve: "values" and "changes" (averaged over the
    times), "peak", "peak time" (in positions), "total" and "roughness" (the sum of the changes' sizes).

    Attributes:
        output: The output's name.
        crps: The mean continuous ranked probability score. Lower is better.
        skill_constant: 1 − CRPS / CRPS of the runs' own overall distribution, which ignores the inputs.
        coverage: The share of the runs inside their central 90 % interval.
        pit: Each run's predicted probability of a smaller reading; uniform under a right model.
        missed_lag: Empty, unless values that lie some times apart depend on each other otherwise than in the runs.
            It then has that lag, where the fault is greatest, and the correlations in the runs and in the samples.
        findings: On what looks wrong. Empty if nothing does.
        notes: On the check itself.
    """

    output: str
    crps: Mapping[str, float]
    skill_constant: Mapping[str, float]
    pit: Mapping[str, Array]
    notes: tuple[Diagnostic, ...] = ()
    missed_lag: tuple[float, ...] = ()

    @property
    def coverage(self) -> dict[str, float]:
        return {name: float(np.mean(np.abs(pit - 0.5) <= _COVERAGE / 2)) for name, pit in self.pit.items()}

    @property
    def findings(self) -> tuple[Diagnostic, ...]:
        faults = [f"{name} ({fault})" for name, pit in self.pit.items() if (fault := _fault(pit, self.coverage[name]))]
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


def compared(output: str, real: Array, sample: Callable[[Array], Array], size: int, weights: Array) -> CurveCheck:
    """Real curves beside the `size` curves that `sample` gives for each of some rows."""
    rng, blocks = np.random.default_rng(0), 1 + size * real.size // _CELLS_AT_ONCE
    read, correlations = [], []
    for rows in np.array_split(np.arange(len(real)), min(blocks, len(real))):
        curves = sample(rows)
        read.append(_read(curves))
        correlations.append(_autocorrelations(real[rows], curves))
    crps, skill, pit = {}, {}, {}
    for name, values in _read(real).items():
        sampled = np.concatenate([block[name] for block in read], axis=1)
        scores = np.abs(sampled - values).mean(axis=0) - mean_gap(sampled) / 2
        crps[name] = float(np.average(scores.mean(axis=-1), weights=weights))
        constant = mean_gap(values).mean() / 2
        skill[name] = 1 - crps[name] / constant if constant > 0 else np.nan
        # One time of each run, so that they are independent.
        runs, times = np.arange(len(real)), rng.integers(values.shape[1], size=len(real))
        gaps = sampled[:, runs, times] - values[runs, times]
        pit[name] = (np.sum(gaps < 0, axis=0) + rng.random(len(real)) * (1 + np.sum(gaps == 0, axis=0))) / (size + 1)
    missed_lag = _missed_lag(*np.concatenate(correlations, axis=1))
    return CurveCheck(output=output, crps=crps, skill_constant=skill, pit=pit, missed_lag=missed_lag)


def _autocorrelations(real: Array, sampled: Array) -> Array:
    """Shape (2, runs, lags from 1): those of each run about what is usual at its point, and the mean of its samples'.

    A run and its samples are treated alike, so the two have the same mean under a right model.
    """
    together, n_times = np.concatenate([real[None], sampled]), real.shape[1]
    deviations = together - together.mean(axis=0)
    standard = deviations / np.where(np.ptp(together, axis=0) > 0, deviations.std(axis=0), 1)
    standard -= standard.mean(axis=-1, keepdims=True)  # a miss of the whole level is for the values to show
    products = np.fft.irfft(np.abs(np.fft.rfft(standard, 2 * n_times)) ** 2)[..., : 1 + n_times // 2]
    correlations = products[..., 1:] / (products[..., :1] + TINY)
    return np.array([correlations[0], correlations[1:].mean(axis=0)])


def _missed_lag(real: Array, sampled: Array) -> tuple[float, ...]:
    """See `CurveCheck.missed_lag`. The arrays have a row for each run and a column for each lag."""
    if len(real) < 2:
        return ()
    gaps, errors = np.abs(np.mean(real - sampled, axis=0)), stats.sem(real - sampled)
    is_clear = gaps > stats.t.isf(_FALSE_ALARMS / 2 / len(gaps), len(real) - 1) * errors
    at = int(np.argmax(gaps * is_clear))
    if not is_clear[at] or gaps[at] < _LEAST_MISSED_CORRELATION:
        return ()
    return at + 1.0, float(real[:, at].mean()), float(sampled[:, at].mean())


def _read(curves: Array) -> dict[str, Array]:
    read = {name: reading(curves) for name, reading in READINGS.items()}
    return {name: own[..., thinned(own.shape[-1], _MOST_TIMES)] for name, own in read.items()}


def mean_gap(values: Array) -> Array:
    """E|Y − Y′| along the first axis, without the bias of a small sample."""
    count = len(values)
    return np.tensordot(2.0 * np.arange(count) + 1 - count, np.sort(values, axis=0), 1) / max(
        count * (count - 1) / 2, 1
    )


def _fault(pit: Array, coverage: float) -> str | None:
    test = stats.kstest(pit, "uniform")
    is_narrow = stats.binom.cdf(round(coverage * len(pit)), len(pit), _COVERAGE) < _FALSE_ALARMS
    if is_narrow and coverage < _COVERAGE - _LEAST_SHORTFALL:
        return f"90% intervals cover {coverage:.0%}"
    if test.pvalue >= _FALSE_ALARMS or test.statistic < _LEAST_DISTANCE:
        return None
    above = np.mean(pit > 0.5)
    if abs(above - 0.5) < test.statistic / 2:
        return f"the middle half holds {np.mean(np.abs(pit - 0.5) < 0.25):.0%} of the runs"
    return f"{max(above, 1 - above):.0%} of the runs lie {'above' if above > 0.5 else 'below'} the median"
