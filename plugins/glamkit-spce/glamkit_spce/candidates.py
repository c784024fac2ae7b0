"""The sets of terms among which a fit chooses."""

from collections.abc import Iterator, Sequence
from itertools import islice, product

import attrs
import numpy as np

from glamkit_spce.basis import Basis, matrix
from glamkit_spce.latent import Array, Latent
from glamkit_spce.likelihood import Design, Posterior
from glamkit_spce.sample import Sample
from glamkit_spce.trend import Regression

_MOST_LATENT_TERMS = 120
_MOST_NEIGHBOURS = 100
_RUNS_A_TERM = 5
_MEAN_PRECISION = 0.01  # of the prior on the mean's coefficients, which only matters if a fold cannot tell them


@attrs.frozen(eq=False)
class Candidate:
    """A truncation's terms, their values at the runs, and the means and precisions of their prior."""

    q_norm: float
    terms: Array
    design: Design
    centres: Array
    precisions: Array

    def matches(self, other: "Candidate") -> Array:
        """Whether each of its terms, a row, is each of the other's, a column."""
        return (self.terms[:, None] == other.terms).all(axis=2) & (self.design.orders[:, None] == other.design.orders)

    def holds(self, other: "Candidate") -> bool:
        """Whether it has all the other's terms."""
        return bool(self.matches(other).any(axis=0).all())

    def posterior(self, noise: float) -> Posterior:
        return Posterior(self.design, noise, self.centres, self.precisions)


@attrs.frozen(eq=False)
class Candidates:
    """The basis, with the runs and the fit of their mean in units of that fit's error."""

    basis: Basis
    sample: Sample
    mean: Regression
    matters: Array  # a flag for each input: whether the mean or the spread depends on it

    def rising(self, latent: Latent, max_degree: int, q_norms: Sequence[float]) -> Iterator[Candidate]:
        """For each degree, and each q-norm that adds any: the mean's terms, and the hyperbolic ones that hold Z."""
        basis = self.basis.only(self.matters)
        most = int(np.clip(self.sample.weights.sum() / _RUNS_A_TERM, 1, _MOST_LATENT_TERMS))
        seen = set()
        for degree, q in product(range(1, max_degree + 1), sorted(q_norms)):
            blocks = [basis.hyperbolic(degree**q - order**q, q, most + 1) for order in range(1, degree + 1)]
            sizes = tuple(len(block) for block in blocks)
            if sizes not in seen and sum(sizes) <= most:
                seen.add(sizes)
                orders = np.repeat(range(degree + 1), [len(self.mean.terms), *sizes])
                terms = np.vstack([self.mean.terms, *blocks])
                centres = np.append(self.mean.coefficients, np.zeros(sum(sizes)))
                # Z itself may be as large as the mean's error, and each further degree halves the prior variance.
                precisions = 2.0 ** (orders + basis.degrees(terms).sum(axis=1) - 1)
                precisions[orders == 0] = _MEAN_PRECISION
                yield Candidate(q, terms, self._design(latent.up_to(degree), terms, orders), centres, precisions)

    def with_neighbours(self, chosen: Candidate, noise: float, coefficients: Array) -> Candidate:
        """Add the terms of the mean and the spread that are one degree higher in one input.

        If they were taken to be exactly 0, error bars would be too narrow. They were too weak to be chosen, so their
        prior is at most one standard error wide. Where they outnumber the chosen terms it is narrower in proportion,
        unless the runs call for more, or their noise would spoil the fit.
        """
        own = [(order, *term) for order, term in zip(chosen.design.orders.tolist(), chosen.terms.tolist(), strict=True)]
        known = set(own)
        added = list(islice((term for term in self._neighbours(chosen) if term not in known), _MOST_NEIGHBOURS))
        rows = np.array(sorted(own + added, key=lambda row: row[0]))
        terms, zeros = rows[:, 1:], np.zeros(len(rows))
        wide = Candidate(chosen.q_norm, terms, self._design(chosen.design.latent, terms, rows[:, 0]), zeros, zeros)
        carry = wide.matches(chosen)
        is_added, precisions = ~carry.any(axis=1), carry @ chosen.precisions
        if added:
            _, gradient, hessian = wide.posterior(noise).derivatives(carry @ coefficients)
            information = 1 + np.abs(np.diag(hessian)[is_added])
            shown = np.mean(gradient[is_added] ** 2 / information) - 1  # their variance, in squared standard errors
            precisions[is_added] = information / min(max(shown, len(own) / len(added)), 1)
        return attrs.evolve(wide, centres=carry @ chosen.centres, precisions=precisions)

    def _neighbours(self, chosen: Candidate) -> Iterator[tuple[int, ...]]:
        """Rows of a degree in Z and a term, the lowest total degree first."""
        rows = np.column_stack([chosen.design.orders, self.basis.degrees(chosen.terms)])[chosen.design.orders <= 1]
        raised = np.unique(np.vstack(rows[:, None] + np.eye(rows.shape[1], dtype=int)[1:]), axis=0)
        usable = raised[(raised[:, 1:] <= self.basis.caps).all(axis=1)]
        for order, *degrees in sorted(usable.tolist(), key=sum):
            yield from ((order, *term) for term in self.basis.terms_of(degrees))

    def _design(self, latent: Latent, terms: Array, orders: Array) -> Design:
        values = matrix(self.basis.functions, terms, self.sample.points)
        return Design(values, orders, latent, self.sample.y, self.sample.weights)
