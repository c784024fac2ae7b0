"""The one arrangement in which networks see a table, however it was written down.

Training starts from random weights, and magnifies the least rounding. Yet the order of the rows and of the inputs, and
the units and the sign of an input or of the output, must not change a prediction.
"""

import attrs
import numpy as np

from glamkit.core.fitting.density_network import SHARED_OUTPUTS, Layers
from glamkit.core.support.arrays import Array
from glamkit.default.network_training import Lessons

_GRAIN = 2.0**-16  # of standardised values: far above the rounding of a change of units, and far below any effect


@attrs.frozen(eq=False)
class Frame:
    """The output is turned to lean upward. The inputs are turned to rise with it, and the strongest comes first.

    Attributes:
        input_order, input_signs: Those of the inputs' rows. The row of ones stays last.
        run_order: The runs by their turned output, and then by their inputs.
    """

    output_sign: float
    input_order: Array
    input_signs: Array
    run_order: Array

    @classmethod
    def of(cls, inputs: Array, outputs: Array, weights: Array) -> "Frame":
        inputs, outputs = _rounded(inputs), _rounded(outputs)
        output_sign = -1.0 if weights @ outputs**3 < 0 else 1.0
        effects = inputs[:-1] @ (weights * output_sign * outputs)
        order = np.append(np.argsort(-np.abs(effects), kind="stable"), len(effects))
        signs = np.append(np.where(effects < 0, -1.0, 1.0), 1.0)[order]
        run_order = np.lexsort(np.vstack([signs[:, None] * inputs[order], output_sign * outputs]))
        return cls(output_sign, order, signs, run_order)

    def inward(self, lessons: Lessons) -> Lessons:
        """The lessons in this frame."""
        inputs = self.input_signs[:, None] * _rounded(lessons.inputs[self.input_order])
        ends = np.sort(self.output_sign * _rounded(lessons.ends), axis=0)
        return Lessons(*(rows[:, self.run_order] for rows in (inputs, ends, lessons.seen, lessons.unseen)))

    def outward(self, layers: Layers) -> Layers:
        """Layers for the table as it was, from those that were trained in this frame."""
        first, second, last = (layer.copy() for layer in layers)
        for columns in (first, last[..., -len(self.input_order) :]):
            columns[..., self.input_order] = columns * self.input_signs
        offsets = np.split(last[:, SHARED_OUTPUTS:], 3, axis=1)[1]
        for rows in (last[:, 0], offsets):
            rows *= self.output_sign
        return first, second, last


def _rounded(values: Array) -> Array:
    return np.round(values / _GRAIN) * _GRAIN
