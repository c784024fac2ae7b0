"""Finding a component's checks, and running them."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from glamkit.core.fitting.contracts import Method
from glamkit.core.support.errors import ComponentError, silenced
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.shown import quoted
from glamkit.fitting.recipe import Recipe
from glamkit.testing.bases import BasisSuite
from glamkit.testing.curve_methods import CurveMethodSuite
from glamkit.testing.estimators import EstimatorSuite, InitializerSuite
from glamkit.testing.families import FamilySuite
from glamkit.testing.goals import GoalSuite
from glamkit.testing.members import MemberSuite
from glamkit.testing.methods import MethodSuite
from glamkit.testing.noises import NoiseSuite
from glamkit.testing.optimizers import OptimizerSuite
from glamkit.testing.selectors import SelectorSuite
from glamkit.testing.studies import MetricSuite, SimulatorSuite
from glamkit.testing.suite import Finding, Suite
from glamkit.testing.warps import WarpSuite

SUITES: tuple[type[Suite], ...] = (
    FamilySuite,
    BasisSuite,
    SelectorSuite,
    InitializerSuite,
    EstimatorSuite,
    OptimizerSuite,
    MetricSuite,
    MethodSuite,
    MemberSuite,
    CurveMethodSuite,
    NoiseSuite,
    SimulatorSuite,
    WarpSuite,
    GoalSuite,
)
_OURS = (Method.stack_candidates, Recipe.stack_candidates)


class Check:
    """One check of one component. Calling it raises `ComponentError` if the component fails."""

    def __init__(self, suite: Suite, name: str) -> None:
        self.name = name
        self.__name__ = f"{suite.label}-{name}"  # pytest names a parameter after this
        self._suite = suite

    def __repr__(self) -> str:
        return self.__name__

    def __call__(self) -> None:
        check = getattr(self._suite, f"check_{self.name}")
        try:
            # The verdict must not depend on the caller's warning filters.
            with silenced(), np.errstate(all="ignore"), one_blas_thread():
                check()
        except Finding as finding:
            remedy = " ".join((inspect.getdoc(check) or "").split())
            raise ComponentError(f"{self._suite.label} fails {self.name!r}: {finding}. {remedy}") from None
        except Exception as error:
            raise ComponentError(
                f"{self._suite.label} fails {self.name!r}: it raised {_described(error)} {self._suite.on_error}"
            ) from error


def checks(component: Any, *, skip: Iterable[str] = (), **examples: Any) -> list[Callable[[], None]]:
    """A component's checks, to pass to `pytest.mark.parametrize`.

    Each is called without arguments, and raises `ComponentError` with the fault and its remedy.

    Args:
        component: An instance, or a class or factory that takes no argument, of any kind.
        skip: Names of checks to leave out.
        **examples: What to try a specialised component on: `family=` for an initializer or an
            estimator, `marginals=`, a list of scipy distributions, for a basis, and `model=` for a goal.
    """
    suites = _suites(_instance(component), examples)
    suite_of = {name: suite for suite in reversed(suites) for name in suite.names()}
    names, suite = list(dict.fromkeys(name for suite in suites for name in suite.names())), suites[0]
    skipped = {skip} if isinstance(skip, str) else set(skip)
    if unknown := skipped - set(names):
        raise ComponentError(f"{suite.label} has no check {unknown.pop()!r}. Its checks are {', '.join(names)}.")
    return [Check(suite_of[name], name) for name in names if name not in skipped]


def check_component(component: Any, *, skip: Iterable[str] = (), **examples: Any) -> None:
    """Run all of a component's `checks`, and raise one `ComponentError` that lists every failure."""
    every = checks(component, skip=skip, **examples)
    failures: dict[str, ComponentError] = {}
    count = 0
    for check in every:
        try:
            check()
        except ComponentError as error:
            count += 1
            # One crash stops many checks, and is worth reading once.
            failures.setdefault(str(error.__cause__ or error), error)
    if failures:
        crash = next((error.__cause__ for error in failures.values() if error.__cause__), None)
        listed = "".join(f"\n- {error}" for error in failures.values())
        raise ComponentError(f"{count} of {len(every)} checks failed.{listed}") from crash


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).rstrip('.')}."


def _instance(given: Any) -> Any:
    if isinstance(given, tuple(suite.contract for suite in SUITES)) or not callable(given):
        return given
    try:
        return given()
    except Exception as error:
        name = getattr(given, "__name__", None) or quoted(given)
        raise ComponentError(
            f"{name} could not be made: {_described(error)} Define every abstract "
            "method of its base class, and give each setting a default or pass an instance."
        ) from error


def _suites(component: Any, examples: dict[str, Any]) -> list[Suite]:
    """That of its kind; and that of members too, for a method that makes its own candidates."""
    for suite in SUITES:
        if isinstance(component, suite.contract):
            if unknown := examples.keys() - set(inspect.signature(suite).parameters):
                raise ComponentError(f"The checks of {type(component).__name__} take no {unknown.pop()!r}.")
            has_own_candidates = isinstance(component, Method) and type(component).stack_candidates not in _OURS
            return [suite(component, **examples), *([MemberSuite(component)] if has_own_candidates else [])]
    hint = " For a name, pass gk.components(kind)[name]." if isinstance(component, str) else ""
    raise ComponentError(
        f"{quoted(component)} is not a component. It must derive from one of glamkit.core's "
        f"{', '.join(suite.contract.__name__ for suite in SUITES)}.{hint}"
    )
