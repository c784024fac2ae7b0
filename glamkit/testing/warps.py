"""The checks of a warp."""

from functools import cached_property

import numpy as np
from scipy import special, stats

from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.distributions.warped import Warp
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.fitting.settings import StoredComponent
from glamkit.modelling import fit
from glamkit.registry import REGISTRY
from glamkit.testing.problems import LEVELS, misfit
from glamkit.testing.suite import Finding, Suite, close, require, require_shape

_SPREAD = np.linspace(-2.9, 3.1, 12)  # misses 0, where a root has no slope
_FAR = np.array([-1e3, -30.0, 30.0, 1e3])  # latent outputs that a heavy tail reaches
_STEP = 1e-6  # of a difference, as a share of the gap to the next output
_TOLERANCE = 1e-5  # well above the error of such a difference
_RUNS = 300
_MOST_MISFIT = 0.07  # about three standard errors of a probability fitted to so many runs


class WarpSuite(Suite):
    """A warp is tried on outputs that are spread over its domain."""

    contract = Warp
    on_error = "`forward`, `inverse` and `log_slope` each take an array of any shape, and return one of that shape."
    component: Warp

    @cached_property
    def outputs(self) -> Array:
        """Rising, and inside the domain."""
        lower, upper = self.component.domain
        if np.isfinite([lower, upper]).all():
            return lower + (upper - lower) * special.expit(_SPREAD)
        if lower > -np.inf:
            return lower + np.exp(_SPREAD)
        return upper - np.exp(-_SPREAD) if upper < np.inf else _SPREAD

    def exercise(self) -> Array:
        z = self.component.forward(self.outputs)
        return np.array([z, self.component.inverse(z), self.component.log_slope(self.outputs)])

    def check_domain(self) -> None:
        """Set `domain` to the two ends of the outputs that it maps. `inverse` must take every real z between them."""
        lower, upper = domain = self.component.domain
        require(lower < upper, f"its domain is {domain}")
        require(np.isfinite(self.component.forward(self.outputs)), f"`forward` is not finite throughout {domain}")
        y = self.component.inverse(_FAR)
        require((y >= lower) & (y <= upper), f"`inverse` takes {_FAR} to {y}, and its domain is {domain}")

    def check_broadcasting(self) -> None:
        """Work on each entry of an array of any shape, as numpy's functions do."""
        warp, y = self.component, self.outputs.reshape(3, -1)
        for name, at in (("forward", y), ("log_slope", y), ("inverse", warp.forward(self.outputs).reshape(y.shape))):
            require_shape(getattr(warp, name)(at), y.shape, f"`{name}` of a table")

    def check_rising(self) -> None:
        """A greater output must have a greater z. Change the sign of a map that falls."""
        require(np.diff(self.component.forward(self.outputs)) > 0, "`forward` does not rise")

    def check_inverse(self) -> None:
        """`inverse` must undo `forward`."""
        back = self.component.inverse(self.component.forward(self.outputs))
        require(close(back, self.outputs, _TOLERANCE), "inverse(forward(y)) is not y")

    def check_log_slope(self) -> None:
        """`log_slope` takes y, not z, and gives the log of the derivative of `forward`, with its constants."""
        warp, y = self.component, self.outputs
        step = _STEP * np.gradient(y)
        above, below = y + step, y - step
        wanted = np.log((warp.forward(above) - warp.forward(below)) / (above - below))
        gap = np.abs(warp.log_slope(y) - wanted)
        require(gap < _TOLERANCE**0.5, f"`log_slope` is off by {np.max(gap):.3g}")

    def check_saving(self) -> None:
        """A model file keeps a warp's name and plain settings, so make it an attrs class or a dataclass of those."""
        if REGISTRY.identify("warps", self.component) is not None:
            try:
                StoredComponent.of("warps", self.component)
            except ComponentError as error:
                raise Finding(f"a model of it cannot be saved ({error})") from None

    def check_fits(self) -> None:
        """Mend any other failure first. A fit to outputs that are normal on the warp's scale must find their law."""
        warp, x = self.component, np.linspace(0, 1, _RUNS)
        first, last = warp.forward(self.outputs[[3, -4]])
        latent = stats.norm(first + (last - first) * x, abs(last - first) / 10)
        y = warp.inverse(latent.rvs(random_state=np.random.default_rng(0)))
        emulator = fit(x, y, inputs=[stats.uniform()], family="normal", warp=warp)
        error = misfit(as_distribution(latent), warp.forward(emulator.predict(x).ppf(LEVELS)))
        require(error < _MOST_MISFIT, f"fitted to {_RUNS} runs of its own, its probabilities are off by {error:.2f}")
