"""Stochastic polynomial chaos expansions, after Zhu and Sudret."""

from collections.abc import Callable

import glamkit as gk
from glamkit.core import Method
from glamkit_spce.method import SPCE

__all__ = ["SPCE"]


@gk.hookimpl
def glamkit_methods() -> dict[str, Callable[[], Method]]:
    return {"spce": SPCE}
