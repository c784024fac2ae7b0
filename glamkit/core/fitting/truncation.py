"""Sets of terms that some data admit. A category joins a set with all of its contrasts, or with none."""

import numpy as np

from glamkit.core.expansions.terms import block_sizes, bounded_terms, q_norms, with_every_contrast
from glamkit.core.fitting.data import Data, contrast_counts, count_sites, degree_caps
from glamkit.core.support.arrays import Array
from glamkit.core.support.limits import MAX_TERMS


def hyperbolic_set(data: Data, degree: int, q: float, most: int) -> Array | None:
    """The hyperbolic terms by rising norm; None if there are more than `most`."""
    degrees, counts = bounded_terms(degree_caps(data), degree, q, most), contrast_counts(data)
    if degrees is None or block_sizes(degrees, counts).sum() > most:
        return None
    return with_every_contrast(degrees, counts)


def lowest_terms(data: Data, count: int, q: float) -> Array:
    """Up to `count` terms of lowest q-norm, and as many again for the further contrasts of categories."""
    degrees, counts = _lowest_degrees(data, count, q), contrast_counts(data)
    further = block_sizes(degrees, counts) - 1
    return with_every_contrast(degrees[(further == 0) | (np.cumsum(further) <= count)], counts)


def admitted_terms(data: Data, degrees: Array) -> Array:
    """The terms of those degrees that the data admit. A product of categories needs a site for each of its terms."""
    counts = contrast_counts(data)
    degrees = degrees[(degrees <= degree_caps(data)).all(axis=1) & (degrees.sum(axis=1) <= data.max_degree)]
    return with_every_contrast(degrees[block_sizes(degrees, counts) <= min(count_sites(data), MAX_TERMS)], counts)


def _lowest_degrees(data: Data, count: int, q: float) -> Array:
    """Ties stay together, so the order of the inputs does not matter."""
    terms, caps = data.terms(0), degree_caps(data)
    for degree in range(1, min(data.max_degree, int(caps.sum())) + 1):
        wider = bounded_terms(caps, degree, q, 6 * count + len(caps))
        if wider is None:
            break
        terms = wider
        if len(terms) > count:
            norms = q_norms(terms, q)
            return terms[norms < norms[count]]
    return terms
