"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from glamkit.core.errors import GlamkitError


class MissingExtraError(GlamkitError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import a module that an extra provides, or say which extra to install."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which glamkit's {extra!r} extra installs: "
            f"run pip install '.[{extra}]' in a clone of glamkit. ({error})"
        ) from error
