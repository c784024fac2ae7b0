"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from glamkit.core.support.errors import GlamkitError

_PACKAGES = {"pandas": "pandas", "plot": "matplotlib", "sklearn": "scikit-learn", "xlsx": "openpyxl"}


class MissingExtraError(GlamkitError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import a module that an extra provides, or say which extra to install."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(f"This needs {how_to_get(extra)}. ({error})") from error


def how_to_get(extra: str) -> str:
    """The extra's package, and a command that works however glamkit itself was installed."""
    return f"{_PACKAGES[extra]}, from glamkit's {extra!r} extra: run pip install {_PACKAGES[extra]}"
