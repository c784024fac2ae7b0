"""The law of the output when the inputs are random too."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.analysis.law_of_inputs import held_law
from glamkit.analysis.slices import normal_scores, points_given
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.subject import Subject
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.inversion import solve_quantiles
from glamkit.core.laws.observed import Observed
from glamkit.core.support.arrays import Array, Seed, as_count, as_floats, as_generator

_AT_ONCE = 2**20  # arguments × laws


def output_distribution(
    emulator: Model,
    *,
    rng: Seed = None,
    inputs: Any = None,
    n: int = 4096,
    uncertainty: bool = False,
    at: Mapping[str, Any] | None = None,
) -> Distribution:
    """The single law of a run at random inputs: the average of the predicted laws at n Sobol' points.

    Inputs rarer than 1/n are not in it, so use `failure_probability` for far tails.

    Args:
        rng: A seed or generator for the points.
        inputs: Marginals or `Inputs` to use in place of the emulator's own.
        n: The number of points, rounded up to a power of 2.
        uncertainty: Whether to average the predictive laws, as in `Emulator.predict`.
        at: Values at which to hold some inputs. The rest follow their law given these.
    """
    model = Subject.of(emulator, "output_distribution")
    joint, fixed, _ = held_law(model, inputs, at)
    points = points_given(joint, fixed, normal_scores(as_count(n, "n"), len(joint) - len(fixed), as_generator(rng)))
    laws = model.predictive(points) if uncertainty else model.law(points)
    return _ObservedAverage(laws) if isinstance(laws, Observed) and laws.observation else _Average(laws)


class _ObservedAverage(Observed):
    """The equal mixture of bounded or rounded laws. Mixing before the rounding keeps its quantiles on the steps."""

    def __init__(self, laws: Observed, shape: tuple[int, ...] = ()) -> None:
        super().__init__(_Average(laws.latent, shape), laws.observation)
        self._laws, self._average = laws, _Average(laws, shape)

    def __getitem__(self, index: Any) -> "_ObservedAverage":
        return _ObservedAverage(self._laws, np.empty(self.shape)[index].shape)

    # Moments are averaged law by law, which needs no root finding.
    def mean(self) -> Array:
        return self._average.mean()

    def var(self) -> Array:
        return self._average.var()

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._average.expected_excess(threshold)


class _Average(Distribution):
    """The equal mixture of an array of laws. `Mixture` would loop over them one by one."""

    def __init__(self, laws: Distribution, shape: tuple[int, ...] = ()) -> None:
        self._laws, self._shape = laws, shape

    def __repr__(self) -> str:
        return f"<average of {len(self._laws)} distributions>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def __getitem__(self, index: Any) -> "_Average":
        return _Average(self._laws, np.empty(self._shape)[index].shape)

    def _over_laws(self, method: Callable[[Array], Array], at: ArrayLike, combine: Any = np.mean) -> Array:
        values = as_floats(at, "The argument") + np.zeros(self._shape)
        pieces = np.array_split(values.reshape(-1, 1), 1 + values.size * len(self._laws) // _AT_ONCE)
        return np.concatenate([combine(method(piece), axis=1) for piece in pieces]).reshape(values.shape)[()]

    def cdf(self, y: ArrayLike) -> Array:
        return self._over_laws(self._laws.cdf, y)

    def sf(self, y: ArrayLike) -> Array:
        return self._over_laws(self._laws.sf, y)

    def pmf(self, y: ArrayLike) -> Array:
        return self._over_laws(self._laws.pmf, y)

    def logpdf(self, y: ArrayLike) -> Array:
        with np.errstate(invalid="ignore"):
            return self._over_laws(self._laws.logpdf, y, np.logaddexp.reduce) - np.log(len(self._laws))

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._over_laws(self._laws.expected_excess, threshold)

    def ppf(self, q: ArrayLike) -> Array:
        return self._invert(self._laws.ppf, q, from_above=False)

    def isf(self, q: ArrayLike) -> Array:
        return self._invert(self._laws.isf, q, from_above=True)

    def _invert(self, quantile: Callable[[Array], Array], q: ArrayLike, from_above: bool) -> Array:
        lower, upper = (self._over_laws(quantile, q, extreme) for extreme in (np.min, np.max))
        return solve_quantiles(
            self, as_floats(q, "q"), from_above, (lower, upper), self._over_laws(quantile, q, np.median)
        )

    def mean(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.full(self._shape, self._laws.mean().mean())[()]

    def var(self) -> Array:
        means = self._laws.mean()
        with np.errstate(over="ignore"):
            variance = self._laws.var().mean() + means.var() if np.isfinite(means).all() else np.inf
        return np.full(self._shape, variance)[()]

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        generator, shape = as_generator(rng), (as_count(size, "size", 0), *self._shape)
        chosen = self._laws[generator.integers(len(self._laws), size=shape).ravel()]
        return chosen.sample(1, rng=generator).reshape(shape)
