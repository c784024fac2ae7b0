"""Emulate stochastic simulators with generalized lambda models."""

from functools import partial as _partial
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from glamkit import bases, core, estimators, families, initializers, noise, optimizers, selectors, warps
from glamkit import builtin as _builtin
from glamkit import pickles as _pickles
from glamkit import registry as _registry
from glamkit.auto.stack import Stack
from glamkit.compat.pickles import read_old_pickles as _read_old_pickles
from glamkit.core.distributions.quantities import Band
from glamkit.core.fitting.runs import Output
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import Range
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import ComponentError, DataError, FileFormatError, GlamkitError, GlamkitWarning
from glamkit.diagnostics.report import Report
from glamkit.emulator import Emulator, Member
from glamkit.families.gld_distribution import GLD
from glamkit.fitting.recipe import Recipe
from glamkit.hookspecs import hookimpl
from glamkit.modelling import fit
from glamkit.registry import components, register

if _TYPE_CHECKING:
    from glamkit import analysis, benchmarks, campaigns, goals, metrics, plot, testing
    from glamkit.campaigns import simulate
    from glamkit.curves.emulator import CurveEmulator
    from glamkit.curves.runs import Curves
    from glamkit.goals.asking import suggest
    from glamkit.html_report.writing import write_report
    from glamkit.io import load, save
    from glamkit.joint.emulator import JointEmulator

__version__ = "0.1.0"

__all__ = [
    "GLD",
    "Band",
    "Categorical",
    "ComponentError",
    "CurveEmulator",
    "Curves",
    "DataError",
    "Diagnostic",
    "Emulator",
    "FileFormatError",
    "GlamkitError",
    "GlamkitWarning",
    "Inputs",
    "JointEmulator",
    "Member",
    "Output",
    "Range",
    "Recipe",
    "Report",
    "Stack",
    "analysis",
    "bases",
    "benchmarks",
    "campaigns",
    "components",
    "core",
    "estimators",
    "families",
    "fit",
    "goals",
    "hookimpl",
    "initializers",
    "load",
    "metrics",
    "noise",
    "optimizers",
    "plot",
    "register",
    "save",
    "selectors",
    "simulate",
    "suggest",
    "testing",
    "warps",
    "write_report",
]

_registry.REGISTRY.add_plugin(_builtin, _registry.BUILT_IN)
_read_old_pickles()

# Imported at first use, which keeps `import glamkit` cheap. sklearn is not in __all__, as it needs its extra.
_LAZY_MODULES = ("analysis", "benchmarks", "campaigns", "goals", "metrics", "plot", "sklearn", "testing")
_LAZY_NAMES = {
    "CurveEmulator": "curves.emulator",
    "Curves": "curves.runs",
    "JointEmulator": "joint.emulator",
    "load": "io",
    "save": "io",
    "simulate": "campaigns",
    "suggest": "goals.asking",
    "write_report": "html_report.writing",
}
_PICKLED_MODULES = (
    "joint.emulator",
    "curves.fitting",
    "analysis",
    "benchmarks.simulators",
    "benchmarks",
    "benchmarks.ablation",
    "campaigns",
    "goals",
    "metrics",
    "testing",
)
_pickles.IMPORTS += [_partial(_import_module, f"glamkit.{name}") for name in _PICKLED_MODULES]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> _Any:
        if name in _LAZY_MODULES:
            return _import_module(f"glamkit.{name}")
        if name in _LAZY_NAMES:
            return getattr(_import_module(f"glamkit.{_LAZY_NAMES[name]}"), name)
        raise AttributeError(f"module 'glamkit' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*__all__, "__version__"])
