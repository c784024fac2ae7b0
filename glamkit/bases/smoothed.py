"""The default's polynomials: tame between an undeclared input's values, and logarithmic where one spans decades."""

import attrs
import numpy as np
from scipy import special

from glamkit.bases.auto import AutoBasis
from glamkit.bases.stieltjes import Measure
from glamkit.core.expansions.functions import Polynomials
from glamkit.core.inputs.decades import logarithmic_from
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal, ScipyMarginal
from glamkit.core.support.arrays import Array

_SKEWED = 1.0  # beyond this skewness, or
_HEAVY = 6.0  # this kurtosis, a few far runs would decide every polynomial of high degree
_EVEN_SHARE = 0.2


@attrs.frozen(kw_only=True)
class SmoothedBasis(AutoBasis):
    """The `auto` basis, except for an input that is known by its sample alone, or that spans decades.

    Polynomials of high degree that are orthonormal on a sample swing wildly in its gaps. These
    are orthonormal on the sample with a fifth of its weight spread evenly over its range. A sample
    that is skewed, or has far outliers, is first mapped through an asinh. So is any input that spans decades, declared
    or not, by one that is a logarithm but close to 0.
    """

    def polynomials(self, marginal: Marginal) -> Polynomials:
        is_sample = isinstance(marginal, DiscreteMarginal) and marginal.is_sample and len(marginal.values) > 2
        is_lognormal = getattr(marginal, "name", None) == "lognorm"  # its classical polynomials are in log x
        if not is_lognormal and (width := logarithmic_from(marginal)) is not None:
            measure = _uncentred(marginal)
            if is_sample:
                return smoothed_polynomials(measure, self.degree, 0.0, width)
            return measure.polynomials(self.degree, width=width)
        if not is_sample:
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


def _uncentred(marginal: Marginal) -> Measure:
    """The marginal in its own units. Measured from its median, the lowest decades would be rounded away."""
    law = marginal if marginal.is_discrete else ScipyMarginal(marginal).tabulated()
    nodes, weights = law.quadrature()
    return Measure(nodes, weights, 0.0, 1.0, (False, False), (float(nodes[0]), float(nodes[-1])))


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
