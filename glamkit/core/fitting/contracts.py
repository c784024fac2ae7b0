"""The contracts of the parts of a fit. Components are frozen attrs classes that hold settings only."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from glamkit.core.expansions.contrasts import Contrasts
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.expansions.functions import Functions
from glamkit.core.expansions.polynomials import Polynomials
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.likelihood import Penalty
from glamkit.core.fitting.objective import Objective, Optimum
from glamkit.core.fitting.runs import Runs
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.pickles import Portable


class Basis(Portable, ABC):
    """Turns one input's marginal into orthonormal functions. Override `functions`, or `polynomials`.

    Attributes:
        functions_class: Its own kind of `Functions`, if it has one. A model file names the basis, and this
            leads from the name to the class.
    """

    functions_class: ClassVar[type[Functions] | None] = None

    def functions(self, marginal: Marginal) -> Functions:
        """Functions that are orthonormal under `marginal`; by default the `polynomials`.

        Raise `ComponentError`, with the reason, for a marginal that this basis cannot serve.
        """
        return self.polynomials(marginal)

    def polynomials(self, marginal: Marginal) -> Polynomials:
        """The functions of a basis of polynomials, perhaps in a warped input."""
        raise ComponentError(f"{type(self).__name__} has no polynomials. A basis gives `functions` or `polynomials`.")

    def for_inputs(self, names: Sequence[str]) -> Sequence["Basis"]:
        """The basis that serves each of these inputs; by default this one serves all."""
        return [self] * len(names)


@attrs.frozen(eq=False)
class Selection:
    """A selector's answer.

    Attributes:
        expansion: The chosen terms with their least-squares coefficients.
        error: An estimate of the mean squared error on new runs, over the variance of y.
    """

    expansion: Expansion
    error: float = attrs.field(converter=float)


class Selector(Portable, ABC):
    """Chooses the terms of a least-squares regression."""

    @abstractmethod
    def select(self, data: Data) -> Selection:
        """Regress `data.y`, with `data.weights`, on terms that `data.admits`."""


class Initializer(Portable, ABC):
    """Finds the terms of every parameter, and coefficients to start from."""

    @abstractmethod
    def initialize(self, data: Data, family: Family, selector: Selector) -> Sequence[Expansion]:
        """One expansion for each of the family's predictors. It need not be feasible: estimators see to that."""


class Optimizer(Portable, ABC):
    """Minimises an objective."""

    @abstractmethod
    def minimize(self, objective: Objective, start: Array, rng: np.random.Generator) -> Optimum:
        """Search from a start whose value is finite. Report a failure to converge; do not raise."""


@attrs.frozen(eq=False)
class Estimate:
    """An estimator's answer.

    Attributes:
        expansions: One fitted expansion for each of the family's predictors.
        optima: The optimizer's results in order. The last says whether the fit converged.
        penalty: The prior on the stacked coefficients, if there was one. Bootstrap refits keep it.
        covariance: That of the stacked coefficients. By default it is the inverse of the expected
            information plus the penalty's precision, widened for any `data.groups`.
        overdispersion: How many runs counted as one in that covariance, where replications share a lack of fit
            or groups their noise.
    """

    expansions: Sequence[Expansion]
    optima: Sequence[Optimum]
    penalty: Penalty | None = attrs.field(default=None, kw_only=True)
    covariance: Array | None = attrs.field(default=None, kw_only=True)
    overdispersion: float = attrs.field(default=1.0, kw_only=True)


class Estimator(Portable, ABC):
    """Fits the coefficients."""

    @abstractmethod
    def estimate(
        self,
        data: Data,
        family: Family,
        start: Sequence[Expansion],
        optimizer: Optimizer,
        rng: np.random.Generator,
    ) -> Estimate:
        """Improve on the start, which `Likelihood.feasible` widens if it must. The terms may change too."""


class Method(Portable, ABC):
    """A whole way of fitting.

    Attributes:
        model_class: Its own kind of model, if that can be saved. A model file names the method, and this
            leads from the name to the class.
    """

    model_class: ClassVar[type | None] = None

    # Of `fit`'s arguments "output" (as an `Output`), "censored" and "groups", those that it heeds. Others are refused.
    heeds: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def fit(self, runs: Runs, rng: np.random.Generator) -> Any:
        """Return a `Model`, or any object whose `predict(X)` gives a law for each row of X."""


def functions_of(basis: Basis, inputs: Inputs) -> tuple[Functions, ...]:
    """Each input's functions; a refusal names the input. A category has its contrasts, whatever the basis."""
    built = []
    for name, marginal, own in zip(inputs.names, inputs.marginals, basis.for_inputs(inputs.names), strict=True):
        try:
            is_category = isinstance(marginal, Categorical)
            built.append(Contrasts.of(*marginal.quadrature()) if is_category else own.functions(marginal))
        except ComponentError as error:
            raise ComponentError(f"Input {name!r}: {error}") from None
        if not isinstance(built[-1], Functions):
            raise ComponentError(f"{type(own).__name__} must return Functions or Polynomials, not {built[-1]!r}.")
    return tuple(built)
