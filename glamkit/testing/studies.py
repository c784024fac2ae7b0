"""The checks of a simulator and of a metric, by which a study judges methods."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.mixture import Mixture
from glamkit.core.distributions.scipy_law import ScipyLaw
from glamkit.core.fitting.contracts import Metric, Simulator
from glamkit.core.inputs.joint import as_inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.families.gld_distribution import GLD
from glamkit.testing.suite import Finding, Suite, answers, close, require, require_shape, required_law

_SITES, _REPLICATIONS = 4, 250

_MEAN = np.linspace(0, 3, 40)
_SD = 0.3 + 0.2 * _MEAN


class SimulatorSuite(Suite):
    """A simulator is run about a thousand times, at points from its own inputs."""

    contract = Simulator
    on_error = "`run` takes an (n, m) array of any points that `inputs` can give, and a numpy Generator."
    component: Simulator

    @cached_property
    def points(self) -> Array:
        return as_inputs(self.component.inputs).sample(_SITES, rng=0)

    @cached_property
    def replications(self) -> Array:
        """An (R, n) array, from one call in which the sites take turns."""
        return np.reshape(self._run(np.tile(self.points, (_REPLICATIONS, 1))), (_REPLICATIONS, _SITES))

    def _run(self, X: Array, seed: int = 0) -> Array:
        return self.component.run(X.copy(), np.random.default_rng(seed))

    def exercise(self) -> Array:
        return self._run(np.tile(self.points, (5, 1)))

    def check_inputs(self) -> None:
        """Set `inputs` to `gk.Inputs(marginals)`, as a class attribute or a property."""
        try:
            as_inputs(self.component.inputs)
        except DataError as error:
            raise Finding(f"`inputs` cannot be used ({error})") from None

    def check_result(self) -> None:
        """Return a vector with one finite number for each row of X."""
        for X in (self.points, self.points[:1]):
            y = self._run(X)
            require_shape(y, (len(X),), f"the result for {len(X)} rows")
            require(np.isfinite(y), f"it gave {y} at {X.tolist()}")

    def check_independent_runs(self) -> None:
        """Draw new numbers from `rng` for every row, as in `rng.normal(size=len(X))`. Do not seed your own."""
        require(np.ptp(self.replications, axis=0).any(), "repeated rows all gave the same output")
        X = np.tile(self.points, (10, 1))
        require(np.any(self._run(X, seed=1) != self._run(X, seed=2)), "two seeds gave the same runs")

    def check_keeps_points(self) -> None:
        """The caller still needs X, so work on a copy."""
        self.component.run(X := self.points.copy(), np.random.default_rng(0))
        require(self.points == X, "it changed X in place")

    def check_reference(self) -> None:
        """`reference` gives the law of `run` at each row as a `glamkit.core.Distribution` or a frozen scipy one.
        Remove it to get the law of replications.
        """
        if type(self.component).reference is Simulator.reference:
            return  # the default is made of runs, and costs 10,000 a row
        law, runs = required_law(self.component.reference(self.points.copy()), "`reference`"), self.replications
        require(law.shape == (_SITES,), f"{_SITES} rows gave laws of shape {law.shape}")
        # A random level within each step of the cdf is uniform for discrete outputs too.
        below, above = law.cdf(np.nextafter(runs, -np.inf)), law.cdf(runs)
        levels = below + (above - below) * np.random.default_rng(1).random(runs.shape)
        for sample in (levels.ravel(), *levels.T):
            test = stats.kstest(sample, "uniform")
            require(test.pvalue > 1e-5, f"its runs and its reference differ by {test.statistic:.2f} in probability")


def _normal(shift: float = 0.0, widening: float = 1.0) -> Distribution:
    return ScipyLaw(stats.norm, _MEAN + shift * _SD, widening * _SD)


def _references() -> dict[str, Any]:
    runs = _normal().sample(60, rng=0)
    return {"true laws": _normal(), "runs of shape (n,)": runs[0].copy(), "replications of shape (R, n)": runs}


class MetricSuite(Suite):
    """A metric is tried on the three kinds of reference, of which it may refuse two."""

    contract = Metric
    on_error = (
        "Refuse a kind of reference that the metric cannot use with gk.DataError, and use only the methods of "
        "`glamkit.core.Distribution` on a prediction."
    )
    component: Metric

    @cached_property
    def scores(self) -> dict[str, float]:
        """Those of the true laws."""
        return answers(_references(), lambda reference: self.component.score(_normal(), reference))

    def _accepted(self) -> dict[str, Any]:
        return {name: reference for name, reference in _references().items() if name in self.scores}

    def exercise(self) -> Array:
        return np.array([self.component.score(_normal(0.3), reference) for reference in self._accepted().values()])

    def check_result(self) -> None:
        """Return one float for all the rows together, such as `float(np.mean(losses))`."""
        for name, score in self.scores.items():
            require(isinstance(score, Real) and np.isfinite(score), f"against {name}, the truth scored {score!r:.60}")

    def check_prefers_truth(self) -> None:
        """Lower is better unless `ideal` says otherwise: set it to np.inf, or to the value to aim at."""
        ideal = self.component.ideal
        for name, reference in self._accepted().items():
            right, wrong = self.scores[name], self.component.score(_normal(10, 3), reference)
            target = np.clip(ideal, min(right, wrong), max(right, wrong))
            better = right != wrong and (target == right or abs(right - target) < abs(wrong - target))
            require(better, f"against {name}, the truth scored {right:.3g} and a far-off prediction {wrong:.3g}")

    def check_row_order(self) -> None:
        """Pair each law with its own reference. Replications have one column, not one row, for each law."""
        prediction, order = _normal(0.3, 1.2), np.random.default_rng(0).permutation(len(_MEAN))
        for name, reference in self._accepted().items():
            shuffled = reference[order] if isinstance(reference, Distribution) else reference[..., order]
            first, second = (
                self.component.score(prediction, reference),
                self.component.score(prediction[order], shuffled),
            )
            require(
                close(first, second, 1e-6), f"against {name}, reordering the rows turned {first:.4g} to {second:.4g}"
            )

    def check_any_distribution(self) -> None:
        """A prediction may be a mixture, or have a support that misses some runs. The score may be inf, but not NaN."""
        name, reference = list(self._accepted().items())[-1]
        laws = {"a bounded law": GLD(_MEAN, 2 / _SD, 0.5, 0.5), "a mixture": Mixture([_normal(-1), _normal(1)], [1, 1])}
        for sort, law in laws.items():
            require(not np.isnan(self.component.score(law, reference)), f"against {name}, {sort} scored NaN")

    def check_keeps_reference(self) -> None:
        """Other metrics get the same array, so work on a copy."""
        for name, reference in self._accepted().items():
            if isinstance(reference, np.ndarray):
                before = reference.copy()
                self.component.score(_normal(), reference)
                require(reference == before, f"it changed the {name} in place")
