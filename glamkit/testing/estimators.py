"""The checks of an initializer and of an estimator, which find a fit's coefficients between them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.distribution import spread
from glamkit.core.expansions.expansion import Expansion, stacked
from glamkit.core.fitting.contracts import Estimate, Estimator, Initializer, Optimizer
from glamkit.core.fitting.family import Family, scale_powers
from glamkit.core.fitting.likelihood import Likelihood
from glamkit.core.fitting.objective import Objective, Optimum
from glamkit.core.support.arrays import Array
from glamkit.optimizers import TrustRegion
from glamkit.selectors import Pursuit
from glamkit.testing.problems import PartSuite, Problem, misfit, require_admitted, start_predictors
from glamkit.testing.suite import answers, close, require, require_shape, require_type, unless_refused

Start = tuple[Problem, Sequence[Expansion]]

Fit = tuple[Problem, Estimate]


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


@attrs.define
class _Watchful(Optimizer):
    """A trust region that notes the value at each start, and can deny that it converged."""

    admits_success: bool = True
    start_values: list[float] = attrs.field(factory=list)

    def minimize(self, objective: Objective, start: Array, rng: np.random.Generator) -> Optimum:
        self.start_values.append(objective.value(start))
        optimum = TrustRegion().minimize(objective, start, rng)
        return optimum if self.admits_success else attrs.evolve(optimum, converged=False, message="It gave up.")


def _rough_start(problem: Problem, log_width: float) -> list[Expansion]:
    """Linear terms, with laws that follow only some of the trend and are exp(log_width) times too wide."""
    data, family, quantiles = problem.data, problem.family, problem.true_quantiles()
    centre = 0.6 * quantiles[2] + 0.4 * quantiles[2].mean()
    variance = np.full(len(centre), np.mean((quantiles[3] - quantiles[1]) / 1.349) ** 2)
    predictors = start_predictors(family, centre, variance) + log_width * scale_powers(family)[:, None]
    return [data.with_output(values).regress(data.terms(1)) for values in predictors]


class EstimatorSuite(PartSuite):
    """An estimator is given a rough start on the right terms."""

    contract = Estimator
    component: Estimator

    @cached_property
    def fits(self) -> dict[str, Fit]:
        return answers(self.cases, self._fit, most=2)

    @property
    def first_case(self) -> tuple[Family, bool]:
        return self.cases[next(iter(self.fits))]

    def _fit(
        self, case: tuple[Family, bool], optimizer: Any = None, log_width: float = 0.0, decoys: bool = False
    ) -> Fit:
        problem = Problem.of(case[0], replicated=case[1], decoys=decoys)
        start, rng = _rough_start(problem, log_width), np.random.default_rng(0)
        return problem, self.component.estimate(problem.data, problem.family, start, optimizer or TrustRegion(), rng)

    def exercise(self) -> Array:
        return stacked(self._fit(self.cases[list(self.fits)[-1]])[1].expansions)

    def check_result(self) -> None:
        """Return `Estimate(likelihood.expansions(optimum.x), [optimum])`, with every optimum in order."""
        for problem, estimate in self.fits.values():
            require_type(estimate, Estimate, "`estimate`")
            problem.require_expansions(estimate.expansions, "`estimate`")
            listed = len(estimate.optima) > 0 and all(isinstance(optimum, Optimum) for optimum in estimate.optima)
            require(listed, f"its optima are {estimate.optima!r:.60}")

    def check_admitted_terms(self) -> None:
        """Take further terms from `data.terms(degree)`, or filter your own with `data.admits(terms)`."""
        for problem, estimate in self.fits.values():
            require_admitted(problem.data, estimate.expansions)

    def check_near_truth(self) -> None:
        """Minimise a `Likelihood` and return the expansions at its optimum. A penalty may be too strong."""
        for name, fit in self.fits.items():
            _require_accurate(*fit, f"for {name}")

    def check_uncertainty(self) -> None:
        """`covariance` and `penalty` describe the final coefficients of all the expansions, stacked in order."""
        for _, estimate in self.fits.values():
            size, penalty = len(stacked(estimate.expansions)), estimate.penalty
            if penalty is not None:
                require_shape(penalty.centre, (size,), "the penalty's centre")
            precision = None if penalty is None else penalty.precision
            for name, matrix in (("covariance", estimate.covariance), ("precision", precision)):
                if matrix is not None:
                    require_shape(matrix, (size, size), f"the {name}")
                    scaled = matrix / (np.abs(matrix).max() or 1.0)
                    valid = np.isfinite(scaled).all() and close(scaled, scaled.T, 1e-6)
                    require(
                        valid and np.linalg.eigvalsh(scaled)[0] > -1e-8, f"the {name} is not positive semi-definite"
                    )

    def check_infeasible_start(self) -> None:
        """A start may leave runs outside its support. Pass it through `likelihood.feasible` first."""
        optimizer = _Watchful()
        problem, estimate = self._fit(self.first_case, optimizer, log_width=-1.5)
        require(np.isfinite(optimizer.start_values), "it started the optimizer where the objective is infinite")
        likelihood = Likelihood(problem.data, problem.family, [expansion.terms for expansion in estimate.expansions])
        require(likelihood.value(stacked(estimate.expansions)) < np.inf, "some runs have zero density under its fit")

    def check_reports_failure(self) -> None:
        """Pass on the optimizer's own results: the last of `optima` tells the user whether the fit converged."""
        optimizer = _Watchful(admits_success=False)
        _, estimate = self._fit(self.cases[list(self.fits)[-1]], optimizer)
        hidden = optimizer.start_values and estimate.optima[-1].converged
        require(not hidden, "it reported convergence although the optimizer never converged")

    def check_weights(self) -> None:
        """Let each run count for `data.weights`, as a `Likelihood` of the data does, or raise gk.DataError."""
        case = self.cases[list(self.fits)[-1]]
        for fit in unless_refused(lambda: self._fit(case, decoys=True)):
            _require_accurate(*fit, "among runs of almost no weight")


def _require_accurate(problem: Problem, estimate: Estimate, where: str) -> None:
    error = misfit(problem.law(estimate.expansions), problem.true_quantiles())
    require(error < 0.07, f"{where}, its probabilities are off by {error:.2f}")
