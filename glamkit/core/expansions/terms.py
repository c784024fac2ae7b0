"""Sets of multi-indices. A term is a row of degrees, one for each input."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice, product

import numpy as np

from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import MAX_TERMS


def hyperbolic_terms(n_inputs: int, degree: int, q: float = 1.0) -> Array:
    """The terms α with (Σ αᵢ^q)^(1/q) ≤ degree, as a (P, n_inputs) array with the constant first."""
    terms = bounded_terms([degree] * n_inputs, degree, q, MAX_TERMS)
    if terms is None:
        raise DataError(
            f"Degree {degree} with q = {q:g} in {n_inputs} inputs has more terms than the limit of "
            f"{MAX_TERMS:,}. Lower the degree or the q-norm."
        )
    return terms


def bounded_terms(caps: Sequence[int] | Array, degree: float, q: float, most: int) -> Array | None:
    """The hyperbolic terms whose degrees respect `caps`, by rising norm; None if there are more than `most`."""
    return _bounded_terms(tuple(min(int(cap), int(degree)) for cap in caps), degree, q, most)


@lru_cache(maxsize=128)
def _bounded_terms(caps: tuple[int, ...], degree: float, q: float, most: int) -> Array | None:
    found = list(islice(_sparse_terms(caps, degree**q * (1 + 1e-10), q, 0), most + 1))
    if len(found) > most:
        return None
    terms = np.zeros((len(found), len(caps)), int)
    for row, entries in enumerate(found):
        for column, power in entries:
            terms[row, column] = power
    terms = terms[np.argsort(q_norms(terms, q), kind="stable")]
    terms.flags.writeable = False
    return terms


def _sparse_terms(caps: tuple[int, ...], budget: float, q: float, first: int) -> Iterator[tuple[tuple[int, int], ...]]:
    """Walk the admissible terms alone, as (input, degree) pairs, so that the work follows their number."""
    yield ()
    if budget < 1:
        return
    for column in range(first, len(caps)):
        for power in range(1, caps[column] + 1):
            if power**q > budget:
                break
            for rest in _sparse_terms(caps, budget - power**q, q, column + 1):
                yield ((column, power), *rest)


def q_norms(terms: Array, q: float) -> Array:
    """(Σ αᵢ^q)^(1/q), rounded so that permutations of a term tie exactly."""
    return np.round((terms**q).sum(axis=1) ** (1 / q), 9)


def single_terms(n_inputs: int, degree: int) -> Array:
    """The terms in one input alone, of degrees 1 to `degree`."""
    return np.concatenate([power * np.eye(n_inputs, dtype=int) for power in range(1, degree + 1)])


def pair_terms(pairs: Array, inputs: Array, n_inputs: int) -> Array:
    """The products of two inputs, for pairs of positions in `inputs`."""
    terms = np.zeros((len(pairs), n_inputs), int)
    np.put_along_axis(terms, inputs[pairs], 1, axis=1)
    return terms


def neighbours(terms: Array) -> Array:
    """The distinct terms that are one or two degrees higher, or one lower, in one input."""
    steps = np.concatenate([single_terms(terms.shape[1], 2), -single_terms(terms.shape[1], 1)]).astype(np.int8)
    moved = (terms.astype(np.int8)[:, None] + steps).reshape(-1, terms.shape[1])
    return union(moved[(moved >= 0).all(axis=1)])


def with_every_contrast(degrees: Array, counts: Array) -> Array:
    """The terms of these degrees, where input j has `counts[j]` functions of degree 1, as a category does."""
    several = np.flatnonzero(counts > 1)
    if not degrees[:, several].any():
        return degrees
    sizes = block_sizes(degrees, counts)
    terms = np.repeat(degrees, sizes, axis=0)
    for row, end in zip(degrees, np.cumsum(sizes), strict=True):
        held = several[row[several] > 0]
        choices = list(product(*(range(1, count + 1) for count in counts[held])))
        terms[end - len(choices) : end, held] = choices
    return terms


def block_sizes(degrees: Array, counts: Array) -> Array:
    """How many terms `with_every_contrast` makes of each row; a count past the limit on terms is cut off."""
    several = counts > 1
    sizes = np.prod(np.where(degrees[:, several] > 0, counts[several], 1.0), axis=1)
    return np.minimum(sizes, MAX_TERMS + 1).astype(int)


def keys(terms: Array) -> list[bytes]:
    """A hashable key for each term."""
    return [row.tobytes() for row in np.ascontiguousarray(terms, np.int8)]


def union(*sets: Array) -> Array:
    """The distinct terms, in order of first appearance."""
    stacked = np.concatenate(sets)
    first: dict[bytes, int] = {}
    for row, key in enumerate(keys(stacked)):
        first.setdefault(key, row)
    return stacked[list(first.values())]


def positions(terms: Array, among: Array) -> Array:
    """Where each term stands in `among`, or −1."""
    index = {key: row for row, key in enumerate(keys(among))}
    return np.array([index.get(key, -1) for key in keys(terms)], int)
