"""The step that some outputs lie on."""

import attrs
import numpy as np

from glamkit.core.laws.observation import Observation
from glamkit.core.support.arrays import Array

SINGLE_PRECISION = 2.0**-23  # relative
_DOUBLE_PRECISION = 1e-12  # relative, after some arithmetic
_ROUNDINGS = 4  # in single precision, that may lie between two spellings of one value
_MOST_WHOLE = 2**31  # larger floats may be whole for lack of digits
_LEAST_EVIDENCE = 1e-6  # the chance that unrounded values would seem to lie on the steps
_LEAST_WHOLE_EVIDENCE = 1e-3  # the chance that whole numbers would seem to share a divisor
_MOST_DISTINCT = 0.75  # of the runs; with hardly a tie, a step does not matter
_MOST_DIVISOR = 12  # the least gap between values may be up to so many steps
_REACHES = (3, 30, np.inf)  # in least gaps; the step from each is good enough to count the steps in the next
_MOST_ERROR = 0.1  # of a step, in a gap between values that were printed with few digits
_OFF_STEP = 0.05  # of a step: how far from its place a value may lie and still be a spelling of it


def shown_step(y: Array) -> float:
    """The greatest step that all the values lie on, if that cannot be chance; else 0."""
    values = np.unique(y)
    if len(values) < 2:
        return 0.0
    size = np.abs(values).max()
    if size < _MOST_WHOLE and (values == np.round(values)).all():
        divisor = float(np.gcd.reduce(np.diff(values).astype(np.int64)))
        chance = divisor ** (2.0 - len(values))
        return divisor if len(values) == 2 or chance < _LEAST_WHOLE_EVIDENCE else 1.0
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values).all()
    gaps = np.diff(values)
    gaps = gaps[gaps > size * (_ROUNDINGS * SINGLE_PRECISION if is_single else _DOUBLE_PRECISION)]
    return _common_step(gaps) if 0 < len(gaps) <= _MOST_DISTINCT * len(y) else 0.0


def lattice_of(y: Array, step: float) -> Observation:
    """Steps through 0 if the runs lie on those, and else through the least run. The runs' own spellings are kept."""
    values = np.unique(y)
    offset = values[0] / step - np.round(values[0] / step)
    plain = Observation(step=step, origin=0.0 if abs(offset) < _OFF_STEP else float(values[0]))
    k, first = np.unique(np.round(plain.position(values)), return_index=True)
    errors = np.abs(values[first] - plain.value(k))
    return attrs.evolve(plain, spellings=values[first][(errors > 0) & (errors < _OFF_STEP * step)])


def _common_step(gaps: Array) -> float:
    for divisor in range(1, _MOST_DIVISOR + 1):
        step = gaps.min() / divisor
        for reach in _REACHES:
            near = gaps[gaps < reach * divisor * step]
            step = near.sum() / np.round(near / step).sum()
        error = np.abs(gaps / step - np.round(gaps / step)).max()
        chance = (2 * error) ** (len(gaps) - 1)
        if error < _MOST_ERROR and (len(gaps) == 1 or chance < _LEAST_EVIDENCE):
            return _tidy(float(step), tolerance=2 * error * step / gaps.sum())
    return 0.0


def _tidy(step: float, tolerance: float) -> float:
    """A short decimal, or one over a whole number, if the step is that within a relative tolerance."""
    for simple in (float(f"{step:.3g}"), 1 / max(round(1 / step), 1)):
        if abs(simple / step - 1) <= max(tolerance, SINGLE_PRECISION):
            return simple
    return step
