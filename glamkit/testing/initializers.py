"""The checks of an initializer."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from glamkit.core.distributions.distribution import spread
from glamkit.core.expansions.expansion import Expansion, stacked
from glamkit.core.fitting.contracts import Initializer
from glamkit.core.support.arrays import Array
from glamkit.selectors import Pursuit
from glamkit.testing.problems import PartSuite, Problem, require_admitted
from glamkit.testing.suite import answers, require, unless_refused

Start = tuple[Problem, Sequence[Expansion]]


class InitializerSuite(PartSuite):
    """An initializer is tried with and without replications."""

    contract = Initializer
    component: Initializer

    @cached_property
    def starts(self) -> dict[str, Start]:
        return answers(self.cases, self._start)

    def _start(self, case: tuple[Any, bool], decoys: bool = False) -> Start:
        problem = Problem.of(case[0], replicated=case[1], decoys=decoys)
        return problem, self.component.initialize(problem.data, problem.family, Pursuit())

    def exercise(self) -> Array:
        ((_, expansions),) = answers(self.cases, self._start, most=1).values()
        return stacked(expansions)

    def check_result(self) -> None:
        """Return one `Expansion` for each of `family.parameters`, however many there are."""
        for problem, expansions in self.starts.values():
            problem.require_expansions(expansions, "`initialize`")

    def check_admitted_terms(self) -> None:
        """Take terms from the selector or from `data.terms(degree)`, or filter your own with `data.admits(terms)`."""
        for problem, expansions in self.starts.values():
            require_admitted(problem.data, expansions)

    def check_near_truth(self) -> None:
        """Expand the predictors, not the parameters: `family.predictors(family.start(mean, variance))` gives them."""
        for name, start in self.starts.items():
            _require_centred(*start, f"for {name}")
            quantiles = start[0].true_quantiles()
            ratio = np.median(spread(start[0].law(start[1])) * 1.349 / (quantiles[3] - quantiles[1]))
            require(1 / 3 < ratio < 3, f"for {name}, its laws are {ratio:.2g} times as wide as the true ones")

    def check_weights(self) -> None:
        """Let each run count for `data.weights`, as the selector and `data.regress` do, or raise gk.DataError."""
        case = self.cases[next(iter(self.starts))]
        for start in unless_refused(lambda: self._start(case, decoys=True)):
            _require_centred(*start, "among runs of almost no weight")


def _require_centred(problem: Problem, expansions: Sequence[Expansion], where: str) -> None:
    medians = problem.true_quantiles()[2]
    error = np.mean(np.abs(problem.law(expansions).median() - medians)) / np.mean(np.abs(medians - medians.mean()))
    require(error < 0.6, f"{where}, its medians are {error:.2g} times as far off as a constant would be")
