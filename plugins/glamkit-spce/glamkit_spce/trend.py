"""Sparse least-squares fits of the mean and of the spread, from which the search starts."""

from itertools import combinations, islice, product

import attrs
import numpy as np

from glamkit_spce.basis import Basis, matrix
from glamkit_spce.latent import Array
from glamkit_spce.sample import Sample

_MOST_TERMS = 120
_MOST_CELLS = 20_000_000  # candidates × runs
_MOST_PAIRS = 100  # of inputs that are candidates from the start
_FIRST_DEGREES = 4  # an even or a waving mean has little in its lowest degrees
_PATIENCE = 5  # terms that are tried beyond the best fit
_COLLINEAR = 1e-8  # share of a candidate's square below which it adds nothing new
_EXACT = 1e-20  # share of the outputs' squares below which a residual is rounding
_LEAST_SPREAD = 0.2  # of the mean absolute residual, so that no run gets a vast weight
_Q_NORMS = (0.5, 0.75, 1.0)
_FULL_DEGREES = range(1, 6)
_FULL_COST = 2.5  # of a term in a full set; Akaike's 2 would too often let a useless small set in


@attrs.frozen(eq=False)
class Regression:
    """Terms with the constant first, their coefficients, and their sum at the runs."""

    terms: Array
    coefficients: Array
    fitted: Array


def mean_and_spread(basis: Basis, sample: Sample) -> tuple[Regression, Regression]:
    """The mean is selected twice: the second time, runs count for less where the first residuals were large."""
    distances = np.abs(sample.y - _sparse_fit(basis, sample).fitted)
    spread = _sparse_fit(basis, attrs.evolve(sample, y=distances))
    if len(spread.terms) > 1:
        precisions = np.maximum(spread.fitted / np.average(distances, weights=sample.weights), _LEAST_SPREAD) ** -2
        precisions /= np.average(precisions, weights=sample.weights)
        sample = attrs.evolve(sample, weights=sample.weights * precisions)
    return _filled(basis, sample, _sparse_fit(basis, sample)), spread


def _sparse_fit(basis: Basis, sample: Sample) -> Regression:
    """Forward selection, stopped by an information criterion. Each term that is taken offers its neighbours."""
    pool = _Pool(basis, sample)
    pool.offer(_first_degrees(basis))
    n, most = sample.weights.sum(), _most_terms(basis, sample)
    exact, criterion, best, best_size = _EXACT * pool.squares, 0.0, 0.0, 1
    while len(pool.taken) < min(most, best_size + _PATIENCE) and (before := pool.squares) > exact and pool.take_best():
        cost = 2 * np.log(len(pool.terms)) + 1  # about what the luckiest of so many useless candidates gains
        criterion += (n - len(pool.taken)) * np.log(max(pool.squares, exact) / before) + cost
        if criterion < best:
            best, best_size = criterion, len(pool.taken)
        pool.offer(_neighbours(basis.degrees(np.array(pool.taken[-1]))))
    return _regression(basis, sample, np.array(pool.taken[:best_size]))


def _filled(basis: Basis, sample: Sample, sparse: Regression) -> Regression:
    """The sparse fit with the full hyperbolic set that gains most, for effects too weak to stand out one by one."""
    most, own = _most_terms(basis, sample), [tuple(term) for term in sparse.terms.tolist()]
    fits = {len(own): sparse}
    for degree, q in product(_FULL_DEGREES, _Q_NORMS):
        terms = list(dict.fromkeys(own + basis.hyperbolic(degree**q, q, most + 1)))
        if len(terms) <= most and len(terms) not in fits:
            fits[len(terms)] = _regression(basis, sample, np.array(terms))
    exact = _EXACT * (sample.weights @ sample.y**2)

    def criterion(size: int) -> float:
        squares, n = sample.weights @ (sample.y - fits[size].fitted) ** 2, sample.weights.sum()
        return n * np.log(squares + exact) + _FULL_COST * size * n / (n - size)

    return fits[min(fits, key=criterion)]


def _most_terms(basis: Basis, sample: Sample) -> int:
    """Half the sites, but enough for each input's linear effect and one more; and a third of the runs at most."""
    linear = len(basis.hyperbolic(1, 1, _MOST_TERMS))
    return int(min(_MOST_TERMS, sample.weights.sum() / 3, max(sample.n_sites // 2, linear + 1)))


def _regression(basis: Basis, sample: Sample, terms: Array) -> Regression:
    values, root = matrix(basis.functions, terms, sample.points), np.sqrt(sample.weights)
    coefficients = np.linalg.lstsq((values * root).T, sample.y * root, rcond=None)[0]
    return Regression(terms, coefficients, coefficients @ values)


def _first_degrees(basis: Basis) -> Array:
    units = np.eye(len(basis.caps), dtype=int)[basis.caps > 0]
    pairs = [first + second for first, second in islice(combinations(units, 2), _MOST_PAIRS)]
    singles = [degree * unit for degree in range(1, _FIRST_DEGREES + 1) for unit in units]
    return np.array(singles + pairs, int).reshape(-1, len(basis.caps))


def _neighbours(degrees: Array) -> Array:
    units = np.eye(len(degrees), dtype=int)
    return degrees + np.concatenate([-units, units, 2 * units])


class _Pool:
    """Candidate terms. Their weighted values, and the residual, are kept orthogonal to the terms that were taken."""

    def __init__(self, basis: Basis, sample: Sample) -> None:
        self._basis, self._points, self._root = basis, sample.points, np.sqrt(sample.weights / sample.weights.sum())
        self._residual = self._root * (sample.y - np.average(sample.y, weights=sample.weights))
        self._n_runs, self._directions = sample.weights.sum(), self._root[None]
        self._values, self._sizes = np.empty((0, len(sample.y))), np.empty(0)
        self.terms: list[tuple[int, ...]] = []
        self.taken = [(0,) * len(basis.caps)]

    @property
    def squares(self) -> float:
        return float(self._residual @ self._residual)

    def offer(self, degrees: Array) -> None:
        """Add the new terms of these degrees, as far as there is room."""
        usable = degrees[((degrees >= 0) & (degrees <= self._basis.caps)).all(axis=1)].tolist()
        known = {*self.terms, *self.taken}
        new = (term for row in usable for term in self._basis.terms_of(row) if term not in known)
        room = max(_MOST_CELLS // len(self._root), _MOST_TERMS) - len(self.terms)
        if terms := list(islice(new, room)):
            values = matrix(self._basis.functions, np.array(terms), self._points) * self._root
            self.terms += terms
            self._sizes = np.append(self._sizes, np.sum(values**2, axis=1))
            self._values = np.vstack([self._values, values - values @ self._directions.T @ self._directions])

    def take_best(self) -> bool:
        """Take the term that lowers the squares most. False if none can."""
        norms = np.einsum("ij,ij->i", self._values, self._values)
        gains = (self._values @ self._residual) ** 2 / np.where(norms > _COLLINEAR * self._sizes, norms, np.inf)
        if not gains.any():
            return False
        # Of terms that gain about as much, the one of lowest degree is the likeliest.
        degrees = self._basis.degrees(np.array(self.terms)).sum(axis=1)
        best = np.argmax(np.where(gains > 0, gains - np.log(degrees) * self.squares / self._n_runs, -np.inf))
        direction = self._values[best] / np.sqrt(norms[best])
        self._residual -= direction * (direction @ self._residual)
        self._values -= np.outer(self._values @ direction, direction)
        self._directions = np.vstack([self._directions, direction])
        self.taken.append(self.terms[best])
        return True
