"""Where each component's parameters stand among the family's.

Component 1 has (location, inverse scale, left tail, right tail). Each further one has (location,
scale ratio, left tail, right tail, log-odds), with ratio and odds taken against component 1. So a
mixture's parameters begin with those of every smaller mixture.
"""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

LOCATION, SCALE, LEFT, RIGHT, ODDS = range(5)


def position(component: int, slot: int) -> int:
    """The index of one parameter; components count from 0."""
    return max(5 * component - 1, 0) + slot


def count_components(n_parameters: int) -> int:
    """The number of components that have this many parameters."""
    return (n_parameters + 1) // 5
