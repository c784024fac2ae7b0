"""What to tell a user whose file needs a component that is not there."""

from glamkit.core.support.errors import ComponentError, FileFormatError
from glamkit.registry import BUILT_IN, BY_HAND


class UnavailableComponentError(FileFormatError, ComponentError):
    """A file's family, basis or method is not installed, or is not the one that the model was fitted with."""


def how_to_get(kind: str, name: str, provider: str) -> str:
    """A sentence on where a component comes from. The name and the provider are the file's, so they are cut short."""
    if provider == BY_HAND:
        return f"It was registered by hand: call gk.register({kind!r}, {name!r:.80}, ...) before loading."
    if provider == BUILT_IN:
        return "It comes with a newer glamkit, so upgrade."
    return f"Install the plugin {provider!r:.80}, which the file names as its provider."
