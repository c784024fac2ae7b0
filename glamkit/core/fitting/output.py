"""What a user declares of the output."""

from numbers import Real

import attrs
import numpy as np

from glamkit.core.support.errors import DataError
from glamkit.pickles import Portable


@attrs.frozen
class Output(Portable):
    """What is known of the output. Whatever is left out is inferred from the runs.

    Attributes:
        name: By default that of the column y, or "y".
        lower: The least possible value, which may hold a point mass; −inf says that there is none.
        upper: The greatest; inf says that there is none.
        step: The distance between possible values, such as 1 for a count; 0 says that y is continuous.
    """

    name: str | None = None
    lower: float | None = None
    upper: float | None = None
    step: float | None = None

    def __attrs_post_init__(self) -> None:
        if self.name is not None and not (isinstance(self.name, str) and self.name):
            raise DataError(f"An output's name must be text, but got {self.name!r}.")
        for what, value in (("lower", self.lower), ("upper", self.upper), ("step", self.step)):
            if value is not None and (not isinstance(value, Real) or np.isnan(value)):
                raise DataError(f"An output's {what} must be one number, but got {value!r}.")
        if self.step is not None and not 0 <= self.step < np.inf:
            raise DataError(f"An output's step must be 0 or more, and finite, but got {self.step!r}.")
        if (-np.inf if self.lower is None else self.lower) >= (np.inf if self.upper is None else self.upper):
            raise DataError(
                f"An output's lower bound must be below its upper one, but got {self.lower} and {self.upper}."
            )
