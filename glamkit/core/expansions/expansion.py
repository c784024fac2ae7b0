"""A polynomial chaos expansion."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.expansions.terms import keys, positions
from glamkit.core.support.arrays import Array, as_floats, frozen
from glamkit.core.support.errors import ComponentError, DataError
from glamkit.core.support.limits import MAX_DEGREE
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
        coefficients: One number a term.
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
        """The expansion on other terms: new ones get 0, and those not among them are dropped."""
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
