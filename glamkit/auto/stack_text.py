"""A stack's own choices in a method's text, as in `stack:extra_members=spce+gev:network.units=48`."""

from collections.abc import Sequence
from typing import Any

import attrs

from glamkit.core.support.errors import ComponentError
from glamkit.core.support.settings import value_of_text
from glamkit.fitting.pipeline import PART_KINDS

_LISTS = ("members", "extra_members", "warps")  # + stands between their names


def with_stack_choices(stack: Any, choices: Sequence[tuple[str, str]]) -> Any:
    """The stack with these lists, and with these settings of its members."""
    lists: dict[str, list[str]] = {}
    settings = {member: dict(own) for member, own in stack.settings.items()}
    for key, text in choices:
        member, _, setting = key.rpartition(".")
        if key in _LISTS:
            lists.setdefault(key, []).extend([] if text == "none" else text.split("+"))
        elif member:
            settings.setdefault(member, {})[setting] = value_of_text(text)
        else:
            known = ", ".join([*PART_KINDS, *_LISTS])
            raise ComponentError(f"A stack has no choice named {key!r}. It has {known}, and MEMBER.SETTING.")
    return attrs.evolve(stack, **lists, settings=settings)
