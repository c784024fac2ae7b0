"""The functions of an input whose values have no order."""

import attrs
import numpy as np

from glamkit.core.expansions.functions import Functions
from glamkit.core.support.arrays import Array, frozen


@attrs.frozen(eq=False)
class Contrasts(Functions):
    """L − 1 functions of L levels. None is smoother than another, so each counts as degree 1.

    They are orthonormal with equal weights on the levels, not under the marginal. Coefficients of like size then give
    every level an effect of like size, so that a prior shrinks most the levels with the fewest runs.

    Attributes:
        levels: The rising numbers that stand for the levels. Between them the functions are straight.
        table: The (L − 1, L) values of the functions at the levels.
    """

    levels: Array = attrs.field(converter=frozen)
    table: Array = attrs.field(converter=frozen)

    @classmethod
    def of(cls, levels: Array, probabilities: Array) -> "Contrasts":
        """One function for each level but the likeliest, which is as near to that level's indicator as it can be.

        A level that differs from all the others then takes one term. The functions are the other rows of the
        reflection that turns the likeliest level's indicator into the constant.
        """
        count, likeliest = len(levels), int(np.argmax(probabilities))
        normal = np.eye(count)[likeliest] + 1 / np.sqrt(count)
        reflection = np.eye(count) - 2 * np.outer(normal, normal) / (normal @ normal)
        return cls(levels, np.sqrt(count) * np.delete(reflection, likeliest, axis=0))

    @property
    def degree(self) -> int:
        return len(self.table)

    def values(self, x: Array, degree: int) -> Array:
        return np.array([np.ones(len(x)), *(np.interp(x, self.levels, row) for row in self.table[:degree])])
