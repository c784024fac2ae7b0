"""Adaptive ordinary least squares."""

import attrs
import numpy as np

from glamkit.core.expansions.expansion import union
from glamkit.core.fitting.contracts import Selection, Selector
from glamkit.core.fitting.data import Data, count_sites, hyperbolic_set
from glamkit.core.support.limits import MAX_CELLS, MAX_DEGREE, affordable_terms
from glamkit.core.support.settings import as_tuple, between, each
from glamkit.selectors.nested import NestedRegressions, regress_on


@attrs.frozen(kw_only=True)
class AOLS(Selector):
    """The hyperbolic truncation, over degrees and q-norms, with the least corrected leave-one-out error.

    Attributes:
        degrees: The candidate degrees.
        q_norms: The candidate q-norms.
        patience: The search stops after this many degrees in a row without a gain.
        by_site: Whether replications are left out together. One at a time, as in the paper,
            is too optimistic about the mean.
    """

    degrees: tuple[int, ...] = attrs.field(
        default=tuple(range(11)), converter=as_tuple, validator=each(between(0, MAX_DEGREE, whole=True))
    )
    q_norms: tuple[float, ...] = attrs.field(
        default=(0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0), converter=as_tuple, validator=each(between(0.1, 1))
    )
    patience: int = attrs.field(default=2, validator=between(1, MAX_DEGREE, whole=True))
    by_site: bool = True

    def select(self, data: Data) -> Selection:
        best, without_gain = None, 0
        for degree in sorted({min(degree, data.max_degree) for degree in self.degrees}):
            regressions = self._regressions(data, degree)
            if regressions is None:
                break
            selection = regressions.best(data.y)
            if best is None or selection.error < best.error * (1 - 1e-9):
                best, without_gain = selection, 0
            elif degree > 1:  # degree 1 adds nothing to a function that is even, which is no reason to stop
                without_gain += 1
            if without_gain == self.patience:
                break
        return best or regress_on(data, data.terms(0))

    def _regressions(self, data: Data, degree: int) -> NestedRegressions | None:
        """The sets of one degree are nested in q, so one factorisation serves them all, in every FGLS round."""
        cache = data.cache.setdefault(AOLS, {})
        if cache.get("weights") is None or not np.array_equal(cache["weights"], data.weights):
            cache.clear()
            cache["weights"] = data.weights
        key = (degree, self.q_norms, self.by_site)
        if key in cache:
            return cache[key]
        most = min(count_sites(data) - self.by_site, len(data.y) - 1, affordable_terms(len(data.y)))
        terms, sizes = data.terms(0), []
        for q in sorted(self.q_norms):
            candidate = hyperbolic_set(data, degree, q, most)
            if candidate is None:
                break
            terms = union(terms, candidate)
            sizes.append(len(terms))
        regressions = NestedRegressions(data, terms, np.unique(sizes), self.by_site) if sizes else None
        if sum(getattr(held, "cells", 0) for held in (regressions, *cache.values())) < MAX_CELLS // 8:
            cache[key] = regressions
        return regressions
