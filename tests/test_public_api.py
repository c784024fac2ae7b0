"""The public surface is listed in public_api.txt, and nothing in it may disappear.

Run this file as a script to add what is new.
"""

import argparse
import inspect
import re
from importlib import import_module
from pathlib import Path

import attrs

from glamkit import hookspecs
from glamkit.cli.app import make_parser
from glamkit.registry import BUILT_IN, REGISTRY

LISTING = Path(__file__).with_name("public_api.txt")
MODULES = re.findall(r"automodule:: (\S+)", (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8"))
# Users receive these, and never construct them.
RESULTS = {
    "Band",
    "Bootstrap",
    "Check",
    "Data",
    "Diagnostic",
    "Emulator",
    "FailedRun",
    "FailureProbability",
    "Fragility",
}
RESULTS |= {"FailedRunsWarning", "Member", "Report", "Results", "Runs", "SobolIndices", "StoredRuns"}
RESULTS |= {"BestSetting", "CurveCheck", "CurveEmulator", "JointEmulator", "Posterior", "Round", "TargetedRuns"}
RESULTS |= {"Differences", "StackTask"}


def arguments(path, function):
    """A positional argument is known by its place too. A default that is lost shows as a missing line."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    for position, parameter in enumerate(parameters):
        place = f"{position}: " if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        yield f"{path}({place}{stars}{parameter.name}{'' if parameter.default is parameter.empty else '='})"


def members(path, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("glamkit")]
    if cls.__name__ not in RESULTS and any("__init__" in vars(base) for base in ours):
        yield from arguments(path, cls.__init__)
    # What a public base class gives is listed there.
    own = [base for base in ours if base is cls or base.__name__ not in import_module("glamkit.core").__all__]
    names = {name for base in own for name in vars(base)} | set(attrs.fields_dict(cls) if attrs.has(cls) else ())
    names |= set(inspect.get_annotations(cls))
    for name in names:
        if not name.startswith(("_", "set_")):
            yield f"{path}.{name}"
            if inspect.isroutine(getattr(cls, name, None)):
                yield from arguments(f"{path}.{name}", getattr(cls, name))


def flags():
    commands = next(action for action in make_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            yield from (f"$ glamkit {command} {flag}" for flag in action.option_strings or [action.dest.upper()])


def surface():
    lines = set(flags())
    for module in map(import_module, MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            lines.add(path)
            if inspect.isclass(value):
                lines.update(members(path, value))
            elif inspect.isfunction(value):
                lines.update(arguments(path, value))
    lines.update(f"hook {name}" for name in vars(hookspecs) if name.startswith("glamkit_"))
    for kind in hookspecs.CONTRACTS:
        lines.update(f"{kind} {name}" for name, entry in REGISTRY.entries(kind).items() if entry.provider == BUILT_IN)
    return lines


def listed():
    return set(LISTING.read_text(encoding="utf-8").splitlines())


def is_inherited(line):
    """A member that was listed on its class may since have moved to a base class."""
    path = line.partition("(")[0].split(".")
    return (
        "(" not in line
        and len(path) == 4
        and hasattr(getattr(import_module(".".join(path[:2])), path[2], None), path[3])
    )


def test_nothing_public_has_disappeared():
    assert sorted(line for line in listed() - surface() if not is_inherited(line)) == []


def test_everything_public_is_listed_on_purpose():
    assert sorted(surface() - listed()) == []


if __name__ == "__main__":
    LISTING.write_text("".join(f"{line}\n" for line in sorted(listed() | surface())), encoding="utf-8")
