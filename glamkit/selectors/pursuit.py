"""Greedy forward search among the neighbours of the terms already taken."""

import attrs
import numpy as np

from glamkit.core.expansions.expansion import keys, neighbours, pair_terms, single_terms
from glamkit.core.fitting.contracts import Selection, Selector
from glamkit.core.fitting.data import Data, admitted_terms, count_sites
from glamkit.core.support.arrays import Array
from glamkit.core.support.limits import MAX_TERMS, affordable_terms
from glamkit.core.support.settings import between
from glamkit.selectors.nested import NestedRegressions, regress_on

_FIRST_DEGREES = 6  # an oscillating response has little in its lowest degrees
_MOST_PAIRS = 100
_PATIENCE = 3


@attrs.frozen(kw_only=True)
class Pursuit(Selector):
    """Take the term that lowers the residual most, add its neighbours to the pool, and stop by an extended BIC.

    It never builds a full basis, so it copes with many inputs of which few matter.

    Attributes:
        max_terms: The most terms that it takes.
    """

    max_terms: int = attrs.field(default=150, validator=between(1, MAX_TERMS, whole=True))

    def select(self, data: Data) -> Selection:
        n_sites = count_sites(data)
        most = min(self.max_terms, max(n_sites // 2, min(n_sites - 1, 3), 1), affordable_terms(count_sites(data)))
        search = _Search(data, most)
        search.offer(single_terms(len(data.input_degrees), _FIRST_DEGREES))
        search.offer(search.likely_pairs())
        criterion, best, best_size, rescreened = 0.0, 0.0, 1, False
        while len(search.taken) < most:
            if len(search.taken) >= best_size + _PATIENCE:
                # A pair that the strong terms hid at first may stand out now.
                if rescreened or not search.offer(search.likely_pairs()):
                    break
                rescreened = True
            step = search.take_best()
            if step is None:
                break
            share_left, n_candidates = step
            # The cost of a term keeps the chance small that any candidate passes by luck.
            cost = np.log(n_candidates) + max(np.log(n_sites), np.log(n_candidates) + 2)
            criterion += (n_sites - len(search.taken) - 0.5) * np.log(share_left) + cost
            if criterion < best:
                best, best_size, rescreened = criterion, len(search.taken), False
        terms = np.array(search.taken[:best_size])
        if data.groups is None:
            return regress_on(data, terms)
        # The later terms may only follow each group's own noise.
        return NestedRegressions(data, terms, np.arange(1, best_size + 1), by_site=True).best(data.y)


class _Search:
    """Forward regression of the sites' mean outputs, with the pool's norms kept up to date."""

    def __init__(self, data: Data, most: int) -> None:
        self._data = data = data.by_site()
        means, weights = data.y, data.weights
        self._root = np.sqrt(weights / weights.sum())
        self._residual = self._root * means
        self._residual -= self._root * (self._root @ self._residual)
        self._negligible = 1e-20 * (self._residual @ self._residual)
        self._orthonormal = np.empty((most, len(weights)))
        self._orthonormal[0] = self._root
        self.taken = [data.terms(0)[0]]
        self._seen = set(keys(data.terms(0)))
        self._room = 2 * affordable_terms(count_sites(data))
        self._terms = data.terms(0)[:0]
        self._columns = np.empty((self._room, len(weights)))
        self._sizes, self._norms = np.empty(0), np.empty(0)

    def _weighted(self, terms: Array) -> Array:
        return self._data.matrix(terms).T * self._root

    def likely_pairs(self) -> Array:
        """The products of two inputs that correlate most with the residual, found by one matrix product."""
        inputs = np.flatnonzero(self._data.input_degrees)
        n_inputs = len(self._data.input_degrees)
        if len(inputs) * (len(inputs) - 1) // 2 <= _MOST_PAIRS:
            return pair_terms(np.transpose(np.triu_indices(len(inputs), 1)), inputs, n_inputs)
        linear = self._data.matrix(np.eye(n_inputs, dtype=int)[inputs])
        upper = np.triu_indices(len(inputs), 1)
        strength = np.abs((linear.T * (self._root * self._residual)) @ linear)[upper]
        return pair_terms(np.transpose(upper)[np.argsort(-strength)[:_MOST_PAIRS]], inputs, n_inputs)

    def offer(self, degrees: Array) -> bool:
        """Add the new terms of these degrees to the pool; False if there are none."""
        terms = admitted_terms(self._data, degrees)
        terms = terms[[key not in self._seen for key in keys(terms)]]
        self._seen.update(keys(terms))
        for start in range(0, len(terms), self._room // 2):
            batch = terms[start : start + self._room // 2]
            if len(self._terms) + len(batch) > self._room:
                keep = np.argsort(-self._gains())[: self._room // 2]
                self._terms, self._sizes, self._norms = self._terms[keep], self._sizes[keep], self._norms[keep]
                self._columns[: len(keep)] = self._columns[keep]
            columns = self._weighted(batch)
            sizes = np.einsum("ij,ij->i", columns, columns)
            explained = np.sum((columns @ self._orthonormal[: len(self.taken)].T) ** 2, axis=1)
            self._columns[len(self._terms) :][: len(batch)] = columns
            self._terms = np.concatenate([self._terms, batch])
            self._sizes, self._norms = np.append(self._sizes, sizes), np.append(self._norms, sizes - explained)
        return len(terms) > 0

    def _gains(self) -> Array:
        usable = self._norms > 1e-8 * np.maximum(self._sizes, 1.0)
        return usable * (self._columns[: len(self._terms)] @ self._residual) ** 2 / np.where(usable, self._norms, 1.0)

    def take_best(self) -> tuple[float, int] | None:
        """Take one term. Gives the share of the squared residual that is left, and the pool's size."""
        gains, before = self._gains(), self._residual @ self._residual
        if not gains.any() or before <= self._negligible:
            return None
        # Among terms that explain about as much, as collinear ones do, the simplest is the likeliest.
        degrees = self._data.degrees(self._terms).sum(axis=1)
        best = np.argmax(gains * (1 - 1e-6 * degrees) - np.log(degrees) * before / len(self._root))
        if gains[best] == 0:
            best = gains.argmax()
        basis, column = self._orthonormal[: len(self.taken)], self._columns[best].copy()
        for _ in range(2):
            column -= (basis @ column) @ basis
        column /= np.linalg.norm(column)
        self._orthonormal[len(self.taken)] = column
        self._residual -= column * (column @ self._residual)
        self._norms -= (self._columns[: len(self._terms)] @ column) ** 2
        self.taken.append(self._terms[best])
        self.offer(neighbours(self._data.degrees(self._terms[best : best + 1])))
        return max(self._residual @ self._residual / before, 1e-300), len(self._seen)
