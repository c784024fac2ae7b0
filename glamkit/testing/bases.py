"""The checks of a basis."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from glamkit.core.expansions.polynomials import Polynomials
from glamkit.core.fitting.contracts import Basis
from glamkit.core.inputs.joint import as_inputs
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal
from glamkit.core.support.arrays import Array
from glamkit.testing.suite import Suite, answers, require, require_type, unless_refused

_DEGREE = 4


class BasisSuite(Suite):
    """A basis is tried on marginals of many sorts and sizes, of which it may refuse all but one."""

    contract = Basis
    on_error = (
        "Refuse a marginal that the basis cannot serve with gk.ComponentError. If it serves none of the usual "
        "ones, pass marginals=[...] to the checks."
    )
    component: Basis

    def __init__(self, component: Basis, marginals: Sequence[Any] = ()) -> None:
        super().__init__(component)
        rng = np.random.default_rng(0)
        usual = [
            *(stats.uniform(2, 3), stats.uniform(1e6, 1e4), stats.norm(-1, 2), stats.norm(0, 1e-6)),
            *(stats.lognorm(0.4), stats.gamma(3), stats.beta(2, 5), stats.gumbel_r(), stats.triang(0.3)),
            *(stats.poisson(4), stats.binom(2, 0.4), rng.uniform(10, 20, 200), rng.gamma(4, size=100), [0, 1, 1, 2]),
        ]
        self.marginals = {repr(marginal): marginal for marginal in as_inputs([*marginals, *usual]).marginals}

    @cached_property
    def served(self) -> Mapping[str, Polynomials]:
        return answers(self.marginals, self.component.polynomials)

    def exercise(self) -> Array:
        (polynomials,) = answers(self.marginals, self.component.polynomials, most=1).values()
        return np.append(polynomials.alpha, polynomials.beta)

    def check_result(self) -> None:
        """Return `glamkit.core.Polynomials` of degree 1 or more."""
        for name, polynomials in self.served.items():
            require_type(polynomials, Polynomials, f"for {name}, `polynomials`")
            require(polynomials.degree > 0, f"the polynomials of {name} end at degree 0")

    def check_orthonormal(self) -> None:
        """Match `shift` and `scale` to the marginal. `beta` holds the square roots of the monic recurrence's terms."""
        for name, gram in self._gram_matrices(of_samples=False).items():
            gap = np.abs(gram - np.eye(len(gram)))
            i, j = np.unravel_index(gap.argmax(), gap.shape)
            require(gap < 1e-3, f"under {name}, E[p{i} p{j}] is {gram[i, j]:.4g}, not {int(i == j)}")

    def check_samples(self) -> None:
        """On a bare sample the polynomials need only be roughly orthonormal, but centre and scale them on it."""
        for name, gram in self._gram_matrices(of_samples=True).items():
            usable = np.isfinite(gram).all() and np.linalg.cond(gram) < 1e4
            require(usable, f"on {name}, the polynomials are nearly collinear or very unequal in size")

    def check_constant_input(self) -> None:
        """An input may never vary. Give it `Polynomials([], [])`, or refuse it with gk.ComponentError."""
        constant = DiscreteMarginal.of_sample(np.full(5, 3.0))
        for polynomials in unless_refused(lambda: self.component.polynomials(constant)):
            require_type(polynomials, Polynomials, "for a constant input, `polynomials`")

    def _gram_matrices(self, *, of_samples: bool) -> dict[str, Array]:
        matrices = {}
        for name, polynomials in self.served.items():
            if _is_sample(self.marginals[name]) == of_samples:
                nodes, weights = self.marginals[name].quadrature()
                values = polynomials.values(nodes, min(_DEGREE, polynomials.degree, len(nodes) - 1))
                matrices[name] = values * weights @ values.T
        return matrices


def _is_sample(marginal: Marginal) -> bool:
    return isinstance(marginal, DiscreteMarginal) and marginal.is_sample
