"""SimOpt's models as glamkit simulators. SimOpt itself is imported at the first run."""

from collections.abc import Callable
from functools import partial

import glamkit as gk
from glamkit.core import Simulator
from glamkit_simopt.simulator import SimOpt

__all__ = ["SimOpt"]


@gk.hookimpl
def glamkit_simulators() -> dict[str, Callable[[], Simulator]]:
    from glamkit_simopt.beds import BEDS

    return {name: partial(BEDS.__getitem__, name) for name in BEDS}
