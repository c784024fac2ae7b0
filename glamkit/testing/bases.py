"""The checks of a basis."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import stats

from glamkit.bases.integration import has_density, rule_with_breaks
from glamkit.core.expansions.functions import Functions, Polynomials
from glamkit.core.fitting.contracts import Basis
from glamkit.core.inputs.joint import as_inputs
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal, observed_marginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.io.models.functions import is_recurrence
from glamkit.io.models.owned import BASES
from glamkit.testing.suite import Finding, Suite, answers, close, require, require_shape, require_type, unless_refused

_DEGREE = 4
_LEVELS = np.linspace(0.02, 0.98, 13)  # where functions are compared, as probabilities
_BREAKS = np.linspace(0, 1, 1001)[1:-1]  # so close that a function may jump anywhere, and still be integrated
_ROUNDING = 1e-9  # another order of summation moves a value by less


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
    def served(self) -> Mapping[str, Functions]:
        return answers(self.marginals, self.component.functions)

    def exercise(self) -> Array:
        ((name, functions),) = answers(self.marginals, self.component.functions, most=1).items()
        return functions.values(self._points(name), functions.degree)

    def check_result(self) -> None:
        """Return `glamkit.core.Functions`, such as `Polynomials`, of degree 1 or more."""
        for name, functions in self.served.items():
            require_type(functions, Functions, f"for {name}, `functions`")
            require(isinstance(functions.degree, Integral), f"for {name}, `degree` is {functions.degree!r:.40}")
            require(functions.degree > 0, f"the functions of {name} end at degree 0")

    def check_values(self) -> None:
        """`values(x, degree)` gives a finite row for each degree from 0. The first is 1; no point affects another."""
        for name, functions in self._own_kind().items():
            x = self._points(name)
            every = functions.values(x.copy(), functions.degree)
            require_shape(every, (functions.degree + 1, len(x)), f"for {name}, `values`")
            require(np.isfinite(every), f"for {name}, some values are NaN or inf")
            require(close(every[0], np.ones(len(x)), _ROUNDING), f"for {name}, the function of degree 0 is not 1")
            for degree in range(min(_DEGREE, functions.degree)):
                fewer = functions.values(x.copy(), degree)
                require(close(fewer, every[: degree + 1], _ROUNDING), f"for {name}, degree {degree} gives other rows")
            alone = np.hstack([functions.values(np.array([point]), functions.degree) for point in x])
            require(close(alone, every, _ROUNDING), f"for {name}, a point gets other values when it is alone")

    def check_orthonormal(self) -> None:
        """Match the functions to the marginal: for `Polynomials`, their `shift` and `scale`.

        Their `beta` holds the square roots of the monic recurrence's terms.
        """
        for name, gram in self._gram_matrices(of_samples=False).items():
            gap = np.abs(gram - np.eye(len(gram)))
            i, j = np.unravel_index(gap.argmax(), gap.shape)
            require(gap < 1e-3, f"under {name}, E[p{i} p{j}] is {gram[i, j]:.4g}, not {int(i == j)}")

    def check_samples(self) -> None:
        """On a bare sample the functions need only be roughly orthonormal, but centre and scale them on it."""
        for name, gram in self._gram_matrices(of_samples=True).items():
            usable = np.isfinite(gram).all() and np.linalg.cond(gram) < 1e4
            require(usable, f"on {name}, the functions are nearly collinear or very unequal in size")

    def check_constant_input(self) -> None:
        """An input may never vary. Give it `Polynomials([], [])`, or refuse it with gk.ComponentError."""
        constant = observed_marginal(np.full(5, 3.0))
        for functions in unless_refused(lambda: self.component.functions(constant)):
            require_type(functions, Functions, "for a constant input, `functions`")

    def check_saving(self) -> None:
        """Name your functions' class in `functions_class`. Its `from_arrays` must undo its `to_arrays` exactly."""
        for name, functions in self._own_kind().items():
            if not BASES.is_offered(self.component, functions):
                continue
            try:
                loaded = BASES.round_trip(self.component, functions)
            except ComponentError as error:
                raise Finding(f"for {name}, {str(error).rstrip('.')}") from None
            require(loaded.degree == functions.degree, f"for {name}, loading changes the degree")
            before, after = (own.values(self._points(name), own.degree) for own in (functions, loaded))
            require(close(before, after, _ROUNDING), f"for {name}, loading changes the values")

    def _points(self, name: str) -> Array:
        return self.marginals[name].ppf(_LEVELS)

    def _own_kind(self) -> dict[str, Functions]:
        """The served functions that glamkit does not compute and store itself."""
        return {name: functions for name, functions in self.served.items() if not is_recurrence(functions)}

    def _gram_matrices(self, *, of_samples: bool) -> dict[str, Array]:
        matrices = {}
        for name, functions in self.served.items():
            if _is_sample(self.marginals[name]) == of_samples:
                nodes, weights = _rule(self.marginals[name], functions)
                values = functions.values(nodes, min(_DEGREE, functions.degree, len(nodes) - 1))
                matrices[name] = values * weights @ values.T
        return matrices


def _rule(marginal: Marginal, functions: Functions) -> tuple[Array, Array]:
    if isinstance(functions, Polynomials) or not has_density(marginal):
        return marginal.quadrature()
    return rule_with_breaks(marginal, marginal.ppf(_BREAKS))


def _is_sample(marginal: Marginal) -> bool:
    return isinstance(marginal, DiscreteMarginal) and marginal.is_sample
