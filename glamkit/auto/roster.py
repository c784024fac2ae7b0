"""A stack's members as a user names them, turned into instances with labels."""

from collections.abc import Mapping
from typing import Any

import attrs

from glamkit.core.fitting.contracts import StackMember
from glamkit.core.fitting.family import Family
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.fingerprint import description
from glamkit.core.support.settings import as_tuple, in_brief
from glamkit.core.support.shown import quoted
from glamkit.fitting.recipe import Recipe, resolve_method, with_instances
from glamkit.registry import REGISTRY


def as_members(given: Any) -> Any:
    """A mapping from labels as a dict, and one member or several as a tuple."""
    if given is None:
        return None
    return dict(given) if isinstance(given, Mapping) else as_tuple(given)


def roster(*groups: Any, settings: Mapping[str, Mapping[str, Any]]) -> dict[str, StackMember]:
    """Label → instance for the members of all the groups, with the settings that are given for each label."""
    members: dict[str, StackMember] = {}
    for group in groups:
        for label, given in group.items() if isinstance(group, Mapping) else ((None, each) for each in group):
            member = _member(given)
            if label is None:
                label = _unused_label(given, member, members)
            if not isinstance(label, str) or (label in members and members[label] != member):
                raise ComponentError(f"A member's label must be text that no other has, but got {quoted(label)}.")
            members[label] = member
    if not members:
        raise ComponentError("A stack needs at least one member.")
    for label, own in settings.items():
        if label not in members:
            raise ComponentError(f"There are settings for {label!r}, but the members are {', '.join(members)}.")
        members[label] = _with_settings(label, members[label], own)
    return {label: with_instances(member) for label, member in members.items()}


def _member(given: Any) -> StackMember:
    """A name is a member's, or else a method's, or else a family's. A family stands for the recipe with it."""
    if isinstance(given, Family):
        return Recipe(family=given)
    if not isinstance(given, str) or given in REGISTRY.entries("members"):
        return REGISTRY.resolve("members", given)
    if given in REGISTRY.entries("methods"):
        return REGISTRY.resolve("methods", given)
    if ":" in given:
        return resolve_method(given, {})
    if given in REGISTRY.entries("families"):
        return Recipe(family=given)
    choices = sorted({name for kind in ("members", "methods", "families") for name in REGISTRY.entries(kind)})
    raise ComponentError(
        f"There is no member, method or family named {given!r}. The choices are {', '.join(choices)}. "
        "A plugin's components appear once it is installed."
    )


def _unused_label(given: Any, member: StackMember, members: Mapping[str, StackMember]) -> str:
    """What the user gave, in brief. If that stands for another member already, all its settings, or else a number."""
    brief, whole = (given, given) if isinstance(given, str) else (in_brief(given), description(given))
    labels = (brief, whole, *(f"{brief} {number}" for number in range(2, len(members) + 2)))
    return next(label for label in labels if label not in members or members[label] == member)


def _with_settings(label: str, member: Any, settings: Any) -> StackMember:
    known = [field.alias for field in attrs.fields(type(member)) if field.init] if attrs.has(type(member)) else []
    if not isinstance(settings, Mapping):
        raise ComponentError(f"The settings of {label!r} must be a mapping by name, but got {quoted(settings)}.")
    for name in settings:
        if name not in known:
            raise ComponentError(f"The member {label!r} has no setting {name!r}. It has {', '.join(known) or 'none'}.")
    return attrs.evolve(member, **settings)
