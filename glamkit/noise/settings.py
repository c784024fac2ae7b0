"""Checks of the settings of the built-in noises."""

from typing import Any

import numpy as np

from glamkit.core.fitting.noise import is_prior
from glamkit.core.inputs.frames import read_vector
from glamkit.core.inputs.marginal import as_marginal
from glamkit.core.support.arrays import as_count
from glamkit.core.support.errors import DataError


def not_negative(noise: Any, field: Any, given: Any) -> None:
    """Refuse a value below 0, and a prior that reaches there. NaN may stand where nothing was observed."""
    if is_prior(given):
        least = as_marginal(given, field.name).support()[0]
    else:
        least = np.nanmin(read_vector(given, field.name), initial=np.inf)
    if least < 0:
        raise DataError(f"The {field.name} of a noise cannot be negative, but the given one reaches {least:g}.")


def positive(noise: Any, field: Any, given: Any) -> None:
    """Refuse 0 too, unless it is only the end of a prior."""
    not_negative(noise, field, given)
    if not is_prior(given) and (read_vector(given, field.name) == 0).any():
        raise DataError(f"The {field.name} of a noise must be above 0.")


def whole_window(noise: Any, field: Any, given: Any) -> None:
    """Refuse a window that is no number of times."""
    if is_prior(given):
        raise DataError("The window of a noise is a whole number of times, and cannot be inferred.")
    as_count(given, "window")
