"""The probability of failure as a function of one input."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from glamkit.analysis.events import Event, drawn_averages, interval
from glamkit.analysis.law_of_inputs import law_of_inputs
from glamkit.analysis.recalibration import Recalibration
from glamkit.analysis.slices import as_written, column_of, conditional_points, fixed_columns, sweep, wide_scores
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.subject import Subject
from glamkit.core.laws.quantities import Band, checked_confidence, table_of_band
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator
from glamkit.core.support.errors import warn
from glamkit.core.support.view import View

_REPLICATES = 4
_DRAWS = 200


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fragility(Band):
    """A `Band` for the probability of failure along one input.

    Attributes:
        event: The probability in symbols.
        name: The input's name.
        values: Its values or levels, one for each entry of `estimate`, `lower` and `upper`.
    """

    event: str
    name: str
    values: Array

    def _shown_as(self) -> View:
        title = f"{self.event} along {self.name}, with a {100 * self.confidence:g}% band"
        return View(title, [table_of_band(self, {self.name: list(self.values)})])


def fragility(
    emulator: Model,
    along: str | int | None = None,
    *,
    below: float | None = None,
    above: float | None = None,
    values: Any = None,
    at: Mapping[str, Any] | None = None,
    rng: Seed = None,
    confidence: float = 0.95,
    inputs: Any = None,
    n: int = 512,
) -> Fragility:
    """P(Y ≤ below) or P(Y > above) given one input, with a pointwise band.

    Args:
        along: That input, by name or position.
        values: Its values. By default 25 span its range, or a category takes each level.
        at: Values for other inputs. The rest are averaged over their law given these and `along`.
        rng: A seed or generator for their sample and the draws of the coefficients.
        confidence: The level of the band, which holds the emulator's uncertainty and misfit, and the sampling error.
        inputs: Marginals or `Inputs` to use in place of the emulator's own.
        n: The size of the sample at each value, rounded up to a power of 2.
    """
    model = Subject.of(emulator, "fragility")
    event, confidence, generator = Event.of(below, above), checked_confidence(confidence), as_generator(rng)
    size = -(-as_count(n, "n", 8 * _REPLICATES) // _REPLICATES)
    column = column_of(model.inputs, along)
    fixed = fixed_columns(model.inputs, at, (column,))
    joint = law_of_inputs(model, inputs, fixed)[0]
    swept = sweep(joint, column, 25, values)
    given = {column: swept, **fixed}
    model.read(conditional_points(joint, given)[:, 0])  # warns of extrapolation

    samples = [wide_scores(size, len(joint) - len(given), generator) for _ in range(_REPLICATES)]
    scores, weights = map(np.concatenate, zip(*samples, strict=True))
    points, n_values = conditional_points(joint, given, scores).reshape(-1, len(joint)), len(swept)
    chances = event.probability(model.predictive(points))
    shares = chances.reshape(n_values, -1) * weights
    replicates = np.minimum(shares.reshape(n_values, _REPLICATES, -1).sum(axis=2).T, 1)
    averaging = sparse.kron(sparse.eye_array(n_values), weights[:, None] / _REPLICATES, format="csr")
    recalibration = Recalibration.of(model.predicted_runs(), event)
    estimate = recalibration.estimate(chances, averaging)
    draws = drawn_averages(model.draws(_DRAWS, generator) or [model], event, points, averaging)
    draws = recalibration.moved(draws, chances, averaging, generator)
    if values is None and at is None and inputs is None:  # the curve then spans the runs
        for doubt in event.contradiction(model, estimate.max()):
            warn(doubt)
    lower, upper = interval(estimate, replicates, draws, confidence, generator)
    name, text = joint.names[column], event.describe(model.output)
    return Fragility(
        estimate, lower, upper, confidence, event=text, name=name, values=as_written(joint.marginals[column], swept)
    )
