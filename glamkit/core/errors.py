"""The errors and the warning that a user can cause."""


class GlamkitError(Exception):
    """Base of every error that a user can cause and mend."""


class DataError(GlamkitError, ValueError):
    """Data, a file of data or an argument cannot be used as given."""


class ComponentError(GlamkitError, ValueError):
    """A component is unknown, badly set, or broke its contract."""


class FileFormatError(GlamkitError, ValueError):
    """A model file or run store cannot be read or written."""


class GlamkitWarning(UserWarning):
    """Base of every warning that glamkit gives."""
