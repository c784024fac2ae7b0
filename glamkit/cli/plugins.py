"""`glamkit plugins`."""

import argparse

from glamkit.cli import console
from glamkit.hookspecs import CONTRACTS
from glamkit.registry import BUILT_IN, REGISTRY


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command has no flags."""


def run(args: argparse.Namespace) -> None:
    """Print each kind's names, with the provider of those that are not built in. A broken plugin warns."""
    width = max(map(len, CONTRACTS))
    for kind in CONTRACTS:
        entries = REGISTRY.entries(kind).items()
        names = [name if entry.provider == BUILT_IN else f"{name} ({entry.provider})" for name, entry in entries]
        console.show(f"{kind:<{width}}  {', '.join(names)}")
