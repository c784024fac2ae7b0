"""The hooks. Each returns a mapping from name to a factory that takes no required argument."""

import re
from collections.abc import Callable, Mapping
from typing import TypeVar

import pluggy

from glamkit import core

Component = TypeVar("Component")
Factories = Mapping[str, Callable[[], Component]]

hookspec = pluggy.HookspecMarker("glamkit")
hookimpl = pluggy.HookimplMarker("glamkit")

CONTRACTS: Mapping[str, type] = {
    "families": core.Family,
    "bases": core.Basis,
    "selectors": core.Selector,
    "initializers": core.Initializer,
    "estimators": core.Estimator,
    "optimizers": core.Optimizer,
    "warps": core.Warp,
    "metrics": core.Metric,
    "methods": core.Method,
    "members": core.StackMember,
    "curve_methods": core.CurveMethod,
    "noises": core.Noise,
    "simulators": core.Simulator,
    "goals": core.Goal,
}


def noun_of(kind: str) -> str:
    """The word for one component of this kind, such as "family"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", CONTRACTS[kind].__name__).lower()


@hookspec
def glamkit_families() -> Factories[core.Family] | None:
    """Families of output distributions."""


@hookspec
def glamkit_bases() -> Factories[core.Basis] | None:
    """Orthonormal functions for a marginal."""


@hookspec
def glamkit_selectors() -> Factories[core.Selector] | None:
    """Ways to choose the terms of a regression."""


@hookspec
def glamkit_initializers() -> Factories[core.Initializer] | None:
    """Ways to find terms and starting coefficients."""


@hookspec
def glamkit_estimators() -> Factories[core.Estimator] | None:
    """Ways to fit the coefficients."""


@hookspec
def glamkit_optimizers() -> Factories[core.Optimizer] | None:
    """Ways to minimise an objective."""


@hookspec
def glamkit_warps() -> Factories[core.Warp] | None:
    """Scales on which to describe the output."""


@hookspec
def glamkit_metrics() -> Factories[core.Metric] | None:
    """Scores of a prediction against a reference."""


@hookspec
def glamkit_methods() -> Factories[core.Method] | None:
    """Whole ways of fitting."""


@hookspec
def glamkit_members() -> Factories[core.StackMember] | None:
    """Members for a stack. A method needs no entry here to be one."""


@hookspec
def glamkit_curve_methods() -> Factories[core.CurveMethod] | None:
    """Ways of fitting curves."""


@hookspec
def glamkit_noises() -> Factories[core.Noise] | None:
    """Ways in which observations are measured. The command line gives a factory its settings, as keywords."""


@hookspec
def glamkit_simulators() -> Factories[core.Simulator] | None:
    """Test problems."""


@hookspec
def glamkit_goals() -> Factories[core.Goal] | None:
    """Questions for which runs are chosen. A campaign file gives a factory its settings, as keywords."""
