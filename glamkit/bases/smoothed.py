"""Polynomials for an undeclared input that stay tame between its sampled values."""

import attrs
import numpy as np
from scipy import special

from glamkit.bases.auto import AutoBasis
from glamkit.bases.stieltjes import Measure
from glamkit.core.expansions.polynomials import Polynomials
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal
from glamkit.core.support.arrays import Array

_SKEWED = 1.0  # beyond this skewness, or
_HEAVY = 6.0  # this kurtosis, a few far runs would decide every polynomial of high degree
_EVEN_SHARE = 0.2


@attrs.frozen(kw_only=True)
class SmoothedBasis(AutoBasis):
    """The `auto` basis, except for an input that is known by its sample alone.

    Polynomials of high degree that are orthonormal on a sample swing wildly in its gaps. These
    are orthonormal on the sample with a fifth of its weight spread evenly over its range. A sample
    that is skewed, or has far outliers, is first mapped through an asinh.
    """

    def polynomials(self, marginal: Marginal) -> Polynomials:
        if not (isinstance(marginal, DiscreteMarginal) and marginal.is_sample and len(marginal.values) > 2):
            return super().polynomials(marginal)
        measure = Measure.of(marginal)
        centre, width = _best_warp(measure)
        return smoothed_polynomials(measure, self.degree, centre, width)


def smoothed_polynomials(measure: Measure, degree: int, centre: float, width: float | None) -> Polynomials:
    """As `Measure.polynomials`, with a share of the weight spread evenly over the warped range."""
    levels, weights = special.roots_sh_legendre(degree + 1)
    low, high = measure.nodes[[0, -1]]
    if width is None:
        even = low + (high - low) * levels
    else:
        low, high = np.arcsinh((np.array([low, high]) - centre) / width)
        even = centre + width * np.sinh(low + (high - low) * levels)
    blended = attrs.evolve(
        measure,
        nodes=np.append(measure.nodes, even),
        weights=np.append((1 - _EVEN_SHARE) * measure.weights, _EVEN_SHARE * weights),
    )
    return blended.polynomials(degree, centre=centre, width=width)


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
