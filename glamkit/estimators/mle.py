"""Maximum conditional likelihood, with given terms or with each shape's degree chosen by BIC."""

from collections.abc import Sequence
from itertools import product

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, stacked, union
from glamkit.core.fitting.contracts import Estimate, Estimator, Optimizer
from glamkit.core.fitting.data import Data, count_sites, hyperbolic_set
from glamkit.core.fitting.family import Family, has_role
from glamkit.core.fitting.likelihood import Likelihood
from glamkit.core.fitting.objective import Optimum
from glamkit.core.support.arrays import Array
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import as_tuple, between, each

_MOST_STARTS = 9


@attrs.frozen
class MLE(Estimator):
    """The paper's two rounds of maximum likelihood: with constant shapes, then with all the terms."""

    def estimate(
        self,
        data: Data,
        family: Family,
        start: Sequence[Expansion],
        optimizer: Optimizer,
        rng: np.random.Generator,
    ) -> Estimate:
        simple = _with_constant_shapes(family, start)
        fitted, first = maximize(data, family, simple, optimizer, rng)
        if len(stacked(simple)) == len(stacked(start)):
            return Estimate(fitted, [first])
        widened = [expansion.on(full.terms) for expansion, full in zip(fitted, start, strict=True)]
        fitted, second = maximize(data, family, widened, optimizer, rng)
        return Estimate(fitted, [first, second])


def _with_constant_shapes(family: Family, start: Sequence[Expansion]) -> list[Expansion]:
    """The start without the further terms of those shapes that it holds constant anyway."""
    return [
        expansion.on(expansion.terms[:1])
        if parameter.role == "shape" and np.abs(expansion.coefficients[1:]).sum() < 1e-6
        else expansion
        for parameter, expansion in zip(family.parameters, start, strict=True)
    ]


def maximize(
    data: Data, family: Family, start: Sequence[Expansion], optimizer: Optimizer, rng: np.random.Generator
) -> tuple[Sequence[Expansion], Optimum]:
    """Maximise the likelihood on the terms of `start`."""
    likelihood = Likelihood(data, family, [expansion.terms for expansion in start])
    optimum = optimizer.minimize(likelihood, likelihood.feasible(stacked(start)), rng)
    return likelihood.expansions(optimum.x), optimum


@attrs.frozen(kw_only=True)
class MLEBIC(Estimator):
    """Fit constant shapes from several starts, then raise one shape's degree at a time while the BIC falls.

    Attributes:
        max_degree: The highest degree of a shape.
        shape_offsets: Where each shape also starts, from the initializer's start, in units of its `prior_sd`.
    """

    max_degree: int = attrs.field(default=3, validator=between(0, MAX_DEGREE, whole=True))
    shape_offsets: tuple[float, ...] = attrs.field(
        default=(-1.5, 2.5), converter=as_tuple, validator=each(between(-100, 100))
    )

    def estimate(
        self, data: Data, family: Family, start: Sequence[Expansion], optimizer: Optimizer, rng: np.random.Generator
    ) -> Estimate:
        shapes = np.flatnonzero(has_role(family, "shape")).tolist()
        penalty = np.log(data.weights.sum())

        def bic(fit: tuple[Sequence[Expansion], Optimum]) -> float:
            return round(2 * fit[1].value + penalty * len(stacked(fit[0])), 3)  # equal optima then tie

        best = min(
            (
                maximize(data, family, _moved(family, start, shapes, row), optimizer, rng)
                for row in self._starts(shapes)
            ),
            key=bic,
        )
        optima, degrees = [best[1]], dict.fromkeys(shapes, 0)
        while True:
            trials = {}
            for shape in (shape for shape in shapes if degrees[shape] < self.max_degree):
                terms = hyperbolic_set(data, degrees[shape] + 1, 1.0, count_sites(data) // 4)
                if terms is not None:
                    wider = list(best[0])
                    wider[shape] = wider[shape].on(union(wider[shape].terms, terms))
                    trials[shape] = maximize(data, family, wider, optimizer, rng)
            winner = min(trials, key=lambda shape: bic(trials[shape]), default=None)
            if winner is None or bic(trials[winner]) >= bic(best):
                return Estimate(best[0], optima)
            best = trials[winner]
            degrees[winner] += 1
            optima.append(best[1])

    def _starts(self, shapes: list[int]) -> Array:
        """No offset, then every combination of offsets; if those are too many, each offset for all shapes."""
        if len(self.shape_offsets) ** len(shapes) < _MOST_STARTS:
            rows = list(product(self.shape_offsets, repeat=len(shapes)))
        else:
            rows = [(offset,) * len(shapes) for offset in self.shape_offsets]
        return np.array(list(dict.fromkeys([(0.0,) * len(shapes), *rows])))


def _moved(family: Family, start: Sequence[Expansion], shapes: list[int], offsets: Array) -> list[Expansion]:
    """The start with its shapes constant and offset."""
    moved = list(start)
    for shape, offset in zip(shapes, offsets, strict=True):
        constant = start[shape].coefficients[:1] + offset * family.parameters[shape].prior_sd
        moved[shape] = Expansion(start[shape].terms[:1], constant)
    return moved
