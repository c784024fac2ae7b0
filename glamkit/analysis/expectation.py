"""The average of a function of the output over the inputs, with each tail cut where the runs' evidence ends."""

from collections.abc import Callable

import attrs
import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed, latent_and_observation, roughly
from glamkit.core.fitting.record import PredictedRuns
from glamkit.core.support.arrays import Array

_LEAST_LEVEL = 1e-9  # of the cut, for a model that does not say how many runs it has seen
_FARTHER = 20  # times as many runs; what only so many would show is missed by one design in twenty
_SCORES, _SHARES = np.polynomial.hermite_e.hermegauss(5)  # a rule for a normal score, which reaches to 1 in 500
_LEVELS, _SHARES = special.ndtr(_SCORES), _SHARES / _SHARES.sum()


@attrs.frozen
class Expectation:
    """The `Integrand` for a function of y.

    A fitted tail may fall so slowly that a high power of y has no mean, although N runs say nothing of what is rarer
    than 1 / N. So each distribution is held between its quantiles at half that level. What that takes from the
    average is in the held-out residuals, which restore it.

    Attributes:
        centre: A usual value of the function, from which rough means are counted.
        reach: The values between which y is held in rough means, which have no cut of their own.
        spans_steps: Whether the noise of a rounded output spans so many steps that rough means need not sum over them.
        within: Those between which y is held in the others, beside their cut.
    """

    function: Callable[[Array], Array]
    n_runs: int
    centre: float = 0.0
    reach: tuple[float, float] = (-np.inf, np.inf)
    spans_steps: bool = False
    within: tuple[float, float] = (-np.inf, np.inf)

    def farther(self) -> "Expectation":
        """The same with tails that go on far beyond the runs' evidence."""
        return attrs.evolve(self, n_runs=_FARTHER * self.n_runs)

    def held(self, within: tuple[float, float]) -> "Expectation":
        """The same with y held between these values, unless they are unknown."""
        return attrs.evolve(self, within=within) if np.isfinite(within).all() else self

    def means(self, law: Distribution) -> Array:
        level = 1 / (2 * self.n_runs) if self.n_runs else _LEAST_LEVEL
        lower, upper = np.clip(law.ppf(level), *self.within), np.clip(law.isf(level), *self.within)
        inside = law.expect(self.function, lower, upper)
        return inside + self.function(lower) * law.cdf(lower) + self.function(upper) * law.sf(upper)

    def rough_means(self, law: Distribution) -> Array:
        """By a short rule. They are counted from the `centre`."""
        return self._roughly(law, lambda departures: departures)

    def spreads(self, law: Distribution, means: Array) -> Array:
        offsets = means - self.centre
        variances = self._roughly(law, lambda departures: (departures - offsets) ** 2)
        return np.sqrt(np.maximum(np.where(np.isfinite(variances), variances, offsets**2), 0))

    def _roughly(self, law: Distribution, then: Callable[[Array], Array]) -> Array:
        """The rough mean of a function of the departures from the `centre`."""
        latent, seen = latent_and_observation(law)
        if not (seen.step and self.spans_steps):
            return roughly(law).expect(lambda y: then(self._departure(y)))

        def on_line(z: Array) -> Array:
            """The function may be known on the steps only, so a line joins its values at the two nearest."""
            below, share = np.divmod(seen.position(z), 1)
            low, high = (self._departure(np.clip(seen.value(k), seen.lower, seen.upper)) for k in (below, below + 1))
            return then(low + share * (high - low))

        return roughly(Observed(latent, Observation(seen.lower, seen.upper))).expect(on_line)

    def _departure(self, y: Array) -> Array:
        return self.function(np.clip(y, *self.reach)) - self.centre

    def observed(self, runs: PredictedRuns, means: Array) -> Array:
        """A run that was stopped short counts with its mean beyond that point."""
        y, sides = runs.outcomes.outputs, runs.outcomes.sides
        values = np.array(self.function(y), float)
        if sides.any():
            law, y, is_above = runs.law[sides != 0], y[sides != 0], sides[sides != 0] > 0
            levels = np.where(is_above, law.sf(y) + law.pmf(y), law.cdf(y)) * _LEVELS[:, None]
            beyond = np.where(is_above, np.maximum(law.isf(levels), y), np.minimum(law.ppf(levels), y))
            values[sides != 0] = _SHARES @ self.function(np.where(np.isfinite(beyond), beyond, y))
        return values
