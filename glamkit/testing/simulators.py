"""The checks of a simulator."""

from functools import cached_property

import numpy as np
from scipy import stats

from glamkit.core.fitting.contracts import Simulator
from glamkit.core.inputs.joint import as_inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.testing.suite import Finding, Suite, require, require_shape, required_law

_SITES, _REPLICATIONS = 4, 250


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
