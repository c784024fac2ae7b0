"""Small problems whose answer is known, for any family."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.bases import AutoBasis
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.fitting.contracts import functions_of
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.family import Family, is_discrete, typical_law
from glamkit.core.fitting.runs import validate_runs
from glamkit.core.fitting.standardise import Units, standardise
from glamkit.core.support.arrays import Array
from glamkit.registry import REGISTRY
from glamkit.testing.suite import Suite, require

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])[:, None]
_COUNTS_SPAN = 12.0  # a discrete family is tried on counts small enough for their steps to matter


def working_range(family: Family) -> tuple[float, float]:
    """The range of what the family's laws describe, which is log y for some."""
    return (-np.inf, np.inf) if family.log_output else family.output_range


def moments(family: Family, position: Array) -> tuple[Array, Array]:
    """Means and variances that suit the family's range, and move with a position in [0, 1]."""
    lower, upper = working_range(family)
    if is_discrete(family):  # most such families need a variance above the mean, or ignore it
        least, greatest = np.ravel(typical_law(family).support())
        span = min(greatest - least, _COUNTS_SPAN)
        distance = span * (0.25 + 0.5 * position)
        return (least if least > -np.inf else 0.0) + distance, distance * (2.0 if greatest == np.inf else 0.5)
    if np.isfinite([lower, upper]).all():
        return lower + (upper - lower) * (0.25 + 0.5 * position), ((upper - lower) * (0.08 + 0.03 * position)) ** 2
    distance, variance = 1 + 3 * position, (0.35 + 0.65 * position) ** 2
    return lower + distance if lower > -np.inf else upper - distance if upper < np.inf else distance - 2, variance


def start_predictors(family: Family, mean: Array, variance: Array) -> Array:
    """The (k, n) predictors of the family's start."""
    predictors = family.predictors(family.start(mean, variance)).reshape(len(family.parameters), -1)
    return np.broadcast_to(predictors, (len(predictors), len(mean)))


def true_law(family: Family, position: Array, offset: float = 0.0) -> Distribution:
    """Laws whose predictors are linear in the position, so that any truncation holds them. `offset` moves the means."""
    mean, variance = moments(family, np.array([0.0, 1.0]))
    ends = start_predictors(family, mean + offset, variance)
    return family.law(ends[:, :1] + np.diff(ends) * position)


def draw_outputs(family: Family, position: Array, rng: np.random.Generator) -> Array:
    """One run of the `true_law` at each position, as a user would give it."""
    y = true_law(family, position).sample(rng=rng)[0]
    return np.exp(y) if family.log_output else y


def misfit(law: Distribution, true_quantiles: Array) -> float:
    """The mean error of the probabilities that the laws give to the true quantiles at `LEVELS`."""
    return float(np.mean(np.abs(law.cdf(true_quantiles) - LEVELS)))


@attrs.frozen(eq=False)
class Problem:
    """Standardised runs of a family's `true_law`, whose position is the first input."""

    family: Family
    data: Data
    position: Array
    units: Units

    @classmethod
    def of(cls, family: Family, *, replicated: bool, decoys: bool = False) -> "Problem":
        """The second input has two levels and the third one. Decoys are runs of another law, with almost no weight."""
        rng = np.random.default_rng(0)
        sites, replications = (16, 25) if replicated else (300, 1)
        position = np.repeat((np.arange(sites) + 0.5) / sites, replications)
        X = np.column_stack([position, np.repeat(np.arange(sites) % 2, replications), np.full(len(position), 0.5)])
        y, weights = draw_outputs(family, position, rng), np.ones(len(X))
        if decoys:
            X, y = np.vstack([X, X]), np.append(y, draw_outputs(family, 1 - position, rng))
            weights = np.append(weights, 1e-6 * weights)
        runs = validate_runs(X, y, [stats.uniform()] * 3, weights)
        standardised = standardise(runs, family, functions_of(AutoBasis(), runs.inputs))
        return cls(family, standardised.data, standardised.points[:, 0], standardised.units)

    def true_quantiles(self) -> Array:
        """Those at `LEVELS`, for each run, in the data's units."""
        return (true_law(self.family, self.position).ppf(LEVELS) - self.units.shift) / self.units.scale

    def law(self, expansions: Sequence[Expansion]) -> Distribution:
        """The laws at the runs."""
        return self.family.law(np.array([self.data.values(expansion) for expansion in expansions]))

    def require_expansions(self, given: Any, source: str) -> None:
        """Fail the running check unless there is one expansion for each parameter."""
        count, name = len(self.family.parameters), type(self.family).__name__
        is_list = isinstance(given, Sequence) and all(isinstance(expansion, Expansion) for expansion in given)
        require(is_list, f"{source} gave {given!r:.60}, not a list of Expansion")
        require(len(given) == count, f"{source} gave {len(given)} expansions for the {count} parameters of {name}")


class PartSuite(Suite):
    """The checks of a part that is given a family and data, and may refuse all but one of the cases."""

    on_error = (
        "Refuse data with gk.DataError, and a family with gk.ComponentError. If it serves one family only, "
        "pass family= to the checks."
    )

    def __init__(self, component: Any, family: Any = None) -> None:
        super().__init__(component)
        first, last = (REGISTRY.resolve("families", family or usual) for usual in ("gld", "normal"))
        # The first two cases cover both families and both sorts of data. The others are for a part that refuses.
        pairs = [(first, False), (last, True), (first, True), (last, False)]
        self.cases = {f"{type(f).__name__} {'with' if r else 'without'} replications": (f, r) for f, r in pairs}


def require_admitted(data: Data, expansions: Sequence[Expansion]) -> None:
    """Fail the running check if a term is one that the data cannot determine."""
    for terms in (expansion.terms for expansion in expansions):
        require(terms.shape[1] == len(data.input_degrees), f"its terms have {terms.shape[1]} columns, not one an input")
        wrong = terms[~data.admits(terms)].tolist()
        limits = f"input_degrees is {data.input_degrees.tolist()} and max_degree is {data.max_degree}"
        require(not wrong, f"it used the terms {wrong[:3]}, where {limits}")
