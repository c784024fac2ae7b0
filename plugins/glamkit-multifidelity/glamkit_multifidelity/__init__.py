"""Runs of a cheap simulator help to emulate a costly one."""

from collections.abc import Callable

import glamkit as gk
from glamkit.core import Method, StackMember
from glamkit_multifidelity.corrected import CorrectedMember
from glamkit_multifidelity.method import MultiFidelity
from glamkit_multifidelity.wider import FittedMember

__all__ = ["MultiFidelity"]


@gk.hookimpl
def glamkit_methods() -> dict[str, Callable[[], Method]]:
    return {"multifidelity": MultiFidelity}


@gk.hookimpl
def glamkit_members() -> dict[str, Callable[[], StackMember]]:
    """Model files know the members' models by these names."""
    return {"multifidelity-corrected": CorrectedMember, "multifidelity-fitted": FittedMember}
