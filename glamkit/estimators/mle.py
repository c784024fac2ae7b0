"""Maximum conditional likelihood."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, stacked
from glamkit.core.fitting.contracts import Estimate, Estimator, Optimizer
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.likelihood import Likelihood
from glamkit.core.fitting.objective import Optimum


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
        simple = with_constant_shapes(family, start)
        fitted, first = maximize(data, family, simple, optimizer, rng)
        if len(stacked(simple)) == len(stacked(start)):
            return Estimate(fitted, [first])
        widened = [expansion.on(full.terms) for expansion, full in zip(fitted, start, strict=True)]
        fitted, second = maximize(data, family, widened, optimizer, rng)
        return Estimate(fitted, [first, second])


def with_constant_shapes(family: Family, start: Sequence[Expansion]) -> list[Expansion]:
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
