"""The record of a fit: how it was made, from which runs, and what it would have predicted for each without it."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.fitting.runs import Level, Runs, sides_of, site_labels, unit_labels
from glamkit.core.inputs.dependence import leading_part
from glamkit.core.inputs.run_support import MOST_KEPT, RunSupport, row_hashes
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.linalg import one_blas_thread
from glamkit.pickles import Portable

MOST_HELD_OUT = 100_000  # runs that a model keeps; they take 20 MB
_SEED = 0x1D2B47C3A9E5  # not one that users choose, or it could undo the shuffle of their design


@attrs.frozen(eq=False)
class Outcomes(Portable):
    """What some runs gave.

    Attributes:
        outputs, weights: One of each a run. The weights sum to the number of runs that they are worth.
        sides: −1, 0 or +1, as in `Runs.censored`.
        units: Labels that are equal for runs that share an error, as those of a site or a group do. None if no runs do.
        left_out: The share of the fit's runs that is not among them.
        rows: Where they stood in the user's table, if that is known.
        points: Their inputs. None in a file up to format 4, or if they would take too much room.
    """

    outputs: Array
    weights: Array
    sides: Array
    units: Array | None = None
    left_out: float = 0.0
    rows: Array | None = None
    points: Array | None = None

    def runs_as_one(self, residuals: Array) -> float:
        """By what factor the runs that share an error raise the variance of the sum of these residuals."""
        if self.units is None:
            return 1.0
        centred = residuals - np.average(residuals, weights=self.weights)
        together = np.sum(np.bincount(self.units, self.weights * centred) ** 2)
        return max(float(together / (self.weights @ centred**2 + TINY)), 1.0)


@attrs.frozen(eq=False)
class PredictedRuns(Portable):
    """Runs beside a distribution for each.

    Attributes:
        predictors: Each member's held-out ones, from which `law` was made, with the runs along their last axis. There
            are none if the distributions come from a fit that has seen the runs.
    """

    outcomes: Outcomes
    law: Distribution
    predictors: tuple[Array, ...] = ()

    @property
    def is_held_out(self) -> bool:
        return bool(self.predictors)


@attrs.frozen(eq=False)
class Crashes(Portable):
    """The chance that a run gives no result.

    Attributes:
        emulator: Of 1 for a crash and 0 for a result. Its ranges and its support are those of all the runs.
        share: That of the runs which crashed.
        trust: The emulator's weight. The rest goes to the share, as if runs crashed at random.
    """

    emulator: Any
    share: float
    trust: float

    def probability(self, X: Any) -> Array:
        return self.trust * self.emulator.predict(X).sf(0) + (1 - self.trust) * self.share


@attrs.frozen(eq=False, kw_only=True)
class Record(Portable):
    """What a fit knows of itself, as data. The defaults stand for a model that tells nothing.

    Attributes:
        recipe: Each part with its settings, as text for people.
        method: The name of a method that chooses its own members, scale and bounds, or "" for a recipe.
        parts: The name, provider and settings of each part of a recipe that has a name and plain settings. A stack
            other than the default stands whole under "method".
        unused: The name, the description and the reason for each member of a stack that got no weight.
        fingerprints: One for each run, in rising order. None in a file of format 1 or 2.
        n_chosen: How many runs were chosen for a purpose. The others followed the inputs' law.
        is_marked: Whether the runs had unequal weights or were censored.
        support: Where the runs lay.
        held_out: None for a draw, a refit, a file of format 1 or 2, or a recipe's file of format 3.
        crashes: None if no run crashed. All else is about the runs that finished.
        level: The level of a column that it predicts, if its table had others. All else is about that level.
    """

    recipe: Mapping[str, str] = attrs.Factory(dict)
    method: str = ""
    parts: Mapping[str, Mapping[str, Any]] = attrs.Factory(dict)
    unused: tuple[tuple[str, str, str], ...] = ()
    fingerprints: Array | None = None
    n_chosen: int = 0
    is_marked: bool = False
    support: RunSupport | None = None
    held_out: PredictedRuns | None = None
    crashes: Crashes | None = None
    level: Level | None = None

    @property
    def weighted_by(self) -> PredictedRuns | None:
        """A stack's held-out runs, which also test its fit and correct its overall answers.

        A recipe's give a quick score only: its answers stay those of its parts, as the paper's must.
        """
        return self.held_out if self.method else None

    def on(self, runs: Runs) -> "Record":
        """The record with what it says of the runs."""
        is_drawn = _drawn_runs(runs)
        return attrs.evolve(
            self,
            fingerprints=np.sort(fingerprints(runs)),
            n_chosen=int(np.sum(~is_drawn)),
            is_marked=_is_marked(runs),
            support=_support(runs, is_drawn),
            level=runs.level,
        )


def fingerprints(runs: Runs) -> Array:
    """A hash of each run's point, output and censoring."""
    return row_hashes([*runs.X.T, runs.y, sides_of(runs)])


def _drawn_runs(runs: Runs) -> Array:
    """Which runs followed the inputs' law. A campaign says so; for a bare table, only its order can tell."""
    if runs.is_drawn is not None and runs.is_drawn.any():
        return runs.is_drawn
    if runs.crashed is not None:  # without them, even a plain design looks unlike the law
        is_drawn = _drawn_runs(runs.crashed)[np.searchsorted(runs.crashed.rows, runs.rows)]
        if is_drawn.any():
            return is_drawn
    if runs.groups is not None:
        return np.ones(len(runs.y), bool)
    sites = site_labels(runs.X)
    firsts = np.sort(np.unique(sites, return_index=True)[1])
    with one_blas_thread():
        return np.isin(sites, sites[firsts[: leading_part(runs.inputs, runs.X[firsts])]])


def _is_marked(runs: Runs) -> bool:
    return bool(sides_of(runs).any() or np.ptp(runs.weights) > 0)


def _support(runs: Runs, is_drawn: Array) -> RunSupport:
    """Its first sites are independent: one of each group, or those that were drawn."""
    rng, sites = np.random.default_rng(_SEED), site_labels(runs.X)
    rows = rng.permutation(np.unique(sites, return_index=True)[1])
    firsts = np.sort(np.unique(unit_labels(runs)[rows], return_index=True)[1])
    if not is_drawn.all():
        firsts = firsts[np.isin(sites[rows[firsts]], sites[is_drawn])][: MOST_KEPT // 2]  # with room for chosen sites
    rows = np.concatenate([rows[firsts], np.delete(rows, firsts)])
    outputs = None
    if not _is_marked(runs):  # one output of each site, picked at random whatever the order of the rows
        shuffled = rng.permutation(np.argsort(runs.y))
        outputs = runs.y[shuffled[np.unique(sites[shuffled], return_index=True)[1]]][sites[rows]]
    return RunSupport.of(runs.inputs, runs.X[rows], len(firsts), outputs)
