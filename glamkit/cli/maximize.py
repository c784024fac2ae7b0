"""`glamkit maximize`."""

from glamkit.cli.minimize import add_arguments, run

__all__ = ["add_arguments", "run"]
