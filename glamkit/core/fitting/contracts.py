"""The contracts of a fit's parts, of methods, and of what evaluates them.

Components are frozen attrs classes that hold settings only.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.distributions.warped import Warp
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.expansions.functions import Contrasts, Functions, Polynomials
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.likelihood import Penalty
from glamkit.core.fitting.objective import Objective, Optimum
from glamkit.core.fitting.runs import Level, Runs
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs, as_inputs
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.shown import quoted
from glamkit.pickles import Portable

if TYPE_CHECKING:
    from glamkit.core.fitting.member import Candidate
    from glamkit.core.fitting.stack_task import StackTask

REPLICATIONS = 10_000


class Basis(Portable, ABC):
    """Turns one input's marginal into orthonormal functions. Override `functions`, or `polynomials`.

    Attributes:
        functions_class: The basis's own subclass of `Functions`, if it has one. A model file names the basis, and this
            leads from the name to the class.
    """

    functions_class: ClassVar[type[Functions] | None] = None

    def functions(self, marginal: Marginal) -> Functions:
        """Return `Functions` that are orthonormal under `marginal`. By default they are the `polynomials`.

        Raise `ComponentError`, with the reason, for a marginal that this basis cannot serve.
        """
        return self.polynomials(marginal)

    def polynomials(self, marginal: Marginal) -> Polynomials:
        """Return the orthonormal `Polynomials` for `marginal`, perhaps in a warped input."""
        raise ComponentError(f"{type(self).__name__} has no polynomials. A basis gives `functions` or `polynomials`.")

    def for_inputs(self, names: Sequence[str]) -> Sequence["Basis"]:
        """Return the basis that serves each of the named inputs. By default this basis serves them all."""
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
        """Return the `Selection` from regressing `data.y`, with `data.weights`, on terms that `data.admits`."""


class Initializer(Portable, ABC):
    """Finds the terms of every parameter, and coefficients to start from."""

    @abstractmethod
    def initialize(self, data: Data, family: Family, selector: Selector) -> Sequence[Expansion]:
        """Return an expansion for each of the family's predictors. The estimator makes them feasible if need be."""


class Optimizer(Portable, ABC):
    """Minimises an objective."""

    @abstractmethod
    def minimize(self, objective: Objective, start: Array, rng: np.random.Generator) -> Optimum:
        """Return the `Optimum` found from a start whose value is finite. Report a failure to converge; do not raise."""


@attrs.frozen(eq=False)
class Estimate:
    """An estimator's answer.

    Attributes:
        expansions: One fitted expansion for each of the family's predictors.
        optima: The optimizer's results in order. The last says whether the fit converged.
        penalty: The prior on the stacked coefficients, if there was one. Bootstrap refits keep it.
        covariance: The covariance of the stacked coefficients. By default it is the inverse of the expected information
            plus the penalty's precision, widened for any `data.groups`.
        overdispersion: How many runs counted as one in that covariance, where replications share a lack of fit or
            groups share their noise.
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
        """Return an `Estimate` improved from `start`, which `Likelihood.feasible` can widen. The terms may change."""

    def warm_started(self, rounds: int) -> "Estimator":
        """Return the estimator for a start so good that about `rounds` rounds will do. By default it is this one."""
        return self


@attrs.frozen
class Parts:
    """An instance of each part of a recipe. `warp` is None if no warp was named."""

    family: Family
    basis: Basis
    selector: Selector
    initializer: Initializer
    estimator: Estimator
    optimizer: Optimizer
    warp: Warp | None = None


class StackMember(Portable, ABC):
    """A way of fitting that can join a `Stack`. Every `Method` is one already.

    Attributes:
        heeds: Which of "censored" and "groups" the member allows for. It is left out if the runs need another.
        member_class: The member's own subclass of `MemberModel`, if it has one. A model file names the member, and this
            leads from the name to the class.
    """

    heeds: ClassVar[tuple[str, ...]] = ()
    member_class: ClassVar[type | None] = None

    @abstractmethod
    def stack_candidates(self, task: "StackTask", rng: np.random.Generator) -> Iterable["Candidate"]:
        """Fit `task.runs`, and return a `Candidate` for each model. Return none if the member has nothing to add."""


class Method(StackMember):
    """A whole way of fitting.

    Attributes:
        model_class: The class of the method's own models, if they can be saved. A model file names the method, and this
            leads from the name to the class.
    """

    model_class: ClassVar[type | None] = None

    # Of `fit`'s arguments "output" (as an `Output`), "censored", "groups" and "crashed", those that it heeds.
    # Others are refused.
    heeds: ClassVar[tuple[str, ...]] = ()

    @property
    def predicted_level(self) -> Level | None:
        """The level of a column that its model predicts, or None for a model of the whole table.

        With a level, `fit` gets the runs at that level without the column, and the rest as their `other_levels`.
        """
        return None

    @abstractmethod
    def fit(self, runs: Runs, rng: np.random.Generator) -> Any:
        """Return a `Model`, or any object whose `predict(X)` gives a distribution for each row of X."""

    def stack_candidates(self, task: "StackTask", rng: np.random.Generator) -> Iterable["Candidate"]:
        """Return the method's candidate for a stack, by cross-validation. Override this to give held-out laws."""
        return [task.candidate(self, rng)]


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
            raise ComponentError(f"{type(own).__name__} must return Functions or Polynomials, not {quoted(built[-1])}.")
    return tuple(built)


class Metric(Portable, ABC):
    """Turns a prediction and a reference into one number."""

    @abstractmethod
    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        """Return one score of n predictions against n true distributions, runs (n,), or replications (R, n)."""

    @property
    def ideal(self) -> float:
        """The best score, from which a study tells the worst: −inf if lower is better, as by default."""
        return -np.inf


class Simulator(Portable, ABC):
    """A stochastic test problem. Override `reference` where the distribution is known.

    Attributes:
        reference_replications: How many runs at each point stand for an unknown distribution. Lower it if the runs are
            slow.
    """

    reference_replications: ClassVar[int] = REPLICATIONS

    @property
    @abstractmethod
    def inputs(self) -> Inputs:
        """The distribution of the simulator's inputs."""

    @abstractmethod
    def run(self, X: Array, rng: np.random.Generator) -> Array:
        """Return the (n,) outputs of one run at each row of the (n, m) array X, with all randomness from `rng`."""

    def reference(self, X: Any) -> Distribution:
        """Return the true distribution of the output at each row of X, of shape (n,).

        By default it is that of `reference_replications` runs at each row, with fixed seeds. The last two
        results are kept in memory.
        """
        return remembered(self._replicated_law, self, X)

    def _replicated_law(self, points: Array) -> Distribution:
        """The empirical law of many runs at each point."""
        replications = np.empty((len(points), self.reference_replications))
        for point, row in zip(points, replications, strict=True):
            # Seeded by the point, so that its law does not depend on the other rows.
            rng = np.random.default_rng(np.frombuffer(point.tobytes(), np.uint32))
            row[:] = np.sort(checked_run(self, np.tile(point, (len(row), 1)), rng))
        return Empirical(replications)


def remembered(make: Callable[[Array], Distribution], simulator: Simulator, X: Any) -> Distribution:
    """`make(points)` for a costly reference law. The last two results are kept."""
    points = as_inputs(simulator.inputs).read(X)
    try:
        hash(simulator)
    except TypeError:
        return make(points)
    # A plain object hashes by identity, so its attributes join the key in case one was reassigned.
    return _cached(make, simulator, quoted(getattr(simulator, "__dict__", None)), points.tobytes(), points.shape)


@lru_cache(maxsize=2)
def _cached(
    make: Callable[[Array], Distribution], simulator: Simulator, _state: str, points: bytes, shape: tuple[int, ...]
) -> Distribution:
    return make(np.frombuffer(points).reshape(shape))


def checked_run(simulator: Simulator, points: Array, rng: np.random.Generator) -> Array:
    """`simulator.run`, refused unless it gives one finite number a row."""
    name = f"{type(simulator).__name__}.run"
    y = as_floats(simulator.run(points.copy(), rng), f"The result of {name}")
    if y.shape != (len(points),):
        raise ComponentError(f"{name} must give one number for each of {len(points)} rows, but gave shape {y.shape}.")
    if not np.isfinite(y).all():
        row = np.isfinite(y).argmin()
        raise ComponentError(f"{name} must give finite numbers, but gave {y[row]} at {points[row].tolist()}.")
    return y
