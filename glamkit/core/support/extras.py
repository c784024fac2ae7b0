"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from glamkit.core.support.errors import GlamkitError

_PACKAGES = {
    "dask": "distributed",
    "pandas": "pandas",
    "plot": "matplotlib",
    "sklearn": "scikit-learn",
    "xlsx": "openpyxl",
}


class MissingExtraError(GlamkitError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str, package: str | None = None) -> ModuleType:
    """Import a module that an extra provides, or say what to install: `package`, if not the extra's main one."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(f"This needs {how_to_get(extra, package)}. ({error})") from error


def how_to_get(extra: str, package: str | None = None) -> str:
    """The extra's package, and a command that works however glamkit itself was installed."""
    package = package or _PACKAGES[extra]
    return f"{package}, from glamkit's {extra!r} extra: run pip install {package}"
