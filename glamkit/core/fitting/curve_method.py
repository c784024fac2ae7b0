"""The contract of a method for curves, the runs that it receives, and the model that it gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.held_out_runs import deal_folds, held_out_units
from glamkit.core.fitting.measurements import Measurements
from glamkit.core.fitting.particles import Particles
from glamkit.core.fitting.runs import Runs, select
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.errors import ComponentError, DataError, UnknownUncertaintyError
from glamkit.pickles import Portable

_UNBOUNDED = Observation()

HeldOutSampler = Callable[[Array, int, np.random.Generator], Sequence[Array]]


@attrs.frozen(eq=False)
class CurveRuns(Portable):
    """Validated runs with the curves of one output, which is called a series.

    Attributes:
        runs: The runs' inputs, weights and groups, and the output's name. Their `y` only tells the runs apart.
        values: The curves, of shape (n, T).
        times: The T times, as numbers.
        time_labels: The dates or durations that the times stand for, if there are any.
        observation: The bounds and the step of the values.
        warp: The scale on which the changes are most nearly normal. None means the curves' own scale.
    """

    runs: Runs
    values: Array = attrs.field(converter=frozen)
    times: Array = attrs.field(converter=frozen)
    time_labels: tuple[str, ...] = ()
    observation: Observation = _UNBOUNDED
    warp: Warp | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array) -> "CurveRuns":
        """Some of the runs."""
        return attrs.evolve(self, runs=select(self.runs, rows), values=self.values[rows])

    @cached_property
    def folds(self) -> Array:
        """The fold of each run, which is the same in all series of a fit. Replications and groups stay together."""
        return deal_folds(held_out_units(self.runs), np.argsort(self.runs.y, kind="stable"))

    @cached_property
    def is_varying(self) -> Array:
        """Whether the runs differ at each time, of shape (T,)."""
        return np.ptp(self.values, axis=0) > 0

    @property
    def fixed(self) -> Array:
        """The runs' common value at each time, of shape (T,). It is NaN where the runs differ."""
        return np.where(self.is_varying, np.nan, self.values[0])

    @cached_property
    def direction(self) -> int:
        """1 if the curves never fall, −1 if they never rise, and else 0."""
        moves = np.diff(self.values)
        return int(moves.min() >= 0) - int(moves.max() <= 0)


class CurveModel(Portable, ABC):
    """What a `CurveMethod` fits: a sampler of all the series of one run.

    To let `save` take it, write `to_arrays` and `from_arrays`, and name the class in its method's `model_class`.
    """

    @abstractmethod
    def sample(self, points: Array, size: int, rng: np.random.Generator) -> Sequence[Array]:
        """Return `size` runs at each of n points: a (size, n, T) array for each series, in the order of the fit."""

    def held_out(self, series: Sequence[CurveRuns]) -> HeldOutSampler | None:
        """Return a function `sample(rows, size, rng)` for the series that the model was fitted to, or else None.

        The rows are runs of one fold. The function samples at their points as `sample` does, from a model that has not
        seen that fold. By default there is no such function, and the method is fitted again without each fold.
        """
        return None

    def describe(self, position: int) -> str:
        """Return words on how the series at this position is sampled, to follow "It samples"."""
        return f"by a {type(self).__name__}"

    def draws(self, n: int, rng: np.random.Generator) -> Sequence["CurveModel"]:
        """Return n plausible models, which differ by the model's own error."""
        raise UnknownUncertaintyError(f"{type(self).__name__} does not know its own error: it has no `draws`.")

    def follow(
        self, points: Array, measured: Sequence[Measurements], particles: Particles, rng: np.random.Generator
    ) -> Sequence[Array]:
        """Draw a run for each of N particles at `points[particles.ancestors]`, and weigh it by what was measured.

        `measured` has an entry for each series, and so has the result: the particles' curves, of shape (N, T). Values
        that `carry_on` does not need may be NaN. By default, whole runs are sampled and then weighed, which serves only
        for a few measurements that all have errors.
        """
        if any(own.is_exact[own.seen].any() for own in measured):
            raise DataError(
                f"{type(self).__name__} does not define `follow`, so it cannot be calibrated to exact values. "
                "Give the noise of each observed series."
            )
        curves = [own[0] for own in self.sample(points[particles.ancestors], 1, rng)]
        for own, runs in zip(measured, curves, strict=True):
            particles.log_weights += own.log_likelihood(runs, particles.ancestors)
        return curves

    def carry_on(
        self, points: Array, curves: Sequence[Array], n_past: Sequence[int], later: Array, rng: np.random.Generator
    ) -> Sequence[Array]:
        """Return the whole curves of the n runs that `follow` gave, one at each point: an (n, T) array a series.

        The first `n_past` values of each series stay. From then on the inputs are the rows of `later`.
        """
        if not np.array_equal(points, later):
            raise DataError(f"{type(self).__name__} does not define `carry_on`, so no input can change during a run.")
        return curves

    def to_arrays(self) -> Mapping[str, ArrayLike]:
        """Return all that `from_arrays` needs beside the runs, as named arrays of floats, integers or Booleans."""
        raise ComponentError(f"{type(self).__name__} does not define `to_arrays`.")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], series: Sequence[CurveRuns]) -> "CurveModel":
        """Return the model that gave these arrays. A file may hold anything, so raise if they do not fit together."""
        raise ComponentError(f"{cls.__name__} does not define `from_arrays`.")


class CurveMethod(Portable, ABC):
    """A way of fitting curves.

    Attributes:
        model_class: The class of the method's own models, if they can be saved.
    """

    model_class: ClassVar[type | None] = None

    @abstractmethod
    def fit(self, series: Sequence[CurveRuns], rng: np.random.Generator, executor: Any = None) -> CurveModel:
        """Return the model of one or more series from the same runs. It need not use the user's `executor`."""
