"""A start for the mixture, from several runs of EM on normal components."""

from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import special

from glamkit.core import Data, Expansion, Initializer, Selector
from glamkit.families import NormalFamily
from glamkit.initializers import RobustFGLS
from glamkit_mixture.layout import LEFT, RIGHT, SCALE, Array
from glamkit_mixture.normal_em import NormalMixture, Terms
from glamkit_mixture.splits import fresh_splits, refined, swapped

_SHORT_STEPS, _LONG_STEPS = 12, 30
_FINALISTS = 2
_SWAP_ROUNDS = 3
_FEW = 4


@attrs.frozen
class MixtureStart(Initializer):
    """The best normal mixture by BIC, among several starts for each number of components.

    The family's remaining components start as exact copies of the first.
    """

    def initialize(self, data: Data, family: Any, selector: Selector) -> Sequence[Expansion]:
        search = _Search(data, selector, family.max_scale_ratio)
        found = [search.single]
        while len(found) < family.components:
            found.append(search.one_more(found[-1]))
        return _expansions(data, family, min(found, key=lambda mixture: mixture.bic), search.smooth_terms)


class _Search:
    """The search over starts, on terms in the inputs that move the output's mean or variance."""

    def __init__(self, data: Data, selector: Selector, max_ratio: float) -> None:
        self._data, self._selector, self._max_ratio = data, selector, max_ratio
        mean, log_sd = RobustFGLS().initialize(data, NormalFamily(), selector)
        self.single = NormalMixture(data, np.ones((1, len(data.y))), Terms([mean.terms], log_sd.terms, []), max_ratio)
        self.single.means[0], self.single.log_sd = data.values(mean), data.values(log_sd)
        self.single.share_runs()
        self.single.improve(_LONG_STEPS)
        # The farthest runs, too few to be a component, stay out of a trial's first regressions if they are outliers.
        distance = np.abs(self.single.residuals()[0])
        self._trusted = np.where(distance >= np.sort(distance)[-_FEW], self.single.shares[0], 1.0)

        matters = mean.terms.any(axis=0) | log_sd.terms.any(axis=0) | (len(data.input_degrees) <= 3)
        axes = np.eye(len(data.input_degrees), dtype=np.int64)[matters]
        top = int(np.clip(min(10, len(data.y) // 20) // max(len(axes), 1), 1, 4))
        powers = _union(data.terms(0), *(degree * axes for degree in range(1, top + 1)))
        self.smooth_terms = powers[data.admits(powers)]
        self._linear = self.smooth_terms[self.smooth_terms.sum(axis=1) <= 1]
        self._mean_terms = _union(mean.terms, self.smooth_terms)

    def one_more(self, smaller: NormalMixture) -> NormalMixture:
        """The best mixture with one more component."""
        bases = [self._data.matrix(terms) for terms in (self._linear, self.smooth_terms)]
        splits = [*fresh_splits(self._data.y, self.single, len(smaller.shares) + 1, bases), *refined(smaller)]
        best = self._best_of(splits, _FINALISTS)
        for _ in range(_SWAP_ROUNDS):
            swaps = list(swapped(best, bases[0].T[1:]))
            if not swaps or not (rival := self._best_of(swaps, 1)).bic < best.bic - 1:
                break
            best = rival
        return best

    def _best_of(self, splits: Iterable[Array], finalists: int) -> NormalMixture:
        """A few steps from every split, then the selector and many steps for the likeliest."""
        trials = sorted(map(self._tried, splits), key=lambda trial: (trial.bic, -trial.log_likelihood))
        # Several splits often reach one solution, which need not be finished twice.
        distinct = [t for i, t in enumerate(trials) if i == 0 or trials[i - 1].log_likelihood - t.log_likelihood > 1]
        return min(map(self._finished, distinct[:finalists]), key=lambda mixture: mixture.bic)

    def _tried(self, shares: Array) -> NormalMixture:
        shares = shares[np.argsort(-shares @ self._data.weights, kind="stable")] * self._trusted
        # A rare component cannot afford spare terms.
        means = [
            self._mean_terms if n > 8 * len(self._mean_terms) else self.single.terms.means[0] for n in shares.sum(1)
        ]
        terms = Terms(means, self._linear, [self._linear] * (len(shares) - 1))
        return NormalMixture(self._data, shares, terms, self._max_ratio).improve(_SHORT_STEPS)

    def _finished(self, trial: NormalMixture) -> NormalMixture:
        trial.improve(_LONG_STEPS)
        for _ in range(2):
            trial.reselect(self._selector).improve(_LONG_STEPS)
        return trial


def _expansions(data: Data, family: Any, mixture: NormalMixture, smooth_terms: Array) -> list[Expansion]:
    """The family's expansions for a normal mixture. Odds and ratios get further terms, for the estimator to judge."""

    def expansion(values: Any, terms: Array) -> Expansion:
        return data.with_output(np.broadcast_to(values, data.y.shape)).regress(terms)

    one = attrs.evolve(family, components=1)
    standard = one.predictors(one.start(np.zeros(1), np.ones(1)))[:, 0]
    constant, terms, found = data.terms(0), mixture.terms, len(mixture.shares)
    tails = [Expansion(constant, [standard[side]]) for side in (LEFT, RIGHT)]
    first = expansion(mixture.means[0], terms.means[0])
    start = [first, expansion(standard[SCALE] - mixture.log_sd, terms.scale), *tails]
    for j in range(1, found):
        ratio = special.logit((1 + mixture.log_ratios[j] / np.log(family.max_scale_ratio)) / 2)
        # The copies of the first component share its weight.
        odds = expansion(mixture.odds[j] + np.log(1 + family.components - found), terms.odds[j - 1])
        start += [expansion(mixture.means[j], terms.means[j]), Expansion(constant, ratio).on(smooth_terms), *tails]
        start.append(odds.on(_union(odds.terms, smooth_terms)))
    zero = Expansion(constant, [0.0])
    return start + [first, zero, *tails, zero] * (family.components - found)


def _union(*tables: Array) -> Array:
    """The distinct rows. They are sorted, so the constant is first."""
    return np.unique(np.concatenate(tables), axis=0)
