"""The contract of a family of output distributions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from glamkit.core.distributions.distribution import Distribution, probability_between, spread
from glamkit.core.distributions.scipy_law import DiscreteLaw, as_distribution
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.settings import one_of
from glamkit.pickles import Portable

_LINK_OF_ROLE = {"location": "identity", "scale": "log", "inverse-scale": "log"}
_MOST_EXPONENT = 700  # whose exp is still finite
_MOST_LOGIT = 36  # whose expit is still below 1
_DIFFERENCE_STEP = 1e-4  # the fourth root of the precision, which suits second differences
# Normal scores and weights for the information. A few will do, unless the quantiles jump from one count to the next.
_CONTINUOUS_SCORES = special.roots_hermitenorm(9)
_DISCRETE_SCORES = (_EVEN := np.linspace(-4.5, 4.5, 25)), np.exp(-(_EVEN**2) / 2)
_TYPICAL_VARIANCE = 2.0  # above a mean of 1, as a negative binomial law needs
# Each link, and its inverse, clipped so that a wild trial step or far extrapolation stays finite.
_LINKS = {
    "identity": (lambda value: value, lambda eta: eta),
    "log": (np.log, lambda eta: np.exp(np.clip(eta, -_MOST_EXPONENT, _MOST_EXPONENT))),
    "logit": (special.logit, lambda eta: special.expit(np.clip(eta, -_MOST_EXPONENT, _MOST_LOGIT))),
}


@attrs.frozen
class Parameter(Portable):
    """One parameter of a family. Its predictor, link(parameter), is an expansion in the inputs.

    Attributes:
        name: The parameter's name in summaries and in `Emulator.expansions`.
        role: How it follows a change of the output's units. A "location" shifts and scales with y,
            a "scale" is multiplied, an "inverse-scale" is divided, and a "shape" stays as it is.
        link: "identity", "log" (for a positive parameter) or "logit" (for one in (0, 1)).
            Only a shape has the choice: locations are linear and scales are logarithmic.
        degree: The degree of a shape's expansion. Other roles get their terms from the selector.
        floor: The least value in predictions. It is applied after fitting.
        prior_sd: How far a shape's predictor typically lies from its start. Estimators that shrink use it.
    """

    name: str
    role: str = attrs.field(default="shape", validator=one_of("shape", *_LINK_OF_ROLE))
    link: str = attrs.field(
        default=attrs.Factory(lambda self: _LINK_OF_ROLE.get(self.role, "identity"), takes_self=True),
        validator=one_of(*_LINKS),
        kw_only=True,
    )
    degree: int = attrs.field(default=1, kw_only=True)
    floor: float = attrs.field(default=-np.inf, kw_only=True)
    prior_sd: float = attrs.field(default=1.0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.link != _LINK_OF_ROLE.get(self.role, self.link):
            raise ComponentError(f"The {self.role} {self.name!r} must have the {_LINK_OF_ROLE[self.role]} link.")


class Family(Portable, ABC):
    """A parametric distribution for the output at one input.

    A subclass gives `parameters`, `distribution` and `start`. Derivatives are then numerical;
    override `derivatives` and `information` to make a fit faster. Arrays of predictors have
    shape (k, n): one row for each parameter, one column for each run.
    """

    @property
    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """The k parameters, in the order that the other methods use. A class attribute will do."""

    @abstractmethod
    def distribution(self, *parameters: Array) -> Any:
        """Return the distributions for k arrays of parameters, as a `Distribution` or a frozen scipy one."""

    @abstractmethod
    def start(self, mean: Array, variance: Array) -> Sequence[ArrayLike]:
        """Return the k parameters, as arrays or numbers, of distributions with about this mean and variance."""

    @property
    def log_output(self) -> bool:
        """True if everything here describes log y. The emulator then predicts its exponential."""
        return False

    @property
    def output_range(self) -> tuple[float, float]:
        """The open interval of outputs that the family can describe; for a discrete one, with its ends."""
        return -np.inf, np.inf

    def preferred_parts(self) -> Mapping[str, Any]:
        """Parts, such as an "initializer", that replace the method's unless the user chose them."""
        return {}

    def predictors(self, parameters: Sequence[ArrayLike]) -> Array:
        """Return the (k, n) predictors, which are the links of the k parameters.

        A discrete family has no start at some runs, such as for a fitted mean count of 0. Such runs borrow from the
        others.
        """
        if len(parameters) != len(self.parameters):
            raise ComponentError(
                f"{type(self).__name__} declares {len(self.parameters)} parameters, but gave {len(parameters)}."
            )
        pairs = zip(self.parameters, parameters, strict=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            stacked = np.stack(np.broadcast_arrays(*(_LINKS[p.link][0](np.asarray(v, float)) for p, v in pairs)))
        if stacked[0].size > 1 and not np.isfinite(stacked).all() and is_discrete(self):
            return np.array([_mended(row) for row in stacked])
        return stacked

    def law(self, predictors: Array) -> Distribution:
        """Return the n distributions at these (k, n) predictors."""
        return as_distribution(self.distribution(*natural_parameters(self, predictors)))

    def log_density(self, y: Array, predictors: Array) -> Array:
        """Return log f(y) for each run, of shape (n,). It is −inf outside the support."""
        return self.law(predictors).logpdf(y)

    def derivatives(self, y: Array, predictors: Array) -> tuple[Array, Array, Array]:
        """Return the log-density (n,), and its gradient (k, n) and Hessian (k, k, n) in the predictors."""
        return _differences(partial(self.log_density, y), predictors, _difference_steps(self, predictors))

    def interval_derivatives(self, lower: Array, upper: Array, predictors: Array) -> tuple[Array, Array, Array]:
        """Return what `derivatives` does, for the log P(lower < Y ≤ upper) of a clipped, rounded or censored run."""

        def log_probability(at: Array) -> Array:
            with np.errstate(divide="ignore"):
                return np.log(probability_between(self.law(at), lower, upper))

        return _differences(log_probability, predictors, _difference_steps(self, predictors))

    def information(self, predictors: Array) -> Array:
        """Return the expected information of each run, E[score scoreᵀ], of shape (k, k, n)."""
        law = self.law(predictors)
        nodes, weights = _DISCRETE_SCORES if isinstance(law, DiscreteLaw) else _CONTINUOUS_SCORES
        outputs = law.ppf(special.ndtr(nodes)[:, None]).ravel()
        repeated = np.tile(predictors, len(nodes))
        steps = np.tile(_difference_steps(self, predictors), len(nodes))
        with np.errstate(invalid="ignore"):
            rises = [
                self.log_density(outputs, repeated + move) - self.log_density(outputs, repeated - move)
                for move in np.eye(len(steps))[:, :, None] * steps
            ]
        scores = _finite(np.array(rises) / (2 * steps)).reshape(len(steps), len(nodes), -1)
        return np.einsum("iqn,jqn,q->ijn", scores, scores, weights / weights.sum())

    def barriers(self, y: Array, predictors: Array) -> Sequence[tuple[Array, Array, Array, Array]]:
        """Return terms that keep a posterior's mode clear of places where the likelihood misleads.

        Each term holds the positions of the runs that it touches, and three arrays to add to their `derivatives`.
        """
        return ()


def natural_parameters(family: Family, predictors: Array) -> list[Array]:
    """The parameters at these predictors."""
    return [_LINKS[p.link][1](eta) for p, eta in zip(family.parameters, predictors, strict=True)]


def floored_parameters(family: Family, predictors: Array) -> list[Array]:
    """The parameters as predictions use them."""
    pairs = zip(family.parameters, natural_parameters(family, predictors), strict=True)
    return [np.maximum(value, parameter.floor) for parameter, value in pairs]


def has_role(family: Family, *roles: str) -> Array:
    """Which of the parameters have one of these roles."""
    return np.array([parameter.role in roles for parameter in family.parameters])


def scale_powers(family: Family) -> Array:
    """What each predictor gains when the log of the law's width grows by 1."""
    return has_role(family, "scale").astype(float) - has_role(family, "inverse-scale")


def typical_law(family: Family) -> Distribution:
    """The family's start for moments that any range allows, as an array of one law."""
    lower, upper = family.output_range
    mean = np.clip(np.ones(1), lower + 0.5, upper - 0.5) if upper - lower > 1 else np.array([(lower + upper) / 2])
    variance = np.full(1, min(_TYPICAL_VARIANCE, (upper - lower) ** 2 / 16))
    with np.errstate(all="ignore"):
        predictors = family.predictors(family.start(mean, variance))
        return family.law(np.nan_to_num(predictors.reshape(-1, 1), posinf=0.0, neginf=0.0))


def is_discrete(family: Family) -> bool:
    """Whether its laws lie on whole numbers."""
    return isinstance(typical_law(family), DiscreteLaw)


def takes_any_number(family: Family) -> bool:
    """Whether it is continuous and has no bounds, so that the runs can be warped or moved without leaving its range."""
    return family.output_range == (-np.inf, np.inf) and not is_discrete(family)


def _mended(predictor: Array) -> Array:
    """With the finite values' extremes for ∓inf, and their median for NaN."""
    finite = predictor[np.isfinite(predictor)]
    least, middle, greatest = np.quantile(finite, [0, 0.5, 1]) if finite.size else np.zeros(3)
    return np.nan_to_num(predictor, nan=middle, posinf=greatest, neginf=least)


def _differences(function: Callable[[Array], Array], predictors: Array, steps: Array) -> tuple[Array, Array, Array]:
    """A function of the predictors, with its gradient and Hessian by central differences."""
    k = len(steps)
    moves = np.eye(k)[:, :, None] * steps
    value = function(predictors)
    with np.errstate(invalid="ignore"):
        up = np.array([function(predictors + move) for move in moves]) - value
        down = np.array([function(predictors - move) for move in moves]) - value
        hessian = np.empty((k, k, len(value)))
        hessian[range(k), range(k)] = (up + down) / steps**2
        for i, j in combinations(range(k), 2):
            both = moves[i] + moves[j]
            bend = function(predictors + both) + function(predictors - both)
            bend -= 2 * value + up[i] + down[i] + up[j] + down[j]
            hessian[i, j] = hessian[j, i] = bend / (2 * steps[i] * steps[j])
        return value, _finite((up - down) / (2 * steps)), _finite(hessian)


def _difference_steps(family: Family, predictors: Array) -> Array:
    is_location = has_role(family, "location")[:, None]
    width = spread(family.law(predictors)) if is_location.any() else np.ones(predictors.shape[1])
    return _DIFFERENCE_STEP * np.where(is_location, width, 1.0)


def _finite(values: Array) -> Array:
    """A difference that stepped outside the support says nothing."""
    return np.where(np.isfinite(values), values, 0.0)
