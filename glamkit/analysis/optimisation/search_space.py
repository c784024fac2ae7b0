"""The search space: which inputs the user sets, the values that each may take, and which are held or stay random."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, cast

import attrs
import numpy as np
from scipy import special

from glamkit.analysis.optimisation.restrictions import Restriction
from glamkit.analysis.slices import FEW_LEVELS, bulk, column_of, conditional_points, normal_scores
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.categorical import Categorical, decode
from glamkit.core.inputs.decades import logarithmic_from
from glamkit.core.inputs.joint import Inputs, is_independent, points_at
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal
from glamkit.core.inputs.run_support import RunSupport
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, argument

_MOST_WHOLE = 2.0**53  # every larger float is a whole number

_STAND_INS = 1024  # points of a correlated law, in place of runs that a model does not keep


@attrs.frozen(eq=False)
class Levels:
    """A few rising values, each with an equal share of the positions."""

    levels: Array

    @property
    def count(self) -> float:
        return len(self.levels)

    def value(self, position: Array) -> Array:
        return self.levels.take((position * self.count).astype(int), mode="clip")

    def position(self, value: Array) -> Array:
        return (np.searchsorted(self.levels[:-1], value) + 0.5) / self.count

    def sweep(self, most: int) -> Array:
        """All the values, however many."""
        return self.levels


@attrs.frozen
class Span:
    """The numbers between two ends.

    Attributes:
        step: The distance between possible values, or 0 if all are possible.
        knee: The size above which equal moves of the position are equal ratios; None for a linear scale.
    """

    lower: float
    upper: float
    step: float
    knee: float | None

    @property
    def count(self) -> float:
        if self.step:
            return round((self.upper - self.lower) / self.step) + 1
        return np.inf if self.upper > self.lower else 1

    def value(self, position: Array) -> Array:
        scaled = np.interp(position, [0, 1], self._scaled_ends())
        value = np.sinh(scaled) * self.knee if self.knee else scaled
        if self.step:
            value = self.lower + np.round((value - self.lower) / self.step) * self.step
        return np.select([position <= 0, position >= 1], [self.lower, self.upper], value.clip(self.lower, self.upper))

    def position(self, value: Array) -> Array:
        return np.interp(self._scaled(value), self._scaled_ends(), [0, 1])

    def sweep(self, most: int) -> Array:
        """Up to so many values from end to end, and all of them if that is enough."""
        if self.count <= most:
            return np.linspace(self.lower, self.upper, int(self.count))
        return np.unique(self.value(np.linspace(0, 1, most)))

    def _scaled(self, value: Array) -> Array:
        return np.arcsinh(value / self.knee) if self.knee else value

    def _scaled_ends(self) -> Array:
        return self._scaled(np.array([self.lower - self.step / 2, self.upper + self.step / 2]))


Domain = Levels | Span


def _domain_of(marginal: Marginal, lower: float, upper: float) -> Domain | None:
    """The values that an input's law allows between two ends; None if there are none."""
    first, last = marginal.support()
    lower, upper, step = max(lower, first), min(upper, last), 0.0
    if isinstance(marginal, DiscreteMarginal):
        values = marginal.values[marginal.probabilities > 0]
        inside = values[(values >= lower) & (values <= upper)]
        if not inside.size:
            return None
        if isinstance(marginal, Categorical) or not marginal.is_sample or len(values) <= FEW_LEVELS:
            return Levels(inside)
        if _are_whole(values):
            lower, upper, step = inside[0], inside[-1], float(np.gcd.reduce(np.diff(values).astype(np.int64)))
    elif marginal.is_discrete:
        origin = float(marginal.ppf(np.array(0.5)))
        lower, upper, step = origin + np.ceil(lower - origin), origin + np.floor(upper - origin), 1.0
    return Span(float(lower), float(upper), step, logarithmic_from(marginal)) if lower <= upper else None


def written(marginal: Marginal, domain: Domain, value: float) -> Any:
    """A value as a user would write it: a label, an int or a float."""
    if isinstance(marginal, Categorical):
        return decode(marginal, value)
    is_whole = _are_whole(domain.levels) if isinstance(domain, Levels) else domain.step and _are_whole(value)
    return int(value) if is_whole else float(value)


def _are_whole(values: Any) -> bool:
    return bool(np.all((values == np.round(values)) & (np.abs(values) < _MOST_WHOLE)))


@attrs.frozen(eq=False)
class SearchSpace:
    """The inputs' roles. A *setting* is a row with a value for each controlled input, in the order of `domains`."""

    inputs: Inputs
    domains: Mapping[int, Domain]
    fixed: Mapping[int, float]
    restriction: Restriction

    @property
    def names(self) -> list[str]:
        return [self.inputs.names[column] for column in self.domains]

    @property
    def n_random(self) -> int:
        return len(self.inputs) - len(self.domains) - len(self.fixed)

    @property
    def count(self) -> float:
        """How many settings there are."""
        return math.prod(float(domain.count) for domain in self.domains.values())

    @property
    def middle(self) -> Array:
        """One setting, in the middle of the ranges."""
        return self.settings(np.full((1, len(self.domains)), 0.5))

    @property
    def is_discrete(self) -> Array:
        """A flag for each controlled input that has levels or steps."""
        return np.array([np.isfinite(domain.count) for domain in self.domains.values()])

    def spread(self, n: int, rng: np.random.Generator) -> Array:
        """At least n positions all over the unit cube."""
        return special.ndtr(normal_scores(n, len(self.domains), rng))

    def every_setting(self) -> Array:
        return np.array(list(product(*(domain.sweep(int(domain.count)) for domain in self.domains.values()))))

    def settings(self, positions: Array) -> Array:
        """The settings at rows of the unit cube. Beyond it they stay on the ends of the ranges."""
        return np.column_stack([domain.value(u) for domain, u in zip(self.domains.values(), positions.T, strict=True)])

    def positions(self, settings: Array) -> Array:
        return np.column_stack(
            [domain.position(x) for domain, x in zip(self.domains.values(), settings.T, strict=True)]
        )

    def points(self, settings: Array, scores: Array | None = None) -> Array:
        """(k, n, m): at each setting, the random inputs at n rows of scores, under their law given the others."""
        return conditional_points(
            self.inputs, {**dict(zip(self.domains, settings.T, strict=True)), **self.fixed}, scores
        )

    def by_name(self, setting: Array) -> dict[str, Any]:
        pairs = zip(self.domains.items(), setting, strict=True)
        return {self.inputs.names[j]: written(self.inputs.marginals[j], domain, value) for (j, domain), value in pairs}


def controlled_columns(inputs: Inputs, over: Any, fixed: Mapping[int, float]) -> list[int]:
    """The user's `over` by position; by default every input that is not fixed."""
    if isinstance(over, Mapping):
        raise DataError(
            "over lists the inputs that you control. Narrow their ranges with inputs=, or hold them with at=."
        )
    if over is None:
        columns = [column for column in range(len(inputs)) if column not in fixed]
    else:
        listed = over if isinstance(over, Iterable) and not isinstance(over, str) else [over]
        columns = list(dict.fromkeys(column_of(inputs, name) for name in listed))
    for column in fixed.keys() & columns:
        raise DataError(f"{inputs.names[column]!r} is in {argument('over')}, so {argument('at')} cannot hold it too.")
    if not columns:
        raise DataError(f"No input is left to choose: {argument('over')} must name one that is not held.")
    return columns


def runs_range(model: ModelAdapter, column: int) -> tuple[float, float]:
    """The least and the greatest value of an input in the runs; or those of its law, if the model does not say."""
    if model.support is not None:
        return model.support.points[:, column].min(), model.support.points[:, column].max()
    lower, upper = np.clip(bulk(model.inputs.marginals[column]), *model.ranges[column])
    return lower, upper


def domains_within_runs(model: ModelAdapter, joint: Inputs, columns: Sequence[int]) -> dict[int, Domain]:
    """For each controlled input, the values that both its law and the runs allow."""
    domains = {}
    for column in columns:
        marginal, name = joint.marginals[column], joint.names[column]
        domain = _domain_of(marginal, *runs_range(model, column))
        if isinstance(domain, Levels) and isinstance(marginal, Categorical) and model.support is not None:
            seen = np.intersect1d(domain.levels, model.support.points[:, column])
            domain = Levels(seen) if seen.size else None
        if domain is None:
            raise DataError(f"The distribution of {name}, {marginal!r}, allows no value within the range of the runs.")
        domains[column] = domain
    return domains


def domains_within_laws(model: ModelAdapter, columns: Sequence[int]) -> dict[int, Domain]:
    """For each controlled input, the values at which it may be run: its law's, but for rare tails beyond the runs."""
    domains = {}
    for column in columns:
        ends = *bulk(model.inputs.marginals[column]), *runs_range(model, column)
        domains[column] = cast(Domain, _domain_of(model.inputs.marginals[column], min(ends), max(ends)))
    return domains


def support_of_law(inputs: Inputs) -> RunSupport | None:
    """Where points of a correlated law lie."""
    if is_independent(inputs):
        return None
    scores = normal_scores(_STAND_INS, len(inputs), np.random.default_rng(0))  # a fixed rule, not a random result
    return RunSupport.of(inputs, points_at(inputs, scores), _STAND_INS)
