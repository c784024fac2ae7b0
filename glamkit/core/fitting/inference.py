"""The bounds and the step of an output: those that are declared, and those that the runs show."""

from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.bounds import shown_bounds
from glamkit.core.fitting.output import Output
from glamkit.core.fitting.runs import Runs, distinct, select, sides_of
from glamkit.core.fitting.steps import SINGLE_PRECISION, lattice_of, shown_step
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.observation import ON_STEP, Observation
from glamkit.core.laws.observed import Observed
from glamkit.core.laws.scipy_law import as_distribution
from glamkit.core.support.arrays import Array, are_counts
from glamkit.core.support.errors import DataError

_MOST_COPIES = 100  # of a row that count; a greater weight proves no more


def as_observed(law: Any, runs: Runs) -> Distribution:
    """Continuous laws, clipped to the output's bounds and rounded to its step: those declared, or shown by the runs.

    It lets any method's model predict counts and point masses. The laws stay as they are if there is neither.
    """
    observation = observation_of(runs, runs.declared or Output())
    return Observed(as_distribution(law), observation) if observation else as_distribution(law)


def observation_of(runs: Runs, output: Output) -> Observation:
    """The declared bounds and step, checked against the runs and completed from them."""
    runs = distinct(runs)[0]
    exact = select(runs, sides_of(runs) == 0)
    counts = np.minimum(exact.weights, _MOST_COPIES).astype(int) if are_counts(exact.weights) else 1
    y = np.repeat(exact.y, counts)
    lattice = _checked_lattice(exact, output, shown_step(y) if output.step is None else float(output.step))
    lower, upper = shown_bounds(y, lattice)
    # A run that was stopped on a pile shows that the pile is no bound.
    stopped = runs.y[sides_of(runs) != 0]
    lower = -np.inf if (stopped <= lower).any() else lower
    upper = np.inf if (stopped >= upper).any() else upper
    lower = lower if output.lower is None else float(output.lower)
    upper = upper if output.upper is None else float(output.upper)
    _check_bound(runs, "lower", lower, lower - runs.y, lattice.step)
    _check_bound(runs, "upper", upper, runs.y - upper, lattice.step)
    if lattice.step:
        lower, upper = (float(lattice.value(np.round(lattice.position(np.array(end))))) for end in (lower, upper))
    else:  # single precision may put the runs on a bound a hair to either side of it
        lower = float(y.min()) if abs(y.min() - lower) <= SINGLE_PRECISION * abs(y.min()) else lower
        upper = float(y.max()) if abs(y.max() - upper) <= SINGLE_PRECISION * abs(y.max()) else upper
    return attrs.evolve(lattice, lower=lower + 0.0, upper=upper + 0.0)  # no −0


def _checked_lattice(runs: Runs, output: Output, step: float) -> Observation:
    """The steps, if the runs and the declared bounds lie on them. A declared step that they miss is refused."""
    lattice = lattice_of(runs.y, step) if step else Observation()
    bounds = np.array([end for end in (output.lower, output.upper) if end is not None and np.isfinite(end)], float)
    off = np.flatnonzero(~lattice.is_possible(runs.y))
    if not off.size and lattice.is_possible(bounds).all():
        return lattice
    if output.step is None:
        return Observation()
    where = (
        f"row {runs.rows[off[0]]} has {runs.y[off[0]]:.10g}" if off.size else "a bound lies between two of its values"
    )
    raise DataError(f"{runs.output} is declared to move in steps of {step:g}, but {where}.")


def _check_bound(runs: Runs, which: str, bound: float, overshoot: Array, step: float) -> None:
    beyond = np.flatnonzero(overshoot > ON_STEP * step + SINGLE_PRECISION * np.abs(runs.y))
    if beyond.size:
        raise DataError(
            f"Some runs lie beyond the {which} bound of {runs.output}, {bound:g}: "
            f"row {runs.rows[beyond[0]]} has {runs.y[beyond[0]]:.10g}."
        )


def describe_observation(observation: Observation, output: Output, name: str, y: Array) -> list[str]:
    """A sentence on each bound and step that was inferred."""
    sentences = []
    if observation.step and output.step is None:
        sentences.append(f"{name} moves in steps of {observation.step:g}, and so do the predictions.")
    ends = (("below", observation.lower, output.lower), ("above", observation.upper, output.upper))
    for side, bound, declared in ends:
        if np.isfinite(bound) and declared is None:
            share = np.mean(y == bound)
            reason = f"{100 * share:.2g}% of the runs are exactly there" if share else "The runs come near it"
            sentences.append(f"{name} is taken never to go {side} {bound:g}. {reason}, and none is {side}.")
    return sentences
