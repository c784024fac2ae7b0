"""The `glamkit` command. Its commands and flags are public; these modules are not."""

from glamkit.cli.app import main

__all__ = ["main"]
