"""The residual checks: whether runs agree with their predictions, overall, in the tails and in every region.

A run's PIT is its predicted chance of a smaller output, and its normal score z = Φ⁻¹(PIT) is standard normal under a
right model. A misfit counts only if it is both significant and large enough to matter: every emulator is a little
wrong, and enough runs would show it. Replications share the emulator's error at their site, so the site is the unit of
evidence. A fit and a check make the same tests, and differ in their `Tolerance`.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import spatial, special, stats

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observed import roughly
from glamkit.core.fitting.groups import independent_rows
from glamkit.core.fitting.intervals import drawn_levels, levels_of_runs
from glamkit.core.fitting.runs import Runs, select, site_labels
from glamkit.core.inputs.categorical import Categorical, decode
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import Diagnostic

FEWEST_RUNS = 10  # for any test
TIE_SEED = 0x7C3A9E51D2B4  # not a seed that users choose, or ties would be broken by the very noise of their runs
_FEWEST_SITES = 10  # with fewer, the runs are the units of evidence
_MOST_Z = 3.5  # one wild run must not decide a test
_MEAN_DISTANCE = np.sqrt(2 / np.pi)  # E|z|
_TAILS = (1e-2, 5e-3, 1e-3, 1e-4, 1e-5)
_FEWEST_FAR = 4  # fewer are outliers, which have a warning of their own
_SLACK = 0.25  # in widths; beside a law's sharp end, a run that misses by a hair would have no chance at all
_MOST_RUNS = 20_000  # that are looked at for a region, or for the variance
_FEWEST_IN_REGION = 16
_CENTRES = 100  # of round regions
_MOST_AXES = 20  # beyond so many inputs, every run is about as far from every other
_LOG_RATIO_ERROR = 1.0  # of log mean |z| for one run, with room for its skew
_MOST_SD_RATIO = 1.15  # either way, between the predicted standard deviation over all the runs and their own
_PLAIN_SD_RATIO = 1.5  # so far above the runs' own, it needs no test: a few wild laws would excuse themselves
_SPREAD_ALARM = 1e-3  # the chance of a false one
_NO_NOISE = 1e-5  # of the outputs' range; the spread is then numerical


@attrs.frozen(kw_only=True)
class Tolerance:
    """The least misfits that are worth a sentence. An infinite one turns its test off.

    Attributes:
        false_alarm: The chance of a false finding, in each kind of test.
        bias, local_bias: In predicted standard deviations, over all runs and in a region.
        narrow, wide, local_narrow, local_wide: Ratios between the runs' scatter and the predicted one.
        far_runs: How many times as many runs lie in a tail as should.
        far_alarm: The chance of a false finding at each level of a tail.
        parts: Into how many parts the regions divide the runs.
    """

    false_alarm: float
    bias: float
    narrow: float
    wide: float
    skewness: float
    kurtosis: float
    far_runs: float
    far_alarm: float
    parts: tuple[int, ...]
    local_bias: float
    local_narrow: float
    local_wide: float


# All tests together raise about 1 % false alarms.
OF_A_CHECK = Tolerance(
    false_alarm=2e-3,
    bias=0.2,
    narrow=1.15,
    wide=1 / 0.85,
    skewness=0.4,
    kurtosis=0.6,
    far_runs=3.0,
    far_alarm=5e-4,
    parts=(3, 8),
    local_bias=0.35,
    local_narrow=1.3,
    local_wide=1.4,
)
# A fit warns unasked, and so only of what is gross. Too wide a law does less harm than too narrow a one.
OF_A_FIT = Tolerance(
    false_alarm=1e-5,
    bias=np.inf,
    narrow=1.25,
    wide=np.inf,
    skewness=np.inf,
    kurtosis=np.inf,
    far_runs=4.0,
    far_alarm=1e-6,
    parts=(8, 24),
    local_bias=0.8,
    local_narrow=2.0,
    local_wide=6.0,
)


def misfits_of_fit(law: Distribution, widths: Array, runs: Runs, *, is_held_out: bool) -> list[Diagnostic]:
    """What a fit warns of. Laws that have seen their runs flatter it, and can show only the grossest faults.

    `widths` are those of the fit's own laws. A held-out one shrinks as its run's residual grows.
    """
    if np.median(widths) < _NO_NOISE * np.ptp(runs.y):
        return []
    pit = drawn_levels(law, runs.y, runs.censored, np.random.default_rng(TIE_SEED))
    slack = _SLACK * np.maximum(widths, np.median(widths))
    below = levels_of_runs(law, runs.y + slack, runs.censored)[1]
    above = 1 - levels_of_runs(law, runs.y - slack, runs.censored)[0]
    tested = independent_rows(runs.groups, runs.X, pit)
    found = misfits(select(runs, tested), pit[tested], widths[tested], OF_A_FIT, (below[tested], above[tested]))
    return found or (missed_spread(law[tested], select(runs, tested)) if is_held_out else [])


def misfits(
    runs: Runs, pit: Array, widths: Array, tolerance: Tolerance, tails: tuple[Array, Array] | None = None
) -> list[Diagnostic]:
    """For runs that share no group's noise. `tails` are their chances of lying so far below and above."""
    if len(pit) < FEWEST_RUNS:
        return []
    residuals = _Residuals(runs, pit, tolerance)
    overall = [*residuals.bias(), *residuals.width()]
    # A bias or a wrong width would show in the tails too.
    in_tails = [] if overall else residuals.far_tails(*(tails or (pit, 1 - pit)))
    return [*overall, *residuals.worst_region(widths), *(in_tails or residuals.shape())]


def missed_spread(law: Distribution, runs: Runs) -> list[Diagnostic]:
    """Whether the laws together spread unlike all the runs. A far tail can cause that, and no PIT shows it."""
    if runs.censored is not None and runs.censored.any():
        return []
    some = _some_of(len(runs.y))
    law, runs = roughly(law[some]), select(runs, some)
    centre = np.average(runs.y, weights=runs.weights)
    with np.errstate(all="ignore"):
        seen, expected = (runs.y - centre) ** 2, law.expect(lambda y: (y - centre) ** 2)
        ratio = np.sqrt(runs.weights @ expected / (runs.weights @ seen))
        gaps = runs.weights * (expected - seen) / (runs.weights @ seen)
        error = np.sqrt(max(np.sum(np.bincount(_sites(runs), gaps) ** 2), np.sum(gaps**2 / runs.weights)))
    is_beyond_chance = abs(gaps.sum()) > -special.ndtri(_SPREAD_ALARM) * error
    if not (ratio > _PLAIN_SD_RATIO or (is_beyond_chance and not 1 / _MOST_SD_RATIO < ratio < _MOST_SD_RATIO)):
        return []
    finding = (
        f"The emulator misses the spread of the runs: over them all, its standard deviation is {ratio:.3g} "
        "times theirs."
    )
    advice = "Do not trust its means and variances; quantiles and probabilities suffer less."
    return [Diagnostic("missed-spread", finding, advice)]


class _Residuals:
    """Weighted normal scores of runs, with a method for each kind of misfit."""

    def __init__(self, runs: Runs, pit: Array, tolerance: Tolerance) -> None:
        self._runs, self._pit, self._tolerance = runs, pit, tolerance
        self._shares, self._sites = runs.weights / runs.weights.sum(), _sites(runs)
        self._z = np.clip(special.ndtri(pit), -_MOST_Z, _MOST_Z)
        self._centred = self._z - self._shares @ self._z

    def bias(self) -> list[Diagnostic]:
        sign = self._exceeds(self._z, 1.0, -self._tolerance.bias, self._tolerance.bias)
        if not sign:
            return []
        finding = (
            f"The predictions are biased, too {'low' if sign > 0 else 'high'}: {self._shares @ (self._pit > 0.5):.0%} "
            "of the runs lie above their predicted median."
        )
        advice = (
            "See that these runs come from the same simulator, in the same units, as those of the fit; "
            "then fit more runs."
        )
        return [Diagnostic("bias", finding, advice)]

    def width(self) -> list[Diagnostic]:
        excess = np.abs(self._centred) / _MEAN_DISTANCE - 1
        sign = self._exceeds(excess, np.pi / 2 - 1, 1 / self._tolerance.wide - 1, self._tolerance.narrow - 1)
        if not sign:
            return []
        half, most = (self._shares @ (np.abs(self._pit - 0.5) <= level / 2) for level in (0.5, 0.9))
        held = f"the 50% intervals cover {half:.0%} of the runs, and the 90% intervals {most:.0%}"
        if sign > 0:
            advice = "The emulator is overconfident; fit more runs."
            return [Diagnostic("too-narrow", f"The intervals are too narrow: {held}.", advice)]
        advice = "Look for faulty runs that inflate the spread, or fit more runs."
        return [Diagnostic("too-wide", f"The intervals are too wide: {held}.", advice)]

    def shape(self) -> list[Diagnostic]:
        """Tails and skew, judged without any bias or wrong width."""
        if self._centred.std() == 0 or np.mean(np.abs(self._z) == _MOST_Z) > 0.1:
            return []
        z = self._centred / np.sqrt(self._shares @ self._centred**2)
        skewness, kurtosis = self._tolerance.skewness, self._tolerance.kurtosis
        if skew := self._exceeds(z**3 - 3 * z, 6.0, -skewness, skewness):
            side = "right (high values)" if skew > 0 else "left (low values)"
            finding = f"The skew is wrong: the runs have a longer tail than predicted on the {side}."
        elif peaked := self._exceeds(z**4 - 6 * z**2 + 3, 24.0, -kurtosis, kurtosis):
            finding = f"The predicted tails are too {'light' if peaked > 0 else 'heavy'} for the bulk."
        else:
            return []
        return [Diagnostic("wrong-shape", finding, "Fit more runs, or try the default fit or another family.")]

    def far_tails(self, below: Array, above: Array) -> list[Diagnostic]:
        """A finding for each tail that holds far too many runs."""
        found = []
        for side, chances in (("lower", below), ("upper", above)):
            level = next((level for level in _TAILS if self._are_too_many(chances < level, level)), None)
            if level is not None:
                finding = (
                    f"The {side} tail is too light: {100 * self._shares @ (chances < level):.2g}% of the runs lie "
                    f"where {100 * level:g}% should."
                )
                advice = (
                    "Small probabilities on that side will be too small, and the mean may be off. "
                    "Look for faulty runs, or fit more runs."
                )
                found.append(Diagnostic("missed-tail", finding, advice, self._runs.rows[chances < level]))
        return found

    def worst_region(self, widths: Array) -> list[Diagnostic]:
        """That in which the runs are most plainly off centre, or more or less spread, than they are elsewhere."""
        some, tolerance = _some_of(len(widths)), self._tolerance
        runs, z, sites = select(self._runs, some), self._centred[some], self._sites[some]
        distance = np.abs(z) / (self._shares @ np.abs(self._centred) + TINY)
        tables = list(_regions(runs.X, widths[some], tolerance.parts))
        if not tables or not z.any():
            return []
        least_evidence = -special.ndtri(tolerance.false_alarm / sum(map(len, tables)))
        worst, words, rows = least_evidence, "", np.empty(0, int)
        bias_error, ratio_error = _together(z, sites), _LOG_RATIO_ERROR * _together(distance - 1, sites)
        for regions in tables:
            weights = runs.weights[regions] / runs.weights[regions].sum(axis=1, keepdims=True)
            root_count = np.sum(weights**2, axis=1) ** -0.5
            bias, log_ratio = (
                np.sum(weights * z[regions], axis=1),
                np.log(np.sum(weights * distance[regions], 1) + TINY),
            )
            for what, size, least, error in (
                ("lie above their predictions", bias, tolerance.local_bias, bias_error),
                ("lie below their predictions", -bias, tolerance.local_bias, bias_error),
                ("spread more than predicted", log_ratio, np.log(tolerance.local_narrow), ratio_error),
                ("spread less than predicted", -log_ratio, np.log(tolerance.local_wide), ratio_error),
            ):
                evidence = np.where(size > least, size * root_count / error, 0)
                if evidence.max() > worst:
                    worst, words, rows = evidence.max(), what, regions[evidence.argmax()]
        if not words:
            return []
        finding = f"The emulator misses the runs in a region: {len(rows)} runs {_where(runs, rows)} {words}."
        advice = "Do not trust it there. More runs there may help, or a transform of that input."
        return [Diagnostic("local-misfit", finding, advice, np.sort(runs.rows[rows]))]

    def _exceeds(self, values: Array, variance: float, least: float, greatest: float) -> int:
        """The sign of the mean of `values` if it is beyond these ends and beyond chance, and else 0.

        A right model gives them the mean 0 and this variance.
        """
        mean = self._shares @ values
        by_site = np.bincount(self._sites, self._shares * (values - mean))
        error = np.sqrt(max(by_site @ by_site, variance * self._shares @ self._shares))
        is_significant = abs(mean) > error * stats.t.isf(self._tolerance.false_alarm / 2, len(by_site) - 1)
        return int(np.sign(mean)) if is_significant and not least <= mean <= greatest else 0

    def _are_too_many(self, is_beyond: Array, level: float) -> bool:
        share = self._shares @ is_beyond
        if share < self._tolerance.far_runs * level or is_beyond.sum() < _FEWEST_FAR:
            return False
        # Far runs at one site count as one event.
        trials = len(np.unique(self._sites[is_beyond])) / is_beyond.sum() / (self._shares @ self._shares)
        chance = stats.binom.sf(round(share * trials) - 1, round(trials), level)
        return bool(chance < self._tolerance.far_alarm)


def _sites(runs: Runs) -> Array:
    sites = site_labels(runs.X)
    return sites if sites.max() + 1 >= _FEWEST_SITES else np.arange(len(sites))


def _some_of(count: int) -> Array:
    return np.arange(0, count, 1 + count // _MOST_RUNS)


def _together(values: Array, sites: Array) -> float:
    """By what factor the standard error of a mean of centred values grows, since those of a site go together."""
    return max(float(np.sqrt(np.sum(np.bincount(sites, values) ** 2) / (values @ values + TINY))), 1.0)


def _regions(points: Array, widths: Array, parts: tuple[int, ...]) -> Iterator[Array]:
    """Tables whose rows list the runs of a region: slices along each input and the predicted width, and balls."""
    varying, n = points[:, np.ptp(points, axis=0) > 0], len(points)
    columns, ranks = np.column_stack([varying, widths]).T, stats.rankdata(varying, axis=0)
    orders = np.argsort(columns, axis=1, kind="stable")
    for size in {max(n // count, _FEWEST_IN_REGION) for count in parts if n >= 2 * _FEWEST_IN_REGION}:
        for order, column in zip(orders, columns, strict=True):
            # Runs that tie along an axis may stand in order of y, so a slice must not cut through them.
            starts = np.linspace(0, n - size, 2 * n // size).astype(int)
            firsts = np.searchsorted(column[order], column[order[starts]])
            ends = np.searchsorted(column[order], column[order[starts + size - 1]], side="right")
            for length in np.unique(ends - firsts):
                yield order[np.unique(firsts[ends - firsts == length])[:, None] + np.arange(length)]
        if 1 < varying.shape[1] <= _MOST_AXES and len(np.unique(ranks, axis=0)) == n:
            yield spatial.KDTree(ranks).query(ranks[:: 1 + n // _CENTRES], k=size)[1]


def _where(runs: Runs, rows: Array) -> str:
    """The inputs that set these runs apart from the others."""
    inside = runs.X[rows]
    shares = np.mean((inside.min(axis=0) <= runs.X) & (inside.max(axis=0) >= runs.X), axis=0)
    narrowest = [j for j in np.argsort(shares)[:2] if shares[j] <= max(shares.min(), 0.5)]
    return "with " + " and ".join(_values_of(runs, j, inside[:, j]) for j in narrowest)


def _values_of(runs: Runs, column: int, x: Array) -> str:
    name, marginal = runs.inputs.names[column], runs.inputs.marginals[column]
    if isinstance(marginal, Categorical):
        return f"{name} = {' or '.join(map(repr, decode(marginal, np.unique(x)).tolist()))}"
    return f"{name} from {x.min():.3g} to {x.max():.3g}" if np.ptp(x) else f"{name} = {x[0]:.3g}"
