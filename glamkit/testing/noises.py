"""The checks of a noise."""

from functools import cached_property

import numpy as np

from glamkit.core.fitting.noise import Noise, is_prior
from glamkit.core.inputs.marginal import as_marginal
from glamkit.core.support.arrays import Array
from glamkit.testing.suite import Suite, close, require, require_shape

_VALUES = np.array([20.0, 300.0, 4000.0])  # true ones, which suit counts and relative errors too
_SCORES = np.array([[-1.5], [0.0], [0.5], [2.0]])
_TOLERANCE = 1e-6
_ROUGHLY = 0.5  # of a score, for the values that only guide a search


class NoiseSuite(Suite):
    """A noise is tried on a few true values, with each unknown setting at the median of its prior."""

    contract = Noise
    on_error = "Each method takes arrays that broadcast together, and the `settings` by keyword."
    component: Noise

    @cached_property
    def settings(self) -> dict[str, Array]:
        """One value of each."""
        return {
            name: as_marginal(given, name).ppf(np.array(0.5)) if is_prior(given) else np.median(given)
            for name, given in self.component.settings.items()
        }

    @cached_property
    def observed(self) -> Array:
        """A measurement of each value at each score, from the distribution alone."""
        return Noise.measure(self.component, _VALUES, _SCORES, **self.settings)

    def exercise(self) -> Array:
        return self.component.log_density(self.observed, _VALUES, **self.settings)

    def check_distribution(self) -> None:
        """`distribution` gives a frozen scipy distribution for each true value, and it rises with that value."""
        require_shape(self.observed, (len(_SCORES), len(_VALUES)), "its quantiles")
        require(np.isfinite(self.observed), "some of its quantiles are not finite")
        require(np.diff(self.observed, axis=1) > 0, "a greater true value does not give greater measurements")
        self.component.check(self.observed.ravel())

    def check_shortcuts(self) -> None:
        """A method that you override for speed must give what the base class derives from `distribution`."""
        cases = {
            "log_density": (self.observed, _VALUES),
            "scores": (self.observed, _VALUES),
            "measure": (_VALUES, _SCORES),
        }
        for name, arguments in cases.items():
            own = getattr(self.component, name)(*arguments, **self.settings)
            derived = getattr(Noise, name)(self.component, *arguments, **self.settings)
            require(close(own, derived, _TOLERANCE), f"`{name}` disagrees with `distribution`")

    def check_true_values(self) -> None:
        """`true_values` is the inverse of `scores` in the true value. Leave it to the base class if in doubt."""
        values = self.component.true_values(self.observed[1], _SCORES, **self.settings)
        scores = self.component.scores(self.observed[1], values, **self.settings)
        require(np.abs(scores - _SCORES) < _ROUGHLY, "the errors at its true values do not have the scores asked for")
