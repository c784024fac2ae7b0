"""A polynomial chaos expansion, and its terms. A term is a row of degrees, one for each input."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice, product
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.support.arrays import Array, as_floats, frozen
from glamkit.core.support.errors import ComponentError, DataError
from glamkit.core.support.limits import MAX_DEGREE, MAX_TERMS
from glamkit.pickles import Portable


def _as_terms(terms: ArrayLike) -> Array:
    array = np.asarray(terms)
    if array.ndim != 2 or array.dtype.kind not in "iuf" or not np.isin(array, range(MAX_DEGREE + 1)).all():
        raise ComponentError(f"terms must be a (P, m) table of whole degrees from 0 to {MAX_DEGREE}.")
    degrees = array.astype(int)
    degrees.flags.writeable = False
    return degrees


@attrs.frozen(eq=False, repr=False)
class Expansion(Portable):
    """Σ coefficients[j] · ψⱼ(x), where ψⱼ is the product over inputs of the functions of degrees terms[j].

    Attributes:
        terms: A (P, m) table of degrees. The first row is the constant, all zeros.
        coefficients: The coefficient of each term, of shape (P,).
    """

    terms: Array = attrs.field(converter=_as_terms)
    coefficients: Array = attrs.field(converter=frozen)

    def __attrs_post_init__(self) -> None:
        if self.coefficients.shape != (len(self.terms),) or not np.isfinite(self.coefficients).all():
            raise ComponentError(f"An expansion of {len(self.terms)} terms needs as many finite coefficients.")
        if not len(self.terms) or self.terms[0].any() or len(set(keys(self.terms))) != len(self.terms):
            raise ComponentError("An expansion's terms must be distinct, and the first must be the constant.")

    def __repr__(self) -> str:
        return f"<expansion of {len(self.terms)} terms, degree {self.terms.sum(axis=1).max()}>"

    def on(self, terms: Array) -> "Expansion":
        """Return the expansion on other terms. A new term gets the coefficient 0, and a term left out is dropped."""
        return Expansion(terms, np.append(self.coefficients, 0.0)[positions(terms, self.terms)])


def shifted(expansion: Expansion, amount: float) -> Expansion:
    """The expansion plus a constant."""
    return Expansion(expansion.terms, expansion.coefficients + amount * (np.arange(len(expansion.terms)) == 0))


def stacked(expansions: Sequence[Expansion]) -> Array:
    """All the coefficients as one vector."""
    return np.concatenate([expansion.coefficients for expansion in expansions])


def blocks(terms: Sequence[Array]) -> list[slice]:
    """Where each parameter's coefficients stand in the stacked vector."""
    ends = np.cumsum([len(block) for block in terms]).tolist()
    return [slice(end - len(block), end) for block, end in zip(terms, ends, strict=True)]


def constant_positions(terms: Sequence[Array]) -> Array:
    """Where each parameter's constant stands in the stacked vector."""
    return np.array([at.start for at in blocks(terms)])


def unstacked(terms: Sequence[Array], coefficients: Array) -> tuple[Expansion, ...]:
    """The expansions for a stacked vector."""
    return tuple(Expansion(block, coefficients[at]) for block, at in zip(terms, blocks(terms), strict=True))


def as_expansion(given: Any, name: str, n_inputs: int) -> Expansion:
    """The expansion for a number or a mapping from degrees to coefficient; `name` is for messages."""
    constant = (0,) * n_inputs
    if isinstance(given, Expansion):
        given = dict(zip(map(tuple, given.terms.tolist()), given.coefficients, strict=True))
    entries = {constant: 0.0}
    for term, coefficient in (given if isinstance(given, Mapping) else {constant: given}).items():
        if np.shape(np.atleast_1d(term)) != (n_inputs,) or np.ndim(coefficient):
            raise DataError(f"{name} must be a number, or map tuples of {n_inputs} degrees to numbers.")
        entries[tuple(np.atleast_1d(term).tolist())] = coefficient
    return Expansion(list(entries), as_floats(list(entries.values()), f"The coefficients of {name}"))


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
