"""Standardised data, as selectors, initializers and estimators see it, and the sets of terms that it admits."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.core.expansions.expansion import (
    Expansion,
    block_sizes,
    bounded_terms,
    hyperbolic_terms,
    q_norms,
    with_every_contrast,
)
from glamkit.core.expansions.functions import Contrasts, Functions, TensorBasis
from glamkit.core.fitting.groups import renumbered
from glamkit.core.fitting.runs import site_labels
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.limits import MAX_DEGREE, MAX_TERMS, check_basis_size

_ENOUGH_SITES = 20_000


@attrs.frozen(eq=False)
class Data:
    """A regression problem on an orthonormal basis. Rows are not in the user's order.

    Attributes:
        y: The output, of shape (n,), in units of about its own spread.
        weights: How many runs each row counts for.
        sites: Labels 0, 1, … that are equal for rows with equal inputs.
        input_degrees: The highest usable degree of each input; 0 for a constant one. A category's functions are
            numbered in the same way, but see `degrees`.
        max_degree: The highest total degree that a selector may use.
        cache: Room for work that depends on the inputs alone. Every `with_output` copy shares it.
        intervals: None, or the (2, n) ends between which each run is known to lie, if some are clipped, rounded or
            censored. `y` is then a plausible value in there. Both ends are y for a run that is seen exactly.
        groups: None, or labels 0, 1, … that are equal for rows that share their noise.
    """

    y: Array = attrs.field(converter=frozen)
    weights: Array = attrs.field(converter=frozen)
    sites: Array
    input_degrees: Array
    max_degree: int
    cache: dict[Any, Any]
    _basis: TensorBasis
    intervals: Array | None = None
    groups: Array | None = None

    def matrix(self, terms: Array) -> Array:
        """Return the (n, P) values of P terms at the runs."""
        check_basis_size(len(self.y), len(terms))
        return at_runs(self, self._basis.matrix(np.asarray(terms)).T).T

    def values(self, expansion: Expansion) -> Array:
        """Return the value of an expansion at each run, of shape (n,)."""
        return at_runs(self, self._basis.matrix(expansion.terms) @ expansion.coefficients)

    def totals(self, values: Array) -> Array:
        """Return the weighted sum over each site's runs. The last axis has runs in `values`, and sites in the sums."""
        weighted = values * self.weights
        if len(self._basis.points) == len(self.y):
            return weighted
        sums = [np.bincount(self.sites, row) for row in weighted.reshape(-1, len(self.y))]
        return np.reshape(sums, (*weighted.shape[:-1], -1))

    def by_site(self) -> "Data":
        """Return the data with one row for each site, which has the site's weighted mean of y and its total weight."""
        sums, weights = self.totals(np.array([self.y, np.ones(len(self.y))]))
        return attrs.evolve(
            self,
            y=sums / weights,
            weights=weights,
            sites=np.arange(len(weights)),
            cache={},
            intervals=None,
            groups=None,
        )

    def subset(self, rows: Array) -> "Data":
        """Return the data of some runs, which are given by a mask or by their positions."""
        points = self._basis.points[self.sites[rows]]
        part = make_data(points, self.y[rows], self.weights[rows], self._basis.functions)
        return attrs.evolve(
            part,
            max_degree=self.max_degree,
            intervals=None if self.intervals is None else self.intervals[:, rows],
            groups=renumbered(self.groups, rows),
        )

    def terms(self, degree: int, q_norm: float = 1.0) -> Array:
        """Return the (P, m) hyperbolic terms of this degree and q-norm that the data admit, the constant first."""
        usable = np.flatnonzero(self.input_degrees)
        dense = hyperbolic_terms(len(usable), min(degree, self.max_degree), q_norm)
        terms = np.zeros((len(dense), len(self.input_degrees)), int)
        terms[:, usable] = dense
        terms = terms[(terms <= _degree_caps(self)).all(axis=1)]
        check_basis_size(1, block_sizes(terms, contrast_counts(self)).sum())
        return with_every_contrast(terms, contrast_counts(self))

    def degrees(self, terms: Array) -> Array:
        """Return the (P, m) degrees of terms: the terms themselves, but any function of a category has degree 1."""
        is_category = [isinstance(own, Contrasts) for own in self._basis.functions]
        return np.where(is_category, terms > 0, terms) if any(is_category) else terms

    def admits(self, terms: Array) -> Array:
        """Return whether each of P terms respects `input_degrees` and `max_degree`, of shape (P,)."""
        return (terms <= self.input_degrees).all(axis=1) & (self.degrees(terms).sum(axis=1) <= self.max_degree)

    def with_output(self, y: Array, *, weights: Array | None = None, max_degree: int | None = None) -> "Data":
        """Return data with the same inputs and another output, and perhaps other weights or a lower degree."""
        return attrs.evolve(
            self,
            y=y,
            intervals=self.intervals if self.intervals is not None and np.array_equal(y, self.y) else None,
            weights=self.weights if weights is None else weights,
            max_degree=self.max_degree if max_degree is None else min(max_degree, self.max_degree),
        )

    def regress(self, terms: Array) -> Expansion:
        """Return the weighted least-squares expansion of y on these terms, of least norm if they are collinear."""
        sites = self.by_site()
        return Expansion(terms, least_squares(sites.matrix(terms), sites.y, sites.weights))


def make_data(points: Array, y: Array, weights: Array, functions: Sequence[Functions]) -> Data:
    """Data for these runs. An input with L levels admits degrees below L."""
    degrees = [_usable_degree(own, x) for own, x in zip(functions, points.T, strict=True)]
    # Sites are numbered as they first appear, so that without replications each run is its own site.
    _, first, labels = np.unique(site_labels(points), return_index=True, return_inverse=True)
    basis = TensorBasis(functions, points[np.sort(first)])
    return Data(y, weights, first.argsort().argsort()[labels], np.array(degrees), MAX_DEGREE, {}, basis)


def _usable_degree(functions: Functions, x: Array) -> int:
    highest = min(functions.degree, len(np.unique(x)) - 1)
    # Which of a category's contrasts the runs determine depends on the levels that they lack.
    return functions.degree if highest and isinstance(functions, Contrasts) else highest


def on_inputs(data: Data, points: Array, functions: Sequence[Functions]) -> Data:
    """The same runs with other inputs, or other functions of them."""
    remade = make_data(points, data.y, data.weights, functions)
    return attrs.evolve(remade, intervals=data.intervals, groups=data.groups)


def _degree_caps(data: Data) -> Array:
    """The highest degree of each input, as `Data.degrees` counts it."""
    return data.degrees(data.input_degrees[None])[0]


def contrast_counts(data: Data) -> Array:
    """How many functions of degree 1 each input has: one, unless it is a category."""
    return data.input_degrees - _degree_caps(data) + 1


def varies_within_groups(data: Data) -> Array:
    """A flag for each input: whether some group has runs that differ in it."""
    groups = np.asarray(data.groups)
    linear = data.matrix(np.diag(data.input_degrees > 0).astype(int))
    return (linear != linear[np.unique(groups, return_index=True)[1][groups]]).any(axis=0)


def at_runs(data: Data, by_site: Array) -> Array:
    """Values at the sites, along the last axis, repeated for each site's runs."""
    return by_site if by_site.shape[-1] == len(data.y) else by_site.take(data.sites, axis=-1)


def with_moved(data: Data, y: Array) -> Data:
    """The data with other values for its runs. One that leaves its interval counts as exact from then on."""
    if data.intervals is None:
        return attrs.evolve(data, y=y)
    lower, upper = data.intervals
    return attrs.evolve(data, y=y, intervals=np.where((lower <= y) & (y <= upper), data.intervals, y))


def count_sites(data: Data) -> int:
    """The number of distinct inputs."""
    return int(data.sites.max()) + 1


def stride_for(data: Data) -> int:
    """Every how many sites are enough for work that only guides a search."""
    return 1 + count_sites(data) // _ENOUGH_SITES


def least_squares(matrix: Array, y: Array, weights: Array) -> Array:
    """Solve the normal equations of equilibrated columns, with a ridge at rounding level and one refinement."""
    weighted = matrix.T * (weights / weights.max())
    gram = weighted @ matrix
    size = np.sqrt(np.diag(gram)) + 1e-150
    scaled = gram / np.outer(size, size) + 1e-11 * np.eye(len(size))
    coefficients = np.linalg.solve(scaled, weighted @ y / size) / size
    return coefficients + np.linalg.solve(scaled, weighted @ (y - matrix @ coefficients) / size) / size


def hyperbolic_set(data: Data, degree: int, q: float, most: int) -> Array | None:
    """The hyperbolic terms by rising norm; None if there are more than `most`."""
    degrees, counts = bounded_terms(_degree_caps(data), degree, q, most), contrast_counts(data)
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
    degrees = degrees[(degrees <= _degree_caps(data)).all(axis=1) & (degrees.sum(axis=1) <= data.max_degree)]
    return with_every_contrast(degrees[block_sizes(degrees, counts) <= min(count_sites(data), MAX_TERMS)], counts)


def _lowest_degrees(data: Data, count: int, q: float) -> Array:
    """Ties stay together, so the order of the inputs does not matter."""
    terms, caps = data.terms(0), _degree_caps(data)
    for degree in range(1, min(data.max_degree, int(caps.sum())) + 1):
        wider = bounded_terms(caps, degree, q, 6 * count + len(caps))
        if wider is None:
            break
        terms = wider
        if len(terms) > count:
            norms = q_norms(terms, q)
            return terms[norms < norms[count]]
    return terms
