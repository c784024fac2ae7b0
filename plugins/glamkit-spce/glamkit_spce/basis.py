"""The functions of the inputs. A term is a row of positions among them, one for each input."""

from collections.abc import Iterator, Sequence
from itertools import islice, product

import attrs
import numpy as np

import glamkit as gk
from glamkit.core import Functions, Runs
from glamkit_spce.latent import Array

MAX_INPUT_DEGREE = 15  # of a term of the mean in one input


@attrs.frozen(eq=False)
class Indicators(Functions):
    """A category's functions: for each level but the likeliest, its indicator with mean 0 and variance 1."""

    category: gk.Categorical

    @property
    def degree(self) -> int:
        return len(self.category.levels) - 1

    def values(self, x: Array, degree: int) -> Array:
        levels, shares = self.category.quadrature()
        others = np.delete(np.arange(len(levels)), shares.argmax())[:degree, None]
        sd = np.sqrt(shares * (1 - shares))
        scaled = ((x == levels[others]) - shares[others]) / np.where(sd > 0, sd, 1.0)[others]
        return np.vstack([np.ones(len(x)), scaled])


def matrix(functions: Sequence[Functions], terms: Array, points: Array) -> Array:
    """The (P, n) values of P terms at n points."""
    values = np.ones((len(terms), len(points)))
    for own, positions, x in zip(functions, terms.T, points.T, strict=True):
        if positions.any():
            values[positions > 0] *= own.values(x, positions.max())[positions[positions > 0]]
    return values


@attrs.frozen(eq=False)
class Basis:
    """Each input's functions, and the highest degree that the runs can tell. All of a category's have degree 1."""

    functions: tuple[Functions, ...]
    caps: Array

    @classmethod
    def of(cls, runs: Runs) -> "Basis":
        polynomials = gk.bases.SmoothedBasis(degree=MAX_INPUT_DEGREE)
        functions, caps = [], []
        for name, marginal, x in zip(runs.inputs.names, runs.inputs.marginals, runs.X.T, strict=True):
            if isinstance(marginal, gk.Categorical) and not (is_seen := np.isin(marginal.values, x)).all():
                level = marginal.levels[is_seen.argmin()]
                raise gk.DataError(f"SPCE needs a run at every level, but none has {name} = {level!r}.")
            own = Indicators(marginal) if isinstance(marginal, gk.Categorical) else polynomials.functions(marginal)
            functions.append(own)
            caps.append(min(1 if isinstance(own, Indicators) else own.degree, len(np.unique(x)) - 1))
        return cls(tuple(functions), np.array(caps))

    def only(self, is_kept: Array) -> "Basis":
        """The basis in which the other inputs have no terms."""
        return attrs.evolve(self, caps=self.caps * is_kept)

    def degrees(self, terms: Array) -> Array:
        """Each term's degree in each input."""
        return np.where([isinstance(own, Indicators) for own in self.functions], terms > 0, terms)

    def terms_of(self, degrees: Sequence[int]) -> Iterator[tuple[int, ...]]:
        """The terms of these degrees: one, unless a category is among them."""
        pairs = zip(self.functions, degrees, strict=True)
        return product(*(range(1, own.degree + 1) if d and isinstance(own, Indicators) else [d] for own, d in pairs))

    def hyperbolic(self, budget: float, q: float, most: int) -> list[tuple[int, ...]]:
        """The terms with Σ degree^q ≤ budget, but no more than `most`."""
        rows = self._within([0] * len(self.caps), 0, budget + 1e-9, q)  # the slack is for rounding
        return list(islice((term for degrees in rows for term in self.terms_of(degrees)), most))

    def _within(self, degrees: list[int], first: int, budget: float, q: float) -> Iterator[list[int]]:
        yield degrees
        for column in range(first, len(degrees)):
            for degree in range(1, min(self.caps[column], int(budget ** (1 / q))) + 1):
                raised = [*degrees[:column], degree, *degrees[column + 1 :]]
                yield from self._within(raised, column + 1, max(budget - degree**q, 0), q)
