"""The series of a fit together with the model that samples them, and the prediction of one series."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.fitting.curve_method import CurveModel, CurveRuns
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator, as_probabilities
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.shown import Shown, View
from glamkit.core.support.table import QUANTILES_SHOWN, Columns, Table
from glamkit.curves.timeline import Timeline
from glamkit.pickles import Portable

SAMPLES = 2000  # at each point, for a mean or a quantile, which is then right to about 2 or 5 % of a deviation
_DRAWS = 20  # among which the predictive distribution's curves are shared out
_UNWANTED_AT_ONCE = 2**22  # values of the series that are sampled only because the wanted ones depend on them


def varying(series: Sequence[CurveRuns]) -> list[CurveRuns]:
    """Those that a method is given. A series that is the same in every run needs no model."""
    return [curves for curves in series if curves.is_varying.any()]


class RunSampler(Protocol):
    """What a prediction samples from: a `SeriesSampler` for new runs, or a forecast for the rest of an observed one."""

    @property
    def by_name(self) -> dict[str, CurveRuns]:
        """The emulator's runs of each series."""

    def sample(self, points: Array, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """An array of shape (size, n, T) for each series."""


@attrs.frozen(eq=False)
class SeriesSampler(Portable):
    """The runs of all the series of a fit, and the model of those that vary.

    Attributes:
        methods: The name of the method of each series that varies.
    """

    series: tuple[CurveRuns, ...]
    model: CurveModel
    methods: tuple[str, ...]

    @property
    def by_name(self) -> dict[str, CurveRuns]:
        return {curves.runs.output: curves for curves in self.series}

    def position_of(self, name: str) -> int | None:
        """That of a series among the model's, or None if it never varies."""
        names = [curves.runs.output for curves in varying(self.series)]
        return names.index(name) if name in names else None

    def describe(self, name: str) -> str:
        """How a series is sampled, in words that follow "It samples"."""
        position = self.position_of(name)
        return "the one curve that every run gave" if position is None else self.model.describe(position)

    def sample(self, points: Array, size: int, rng: np.random.Generator) -> dict[str, Array]:
        """An array of shape (size, n, T) for each series."""
        with one_blas_thread(), np.errstate(all="ignore"):
            return self.named(self.model.sample(points, size, rng), size, len(points))

    def named(self, sampled: Sequence[Array], size: int, n_points: int) -> dict[str, Array]:
        """All the series by name, from what the model has sampled."""
        modelled = varying(self.series)
        wanted, shapes = [(size, n_points, len(own.times)) for own in modelled], list(map(np.shape, sampled))
        if shapes != wanted:
            raise ComponentError(
                f"{type(self.model).__name__} must sample an array for each series, of the shapes {wanted}, "
                f"but gave the shapes {shapes!s:.200}."
            )
        found = {curves.runs.output: own for curves, own in zip(modelled, sampled, strict=True)}
        for name, curves in self.by_name.items():
            if name not in found:
                found[name] = np.tile(curves.values[0], (size, n_points, 1))
        return found

    def draws(self, n: int, rng: np.random.Generator) -> list["SeriesSampler"]:
        return [attrs.evolve(self, model=drawn) for drawn in self.model.draws(n, rng)]

    def plausible(self, uncertainty: bool) -> list["SeriesSampler"]:
        """Those among which a prediction shares out its runs: itself, or else some draws."""
        return self.draws(_DRAWS, np.random.default_rng(0)) if uncertainty else [self]


def sample_series(
    samplers: Sequence[RunSampler], names: Collection[str], points: Array, size: int, rng: np.random.Generator
) -> dict[str, Array]:
    """The named series of `size` runs at each point. Each run is from one of the samplers, taken at random."""
    lengths = {name: len(curves.times) for name, curves in samplers[0].by_name.items()}
    runs = {name: np.empty((size, len(points), lengths[name])) for name in names}
    n_unwanted = len(points) * sum(length for name, length in lengths.items() if name not in names)
    taken = rng.integers(len(samplers), size=size)
    for index in np.unique(taken) if len(points) else ():
        rows = np.flatnonzero(taken == index)
        for block in np.array_split(rows, min(1 + len(rows) * n_unwanted // _UNWANTED_AT_ONCE, len(rows))):
            sampled = samplers[index].sample(points, len(block), rng)
            for name in names:
                runs[name][block] = sampled[name]
    return runs


class CurveLaw(Portable, Shown):
    """The distribution of the whole curve at each of n points. `law[rows]` is that at some of them.

    Means, deviations and quantiles come from 2,000 sampled curves at each point, which are the same at every call.

    Attributes:
        times, time_labels: The T times, as in `Curves`.
    """

    def __init__(self, samplers: Sequence[RunSampler], output: str, points: Array) -> None:
        self._samplers, self._output, self._points = samplers, output, points
        self.times, self.time_labels = Timeline.of(samplers[0].by_name[output])

    @property
    def shape(self) -> tuple[int]:
        """(n,) for a prediction at n rows."""
        return (len(self._points),)

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, rows: Any) -> "CurveLaw":
        return CurveLaw(self._samplers, self._output, self._points[np.atleast_1d(np.arange(len(self))[rows])])

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        """Independent curves at every point: shape (size, n, T)."""
        return self.sample_outputs(size, rng=rng)[self._output]

    def sample_outputs(self, size: int = 1, *, rng: Seed = None) -> dict[str, Array]:
        """Return the curves of `sample` under the output's name, as a prediction of several outputs gives them."""
        return sample_series(self._samplers, [self._output], self._points, as_count(size, "size", 0), as_generator(rng))

    def mean(self) -> Array:
        """At each point and time: shape (n, T)."""
        return _at_each_point(self, lambda curves: curves.mean(axis=0))

    def std(self) -> Array:
        """The standard deviation at each point and time: shape (n, T)."""
        return _at_each_point(self, lambda curves: curves.std(axis=0))

    def quantiles(self, levels: ArrayLike) -> Array:
        """k quantiles at each point and time: shape (n, T, k)."""
        wanted = as_probabilities(levels, "levels").ravel()
        return _at_each_point(self, lambda curves: _quantiles(curves, wanted))

    def _quoted_as(self) -> str:
        return f"<distribution of curves at {len(self.times):,} times, of shape {self.shape}>"

    def _shown_as(self) -> View:
        table = Table(self._numbers, {"point": range(len(self)), "time": list(Timeline.of(self).given)})
        return View(self._quoted_as().strip("<>"), [table])

    def _numbers(self, rows: Array) -> Columns:
        def numbers(curves: Array) -> Array:
            quantiles = _quantiles(curves, np.array(list(QUANTILES_SHOWN.values())))
            return np.column_stack([curves.mean(axis=0), curves.std(axis=0), quantiles])

        points, places = np.unique(rows // len(self.times), return_inverse=True)
        columns = _at_each_point(self[points], numbers)[places, rows % len(self.times)].T
        return dict(zip(["mean", "std", *QUANTILES_SHOWN], columns, strict=True))


def _at_each_point(law: CurveLaw, statistic: Callable[[Array], Array]) -> Array:
    """A point at a time, so that its numbers do not depend on the other points."""
    found = [statistic(law[row].sample(SAMPLES, rng=0)[:, 0]) for row in range(len(law))]
    return np.reshape(found, (len(law), *statistic(np.zeros((1, len(law.times)))).shape))


def _quantiles(curves: Array, levels: Array) -> Array:
    return np.quantile(curves, levels, axis=0, method="inverted_cdf").T  # so those of counts are whole
