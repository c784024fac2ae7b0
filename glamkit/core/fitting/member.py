"""The contract of a fitted member of a stack, and what it brings to be weighted."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.mixture import mixture_of, rough_bulk
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.quantile_table import QuantileTable, tabulated
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.contracts import Optimizer
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.objective import Optimum
from glamkit.core.fitting.predictive import wide_tail
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import as_diagnostics
from glamkit.core.support.errors import ComponentError
from glamkit.pickles import Portable

_PREDICTIVE_DRAWS = 16  # as many as a GLaM's predictive distribution has nodes


class MemberModel(Portable, ABC):
    """One of the fitted models whose distributions an emulator mixes. A subclass gives `law` and `draws`.

    Points are (n, m) arrays of floats in the user's units. Distributions are those of the output before any rounding
    or bounds, which the emulator applies to the mixture.

    Attributes:
        family: The family of its distributions, if it has one.
        warp: The map from y to what that family describes, if there is one.
        includes_own_error: Whether `law` is already widened by the model's own error.
    """

    family: Family | None = None
    warp: Warp | None = None
    includes_own_error = False

    @abstractmethod
    def law(self, points: Array) -> Any:
        """Return the distribution of the output at each of the n points, as a `Distribution` or a frozen scipy one."""

    @abstractmethod
    def draws(self, n: int, rng: np.random.Generator) -> Sequence["MemberModel"]:
        """Return n plausible models, which scatter about this one as far as it may lie from the truth."""

    def predictive(self, points: Array, n_runs: int) -> Distribution:
        """Return the n distributions averaged over the model's error, with a wide tail for one run in `n_runs` + 1."""
        averaged = list(map(as_distribution, self.laws_at_nodes(points, _PREDICTIVE_DRAWS)))
        return with_wide_tail(mixture_of(averaged, [1.0] * len(averaged)), n_runs)

    def laws_at_nodes(self, points: Array, count: int) -> Iterator[Any]:
        """Yield about `count` equally likely distributions at the points, which are the same at every call."""
        return (drawn.law(points) for drawn in self.draws(count, np.random.default_rng(0)))

    def law_at(self, predictors: Array) -> Distribution:
        """Return the distributions for a candidate's `held_out` array, which by default is a table of quantiles."""
        return QuantileTable(predictors)

    def refit(
        self, runs: Runs, observation: Observation, optimizer: Optimizer | None, rng: np.random.Generator
    ) -> "Candidate":
        """Return a `Candidate` of this kind for the bootstrap's resampled runs. `optimizer` is the user's, if any."""
        raise ComponentError(f"{type(self).__name__} does not define `refit`.")

    def describe(self, output: str) -> str:
        """Return a few words on what the model is, such as "a GLD of log(cost)"."""
        return f"{type(self).__name__} of {output}"

    def formulas(self, inputs: Sequence[str]) -> Mapping[str, str]:
        """Return a formula in the named inputs for each parameter, for a summary. There are none by default."""
        return {}

    def to_arrays(self) -> Mapping[str, Any]:
        """Return all that `from_arrays` needs: named floats, integers or Booleans, and any emulators it builds on."""
        raise ComponentError(f"{type(self).__name__} does not define `to_arrays`.")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "MemberModel":
        """Return the model that gave these arrays. A file may hold anything, so raise if they do not fit together."""
        raise ComponentError(f"{cls.__name__} does not define `from_arrays`.")


def with_wide_tail(law: Distribution, n_runs: int) -> Distribution:
    """One run in n + 1 is more extreme than all of n earlier ones, whatever the model says."""
    return mixture_of([law, wide_tail(*rough_bulk(law))], [n_runs, 1])


def _as_array(held_out: Any) -> Array:
    return held_out if isinstance(held_out, np.ndarray) else tabulated(as_distribution(held_out))


@attrs.frozen(eq=False)
class Candidate:
    """A fitted member that asks for a weight.

    Attributes:
        model: The fit to all the runs.
        held_out: For each of `task.scored`, the distribution from a fit that has not seen that run, nor any other of
            its unit. Give a `Distribution` or a frozen scipy one; or an array for `model.law_at`, with the runs along
            its last axis. A refit needs none.
        optimism: By what share the held-out CRPS still flatters the model, since something was chosen on all the runs.
        optima: The optimizers' results in order. The last says whether the fit converged.
        degrees_of_freedom: The effective number of its coefficients.
        notes: What the user should know if it gets a weight.
    """

    model: MemberModel
    held_out: Array = attrs.field(default=np.empty(0), converter=_as_array)
    optimism: float = attrs.field(default=0.0, kw_only=True)
    optima: Sequence[Optimum] = attrs.field(default=(), kw_only=True)
    degrees_of_freedom: float = attrs.field(default=np.nan, kw_only=True)
    notes: Sequence[str] = attrs.field(default=(), converter=as_diagnostics, kw_only=True)

    @property
    def converged(self) -> bool:
        """Whether the last optimization converged. It is True if there was none."""
        return not self.optima or self.optima[-1].converged
