"""Which runs get held-out predictions, and which are held out together. The runs are distinct, and in order of y."""

import math

import attrs
import numpy as np

from glamkit.core.fitting.record import MOST_HELD_OUT, Outcomes
from glamkit.core.fitting.runs import Runs, select, sides_of, unit_labels
from glamkit.core.inputs.joint import categories_of
from glamkit.core.support.arrays import Array, are_counts, thinned

_FEWEST_SITES = 15  # to hold out; a fit without one of fewer is another fit altogether
_FOLDS = 5  # as many as the density network has, so that a cross-validated member sees as many runs
_MOST_KEPT = 2_000_000  # values of the held-out runs' inputs; they take 16 MB
_SEED = 0x51AC4F01D5  # not one that users choose, or the folds could follow their design


def held_out_units(runs: Runs) -> Array | None:
    """Labels of the runs that are held out together: a group, or else a site. None if single runs are.

    That is so where the sites are very few, are levels of categories, or fill a grid. Predictions are then
    wanted at the sites themselves, and the others may tell nothing of a missing one.
    """
    labels = unit_labels(runs)
    n_sites, grid_size = labels.max() + 1, math.prod(len(np.unique(x)) for x in runs.X.T)
    are_all_categories = len(categories_of(runs.inputs)) == len(runs.inputs)
    is_by_run = n_sites < _FEWEST_SITES or n_sites == grid_size or are_all_categories
    return None if runs.groups is None and is_by_run else labels


def deal_folds(units: Array | None, order: Array, count: int = _FOLDS) -> Array:
    """Each run's fold. Sites or groups are dealt out in order of their mean output, so that the folds are alike."""
    units, ranks = np.arange(len(order)) if units is None else units, np.argsort(order)
    places = np.argsort(np.argsort(np.bincount(units, ranks) / np.bincount(units), kind="stable"))
    # Back and forth, or the first fold would always get the lowest of a round.
    turn = places % (2 * count)
    return np.minimum(turn, 2 * count - 1 - turn)[units]


def scored_rows(runs: Runs) -> Array:
    """The positions of the runs that get held-out predictions."""
    return thinned(len(runs.y), MOST_HELD_OUT)


def outcomes_of(runs: Runs, units: Array | None) -> Outcomes:
    """What the scored runs gave. `units` labels the runs that are held out together."""
    scored = scored_rows(runs)
    labels = None if units is None else np.unique(units[scored], return_inverse=True)[1]
    left_out = 1 - len(scored) / len(runs.y)
    own = select(runs, scored)
    points = own.X if own.X.size <= _MOST_KEPT else None
    return Outcomes(own.y, own.weights, sides_of(own), labels, left_out, own.rows, points)


@attrs.frozen(eq=False)
class Folds:
    """The runs in a few random folds. Folds that were made alike in y would hide a fit's error from the jackknife.

    Attributes:
        labels: Each run's fold.
        hidden: For each fold, the weight of each run that its fit does not see.
        were_weighted: Whether the user gave weights. Otherwise a weight counts equal rows that were merged.
    """

    runs: Runs
    labels: Array
    hidden: Array
    were_weighted: bool

    @classmethod
    def of(cls, runs: Runs, units: Array | None, were_weighted: bool) -> "Folds":
        rng = np.random.default_rng(_SEED)
        together = np.arange(len(runs.y)) if units is None else units
        count = min(_FOLDS, together.max() + 1)
        labels = rng.permutation(together.max() + 1)[together] % count
        is_hidden = labels == np.arange(count)[:, None]
        if units is not None or not are_counts(runs.weights):
            return cls(runs, labels, is_hidden * runs.weights, were_weighted)
        # Single runs are held out, so the others that a merged row stands for are dealt out too.
        others = rng.multinomial(runs.weights.astype(np.int64) - 1, np.full(count, 1 / count)).T
        return cls(runs, labels, is_hidden + others, were_weighted)

    def table(self, without: int | None = None) -> Runs:
        """The runs in the user's order and with merged rows apart again; or only those that one fold leaves."""
        weights = self.runs.weights - (0 if without is None else self.hidden[without])
        order = np.argsort(self.runs.rows)
        if self.were_weighted:
            rows = order[weights[order] > 0]
            return attrs.evolve(select(self.runs, rows), weights=weights[rows], crashed=None)
        rows = np.repeat(order, np.round(weights[order]).astype(int))
        return attrs.evolve(select(self.runs, rows), weights=np.ones(len(rows)), crashed=None)
