"""The checks of a selector."""

from functools import cached_property

import numpy as np
from scipy import stats

from glamkit.bases import AutoBasis
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.fitting.contracts import Selection, Selector, functions_of
from glamkit.core.fitting.data import Data, make_data
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.testing.problems import require_admitted
from glamkit.testing.suite import Suite, close, require, require_type

_NOISE = 0.3


def _signal(X: Array) -> Array:
    return 0.5 + 3 * X[:, 0] - 2 * X[:, 1]


def _regression(X: Array) -> Data:
    y = _signal(X) + _NOISE * np.random.default_rng(1).standard_normal(len(X))
    return make_data(X, y, np.ones(len(X)), functions_of(AutoBasis(), Inputs([stats.uniform()] * X.shape[1])))


class SelectorSuite(Suite):
    """A selector is tried on a linear function of two inputs out of three."""

    contract = Selector
    component: Selector
    X = np.random.default_rng(0).random((200, 3))

    @cached_property
    def selection(self) -> Selection:
        return self.component.select(_regression(self.X))

    def exercise(self) -> Array:
        return self._fitted(_regression(self.X))

    def check_result(self) -> None:
        """Return `Selection(expansion, error)`, where `data.regress(terms)` gives the expansion."""
        require_type(self.selection, Selection, "`select`")
        require_type(self.selection.expansion, Expansion, "the selection's `expansion`")

    def check_finds_signal(self) -> None:
        """Keep the terms that explain `data.y`, and not so many that they follow its noise. Rows may share a site."""
        for X in (self.X, np.repeat(self.X[:40], 5, axis=0)):
            error = np.std(self._fitted(_regression(X)) - _signal(X)) / _NOISE
            require(error < 0.7, f"it misses a linear function by {error:.2f} times the noise")

    def check_least_squares(self) -> None:
        """Refit the chosen terms with `data.regress(terms)`, which also applies `data.weights`."""
        data = _regression(self.X)
        weighted = data.with_output(data.y, weights=np.exp(np.random.default_rng(2).uniform(-2, 2, len(data.y))))
        for name, case in (("equal", data), ("unequal", weighted)):
            expansion = self.component.select(case).expansion
            refitted = case.values(case.regress(expansion.terms))
            require(close(case.values(expansion), refitted, 1e-4), f"with {name} weights it is not least squares")

    def check_error_estimate(self) -> None:
        """`error` is a mean squared error on new runs, such as the leave-one-out one, over the variance of y."""
        data = _regression(self.X)
        actual = (_NOISE**2 + np.mean((data.values(self.selection.expansion) - _signal(self.X)) ** 2)) / data.y.var()
        for size in (1.0, 10.0):
            error = self.component.select(data.with_output(size * data.y)).error
            require(actual / 2 < error < 2 * actual, f"for {size:g} y it gave the error {error:.3g}, not {actual:.3g}")

    def check_admitted_terms(self) -> None:
        """Take candidates from `data.terms(degree)`, or filter your own with `data.admits(terms)`."""
        data = _regression(np.column_stack([self.X[:, 0], self.X[:, 1].round(), np.full(len(self.X), 0.2)]))
        for degree in (data.max_degree, 1, 0):
            curved = data.with_output(data.y**2, max_degree=degree)
            require_admitted(curved, [self.component.select(curved).expansion])

    def check_exact_output(self) -> None:
        """An output may have no noise, or no variance at all. Guard any division by either."""
        data = _regression(self.X)
        for name, y in (("linear", _signal(self.X)), ("constant", np.ones(len(self.X)))):
            selection = self.component.select(data.with_output(y))
            require(close(data.values(selection.expansion), y, 1e-4), f"it misses an exactly {name} output")
            require(not np.isnan(selection.error), f"its error is NaN for an exactly {name} output")

    def check_cache(self) -> None:
        """Copies with other outputs and weights share `data.cache`, so keep in it only what depends on the inputs."""
        used, fresh = _regression(self.X), _regression(self.X)
        self.component.select(used)
        y, weights = used.y[::-1] / 3 + 4 * self.X[:, 2], 0.1 + self.X[:, 0]
        first, second = (self._fitted(data.with_output(y, weights=weights)) for data in (used, fresh))
        require(close(first, second, 1e-6), "its answer depends on an earlier selection")

    def _fitted(self, data: Data) -> Array:
        return data.values(self.component.select(data).expansion)
