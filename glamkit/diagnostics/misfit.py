"""Tests of the normal scores z = Φ⁻¹(PIT), which are standard normal under a right model.

A misfit counts only if it is both significant and large enough to matter: every emulator is a little
wrong, and enough runs would show it. Replications share the emulator's error at their site, so the
site is the unit of evidence.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from glamkit.core.fitting.runs import site_labels
from glamkit.core.support.arrays import Array

_LEVEL = 0.002  # of each kind of test, so that all together raise about 1 % false alarms
_FEWEST_SITES = 10
_MOST_Z = 3.5  # one wild run must not decide a test
_FAR_TAIL = 0.005
_MEAN_DISTANCE = np.sqrt(2 / np.pi)  # E|z|

# The least misfits worth a sentence.
_BIAS = 0.2  # in predicted standard deviations
_WIDTH = 0.15  # relative
_SKEWNESS = 0.4
_KURTOSIS = 0.6
_FAR_RUNS = 3.0  # times as many as expected
_TREND = 0.25  # root mean square along an input, in predicted standard deviations
_SPREAD_TREND = 0.2  # the same, relative


class NormalScores:
    """Weighted normal scores of runs, with a method for each kind of misfit that gives its sentences."""

    def __init__(self, pit: Array, weights: Array, points: Array) -> None:
        self._pit, self._shares, self._points = pit, weights / weights.sum(), points
        sites = site_labels(points)
        self._sites = sites if sites.max() + 1 >= _FEWEST_SITES else np.arange(len(pit))
        self._z = np.clip(special.ndtri(pit), -_MOST_Z, _MOST_Z)
        self._centred = self._z - self._shares @ self._z

    def _exceeds(self, values: Array, variance: float, least: float) -> int:
        """The sign of the mean of `values` if it matters, and else 0. A right model gives mean 0 and this variance."""
        mean = self._shares @ values
        by_site = np.bincount(self._sites, self._shares * (values - mean))
        error = np.sqrt(max(by_site @ by_site, variance * self._shares @ self._shares))
        return int(np.sign(mean)) if abs(mean) > max(least, error * stats.t.isf(_LEVEL / 2, len(by_site) - 1)) else 0

    def _width_error(self) -> int:
        return self._exceeds(np.abs(self._centred) / _MEAN_DISTANCE - 1, np.pi / 2 - 1, _WIDTH)

    def bias(self) -> list[str]:
        sign = self._exceeds(self._z, 1.0, _BIAS)
        if not sign:
            return []
        return [
            f"The predictions are biased, too {'low' if sign > 0 else 'high'}: {self._shares @ (self._pit > 0.5):.0%} "
            "of the runs lie above their predicted median. See that these runs come from the same simulator, in "
            "the same units, as those of the fit; then fit more runs."
        ]

    def width(self) -> list[str]:
        sign = self._width_error()
        if not sign:
            return []
        half, most = (self._shares @ (np.abs(self._pit - 0.5) <= level / 2) for level in (0.5, 0.9))
        held = f"the 50% intervals hold {half:.0%} of the runs, and the 90% intervals {most:.0%}"
        if sign > 0:
            return [f"The intervals are too narrow: {held}. The emulator is overconfident; fit more runs."]
        return [f"The intervals are too wide: {held}. Look for faulty runs that inflate the spread, or fit more runs."]

    def shape(self) -> list[str]:
        """Tails and skew. A bias or a wrong width would show here too, so these are judged without them."""
        if self._centred.std() == 0 or np.mean(np.abs(self._z) == _MOST_Z) > 0.1:
            return []
        z = self._centred / np.sqrt(self._shares @ self._centred**2)
        advice = "Fit more runs, or try the default fit or another family."
        skew = self._exceeds(z**3 - 3 * z, 6.0, _SKEWNESS)
        if skew:
            side = "right (high values)" if skew > 0 else "left (low values)"
            return [f"The skew is wrong: the runs have a longer tail than predicted on the {side}. {advice}"]
        peaked = self._exceeds(z**4 - 6 * z**2 + 3, 24.0, _KURTOSIS)
        if peaked:
            return [f"The predicted tails are too {'light' if peaked > 0 else 'heavy'} for the bulk. {advice}"]
        return []

    def far_tails(self) -> list[str]:
        """Too many runs beyond the far quantiles, unless a bias or a wrong width explains them."""
        if self._width_error() or self.bias():
            return []
        findings = []
        effective = 1 / (self._shares @ self._shares)
        for side, beyond in (("lower", self._pit < _FAR_TAIL), ("upper", self._pit > 1 - _FAR_TAIL)):
            share = self._shares @ beyond
            if share < _FAR_RUNS * _FAR_TAIL:
                continue
            # Far runs at one site count as one event.
            together = beyond.sum() / len(np.unique(self._sites[beyond]))
            events, trials = round(share * effective / together), round(effective / together)
            if stats.binom.sf(events - 1, trials, _FAR_TAIL) < _LEVEL / 2:
                findings.append(
                    f"The {side} tail is too light: {share:.1%} of the runs lie where {_FAR_TAIL:.1%} should. "
                    "Small probabilities on that side will be too small. Look for faulty runs, or fit more runs."
                )
        return findings

    def structure(self, names: Sequence[str]) -> list[str]:
        """Inputs along which the mean of z, or else its spread, still changes."""
        distance = np.abs(self._centred)
        if not distance.any():
            return []
        in_mean = self._trending(self._z, _TREND)
        in_spread = self._trending(distance / (self._shares @ distance), _SPREAD_TREND)
        findings = []
        for what, columns in (("centre", in_mean), ("spread", [j for j in in_spread if j not in in_mean])):
            if columns:
                findings.append(
                    f"Structure is left along {', '.join(names[j] for j in columns)}: the error in the predicted "
                    f"{what} changes with it. Fit more runs, allow higher degrees, or transform that input."
                )
        return findings

    def _trending(self, values: Array, least: float) -> list[int]:
        """The inputs, worst first, for which an analysis of variance of the sites' means finds a trend."""
        shares = np.bincount(self._sites, self._shares)
        means = np.bincount(self._sites, self._shares * values) / shares - self._shares @ values
        sites = self._points[np.unique(self._sites, return_index=True)[1]]
        effective = 1 / (shares @ shares)
        most_bins = int(np.clip(np.sqrt(effective) / 2, 2, 12))
        sizes = {}
        for column, x in enumerate(sites.T):
            bins = np.unique(((stats.rankdata(x) - 0.5) * most_bins / len(x)).astype(int), return_inverse=True)[1]
            between_df, within_df = bins.max(), effective - bins.max() - 1
            if between_df == 0 or within_df < 3:
                continue
            totals = np.bincount(bins, shares)
            bin_means = np.bincount(bins, shares * means) / totals
            between, within = totals @ bin_means**2, shares @ (means - bin_means[bins]) ** 2
            by_chance = within * between_df / within_df
            significant = between > by_chance * stats.f.isf(_LEVEL / len(sites.T), between_df, within_df)
            if significant and between - by_chance > least**2:
                sizes[column] = between - by_chance
        return sorted(sizes, key=lambda column: -sizes[column])
