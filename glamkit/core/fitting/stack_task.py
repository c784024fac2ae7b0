"""What a stack gives to each of its members."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.contracts import Method, Parts
from glamkit.core.fitting.held_out_runs import Folds, scored_rows
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.method_model import method_candidate
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.arrays import Array

Work = TypeVar("Work")


@attrs.frozen(eq=False, kw_only=True)
class StackTask:
    """The runs of one fit, and what the stack has settled for all its members. The constructor is not public.

    Attributes:
        runs: The distinct runs in order of y. Equal rows are merged into one, whose weight is their sum.
        observation: The bounds and the step of y, as `lower`, `upper` and `step`. A step of 0 means none.
        warp: The scale on which y looks simplest, or None for the scale of y itself.
        reach: The warped outputs beyond which that scale should not be trusted.
        parts: An instance of each part, as `family`, `basis`, `selector`, `initializer`, `estimator` and `optimizer`.
        named_parts: The parts that the user gave to the stack, by name.
        functions: The basis's functions of each input.
        units: Labels that are equal for runs that must be held out together, as those of a site or a group must.
            None if single runs are held out.
    """

    runs: Runs
    observation: Observation
    warp: Warp | None
    reach: tuple[float, float]
    parts: Parts
    named_parts: Mapping[str, Any]
    functions: tuple[Functions, ...]
    units: Array | None
    _were_weighted: bool
    _relative_loss: Callable[[Candidate], float]
    _shared_work: dict[Any, Any]

    @cached_property
    def scored(self) -> Array:
        """The positions of the runs that need held-out predictions: all of them, up to 100,000."""
        return scored_rows(self.runs)

    @property
    def folds(self) -> Array:
        """Each run's fold, from 0 to at most 4. The runs of a unit are in one fold."""
        return self._folds.labels

    def candidate(
        self, method: Method, rng: np.random.Generator, *, model: Any = None, held_out: Any = None
    ) -> Candidate:
        """Return a method's `Candidate`. A `model` or `held_out` that is not given is fitted, to all runs or by folds.

        `held_out` has a distribution for each scored run. A model that has no `draws` gets them from the folds' fits.
        """
        return method_candidate(method, self._folds, self.observation, rng, model, held_out)

    def relative_loss(self, candidate: Candidate) -> float:
        """Return a candidate's held-out CRPS over the least so far, so that a member can skip hopeless work."""
        return self._relative_loss(candidate)

    def shared(self, work: Callable[["StackTask"], Work]) -> Work:
        """Return `work(task)`, which is computed only once however many members ask for it."""
        if work not in self._shared_work:
            self._shared_work[work] = work(self)
        return self._shared_work[work]

    @cached_property
    def _folds(self) -> Folds:
        return Folds.of(self.runs, self.units, self._were_weighted)
