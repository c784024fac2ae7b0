"""The checks of a method. It may be slow, so they share four small fits."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from glamkit.core.distributions.distribution import Distribution, spread
from glamkit.core.fitting.adapter import best_law
from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.runs import Runs, validate_runs
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.emulator import Emulator
from glamkit.io.models.owned import METHODS
from glamkit.testing.problems import LEVELS
from glamkit.testing.suite import Finding, Suite, answers, close, require, require_shape, required_law, unless_refused

_SD = 10.0
_ROUNDING = 1e-9  # a loaded model may sum in another order, and no more
_OUTPUT = "height"  # not the default name, so that losing it shows
_POINTS = np.column_stack([np.linspace(11, 19, 9), np.tile([-0.5, 0.4, 0.0], 3)])


def _mean(X: Array) -> Array:
    return 500 + 8 * X[:, 0] + 5 * X[:, 1]


def _runs(replications: int, decoys: bool = False) -> Runs:
    """Runs far from the unit scale. Decoys have the opposite trend, and almost no weight."""
    rng, inputs = np.random.default_rng(0), [stats.uniform(10, 10), stats.uniform(-1, 2)]
    sites = stats.qmc.LatinHypercube(2, rng=rng).random(150 if replications == 1 else 16) * [10, 2] + [10, -1]
    X = np.repeat(sites, replications, axis=0)
    is_decoy = decoys & (np.arange(len(X)) % 2 == 1)
    y = _mean(np.where(is_decoy[:, None], [30, 0] - X, X)) + _SD * rng.standard_normal(len(X))
    return validate_runs(X, y, inputs, np.where(is_decoy, 1e-6, 1.0))


class MethodSuite(Suite):
    """A method is tried on a linear trend with normal noise; with replications if it refuses to do without."""

    contract = Method
    on_error = "`fit` returns an object whose `predict` takes an (n, m) array. Refuse runs with gk.DataError."
    component: Method

    @cached_property
    def fitted(self) -> tuple[int, Any]:
        """The number of replications that the method took, and its model."""
        cases = {"single runs": 1, "replications": 25}
        (fitted,) = answers(cases, lambda count: (count, self._fit(_runs(count))), most=1).values()
        return fitted

    @cached_property
    def law(self) -> Distribution:
        return _predict(self.fitted[1], _POINTS)

    def _fit(self, runs: Runs) -> Any:
        return self.component.fit(runs, np.random.default_rng(0))

    def exercise(self) -> Array:
        return _predict(self._fit(_runs(self.fitted[0])), _POINTS).ppf(LEVELS)

    def check_result(self) -> None:
        """`predict` gives a `glamkit.core.Distribution` or a frozen scipy one, with a law for each row."""
        require(self.law.shape == (len(_POINTS),), f"{len(_POINTS)} rows gave laws of shape {self.law.shape}")

    def check_valid_laws(self) -> None:
        """Quantiles must be finite and rise with the level, `cdf` must agree with them, and both must broadcast."""
        quantiles = self.law.ppf(LEVELS)
        require_shape(quantiles, (len(LEVELS), len(_POINTS)), "ppf of a column of levels")
        require(np.isfinite(quantiles).all() and (np.diff(quantiles, axis=0) >= 0).all(), "its quantiles do not rise")
        # Either side of a quantile, since a law made of runs has steps.
        below, above = self.law.cdf(quantiles - 1e-3), self.law.cdf(quantiles + 1e-3)
        require((below < LEVELS + 0.02) & (above > LEVELS - 0.02), "cdf(ppf(q)) is not q")
        require(~np.isnan(self.law.logpdf(quantiles)), "logpdf is NaN at its own quantiles")

    def check_near_truth(self) -> None:
        """Runs, points and predictions are all in the user's units, so undo any standardisation."""
        _require_trend(self.law, "on a linear trend")
        ratio = np.median(spread(self.law)) / _SD
        require(1 / 3 < ratio < 3, f"its laws are {ratio:.2g} times as wide as the true ones")

    def check_rows_apart(self) -> None:
        """A row's law must not depend on the other rows. Scale the points as you scaled the runs."""
        for rows in ([4], [7, 2, 0]):
            alone = _predict(self.fitted[1], _POINTS[rows]).ppf(LEVELS)
            together = self.law.ppf(LEVELS)[:, rows]
            require_shape(alone, together.shape, f"ppf at {len(rows)} of the rows")
            require(np.abs(alone - together) < 0.05 * _SD, f"rows {rows} get other laws when they are predicted alone")

    def check_weights(self) -> None:
        """Let each run count for `runs.weights`, or refuse unequal weights with gk.DataError."""
        runs = _runs(self.fitted[0], decoys=True)
        for model in unless_refused(lambda: self._fit(runs)):
            _require_trend(_predict(model, _POINTS), "among runs of almost no weight")

    def check_saving(self) -> None:
        """Name your model's class in `model_class`. Its `from_arrays` must undo its `to_arrays` exactly."""
        model = self.fitted[1]
        if isinstance(model, Emulator) or not METHODS.is_offered(self.component, model):
            return
        require(isinstance(getattr(model, "inputs", None), Inputs), "its model does not keep the runs' `inputs`")
        try:
            loaded = METHODS.round_trip(self.component, model, model.inputs, _OUTPUT)
        except ComponentError as error:
            raise Finding(str(error).rstrip(".")) from None
        require(isinstance(getattr(loaded, "inputs", None), Inputs), "`from_arrays` drops the `inputs`")
        require(getattr(loaded, "output", _OUTPUT) == _OUTPUT, "`from_arrays` drops the `output`")
        require(close(_quantiles(loaded), _quantiles(model), _ROUNDING), "loading changes its predictions")


def _quantiles(model: Any) -> Array:
    """Those of the plain law, and of the one with the model's own uncertainty."""
    laws = _predict(model, _POINTS), best_law(model, _POINTS.copy(), len(_POINTS))
    return np.array([law.ppf(LEVELS) for law in laws])


def _predict(model: Any, points: Array) -> Distribution:
    return required_law(model.predict(points.copy()), "`predict`")


def _require_trend(law: Distribution, where: str) -> None:
    error = np.mean(np.abs(law.median() - _mean(_POINTS))) / _SD
    require(error < 1, f"{where}, its medians are off by {error:.2g} standard deviations")
