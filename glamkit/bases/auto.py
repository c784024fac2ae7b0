"""The basis that serves every marginal."""

import attrs
import numpy as np

from glamkit.bases.askey import classical_polynomials
from glamkit.bases.stieltjes import Measure
from glamkit.core.arrays import Array
from glamkit.core.contracts import Basis
from glamkit.core.limits import MAX_DEGREE
from glamkit.core.marginal import DiscreteMarginal, Marginal
from glamkit.core.polynomials import Polynomials
from glamkit.core.settings import between

_SKEWED = 1.0  # beyond this skewness, or
_HEAVY = 6.0  # this kurtosis, a few far runs would decide every polynomial of high degree


@attrs.frozen(kw_only=True)
class AutoBasis(Basis):
    """Classical polynomials where they exist and Stieltjes' elsewhere, in asinh of a heavy-tailed input.

    Attributes:
        degree: The highest degree that a selector can use.
        warp_samples: Whether an undeclared input that is skewed, or has far outliers, is also
            mapped through the asinh that makes it most nearly normal.
    """

    degree: int = attrs.field(default=30, validator=between(1, MAX_DEGREE, whole=True))
    warp_samples: bool = True

    def polynomials(self, marginal: Marginal) -> Polynomials:
        classical = classical_polynomials(marginal, self.degree)
        if classical is not None:
            return classical
        measure = Measure.of(marginal)
        if not measure.has_moments(self.degree):
            return measure.polynomials(self.degree, width=1.0)
        if self.warp_samples and isinstance(marginal, DiscreteMarginal) and marginal.is_sample:
            centre, width = _best_warp(measure)
            return measure.polynomials(self.degree, centre=centre, width=width)
        return measure.polynomials(self.degree)


def _best_warp(measure: Measure) -> tuple[float, float | None]:
    """The centre and width of the gentlest asinh that brings skewness and kurtosis within bounds."""
    nodes, weights = measure.nodes, measure.weights
    if len(nodes) < 6 or _excess(nodes, weights) <= 1:
        return 0.0, None
    best = (np.inf, 0.0, 1.0)
    # Centred on an end, asinh acts as a shifted logarithm; on the median, it draws in both tails.
    for width in 4.0 ** -np.arange(0, 12.0, 0.5):
        for centre in (nodes[0], nodes[-1], 0.0):
            best = min(best, (_excess(np.arcsinh((nodes - centre) / width), weights), centre, width))
        if best[0] < 0.5:
            break
    return best[1:]


def _excess(values: Array, weights: Array) -> float:
    """Skewness or kurtosis as a share of its bound, whichever is the greater."""
    centred = values - weights @ values
    squared = centred * centred
    variance = weights @ squared
    skewness, kurtosis = (
        weights @ (squared * centred) / variance**1.5,
        weights @ (squared * squared) / variance**2,
    )
    return round(float(max(abs(skewness) / _SKEWED, (kurtosis - 3) / (_HEAVY - 3))), 6)
