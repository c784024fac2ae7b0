"""Whether a model has seen the runs that it is to be judged on."""

from enum import Enum, auto

import numpy as np
from scipy import spatial

from glamkit.analysis.checking import are_training_runs
from glamkit.core.fitting.runs import Runs, site_labels
from glamkit.core.fitting.subject import Subject
from glamkit.core.inputs.cloud import MOST_KEPT, Cloud
from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.support.arrays import TINY, Array
from glamkit.emulator import Emulator

_TWIN = 0.02  # of the distance to the second nearest row; chance puts the nearest so near at most that often
_SAME = 1e-9  # of a column's range
_MANY_TWINS, _FEWEST_TWINS = 0.1, 3  # a share of the rows and a count, both beyond chance
_FEWEST_VALUES = 30  # of an input, for them to identify runs


class Origin(Enum):
    """What some runs are to a model."""

    OWN = auto()  # exactly those of its fit
    SHARED = auto()  # some or all of them seem to be, perhaps rounded or weighted otherwise
    NEW = auto()
    UNKNOWN = auto()


def origin_of(model: Subject, runs: Runs) -> Origin:
    """By the fit's likelihood, by the runs that the model keeps, or by the values that its inputs' laws remember."""
    if isinstance(model.model, Emulator):
        if not model.n_runs:
            return Origin.NEW
        if are_training_runs(model.model, runs):
            return Origin.OWN
    if (cloud := model.cloud) is None:
        return _origin_by_values(model, runs)
    kept, given = cloud.points, runs.X
    if cloud.outputs is not None:
        kept, given = np.column_stack([kept, cloud.outputs]), np.column_stack([given, runs.y])
    if _overlap(kept, given) or (not _keeps_all(model, cloud) and _origin_by_values(model, runs) is Origin.SHARED):
        return Origin.SHARED
    return Origin.NEW


def at_new_points(model: Subject, runs: Runs) -> Array:
    """Flags for the runs that were added to the model's own, as when a campaign went on. None is set if in doubt."""
    cloud, sites = model.cloud, site_labels(runs.X)
    # The runs of one group share their noise, wherever their points lie.
    if cloud is None or runs.groups is not None or model.reported("n_groups", 0):
        return np.zeros(len(sites), bool)
    points = runs.X[np.unique(sites, return_index=True)[1]]
    nearest, is_twin, _ = _twins(cloud.points, points)
    return ~np.isin(sites, nearest) & (_keeps_all(model, cloud) and is_twin.all())


def kept_runs(model: Subject) -> Runs | None:
    """Those that an emulator keeps, if they are a fair sample of independent runs."""
    cloud = model.cloud
    if cloud is None or cloud.outputs is None or model.reported("n_groups", 0):
        return None
    n = len(cloud.outputs)
    return Runs(cloud.points, cloud.outputs, np.ones(n), model.inputs, model.output, np.arange(n))


def _keeps_all(model: Subject, cloud: Cloud) -> bool:
    return len(cloud.points) < MOST_KEPT or len(cloud.points) == model.n_runs


def _origin_by_values(model: Subject, runs: Runs) -> Origin:
    """A law that was taken from the runs remembers their values."""
    n_sites = site_labels(runs.X).max() + 1
    for law, x in zip(model.inputs.marginals, runs.X.T, strict=True):
        if not isinstance(law, DiscreteMarginal) or not law.is_sample:
            continue
        # Few, whole or coarsely rounded values say nothing of which run they belong to.
        if len(law.values) >= _FEWEST_VALUES and (law.values % 1).any() and len(np.unique(x)) == n_sites:
            return Origin.SHARED if _overlap(law.values[:, None], x[:, None]) else Origin.NEW
    return Origin.UNKNOWN


def _overlap(kept: Array, given: Array) -> bool:
    given = np.unique(given, axis=0)
    _, is_twin, is_same = _twins(kept, given)
    return bool(is_same.any() or is_twin.sum() >= max(_FEWEST_TWINS, _MANY_TWINS * min(len(kept), len(given))))


def _twins(kept: Array, given: Array) -> tuple[Array, Array, Array]:
    """For each kept row: the nearest of the distinct given ones, whether that is it but for rounding, or exactly."""
    centre, size = np.median(kept, axis=0), np.maximum(np.ptp(np.vstack([kept, given]), axis=0), TINY)
    distances, rows = spatial.KDTree((given - centre) / size).query((kept - centre) / size, k=2)
    is_same = distances[:, 0] < _SAME
    is_near = np.isfinite(distances[:, 1]) & (distances[:, 0] < _TWIN * distances[:, 1])
    return rows[:, 0], is_same | is_near, is_same
