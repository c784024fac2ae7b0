"""A user's pattern, split into items that the library `regex` reads.

The syntax is Python's. Campaign files were first written for RE2, so what only RE2 knows is translated.
"""

import re

import attrs

from glamkit.core.support.errors import DataError

_MOST_UNROLLED = 100_000  # items; `regex` writes out each repeat that must match, at some 300 bytes an item
_ESCAPE = r"\\(?:x\{(?P<hex>[0-9a-fA-F]{1,6})\}|(?P<octal>[0-7]{2,3})|[pPN]\{[^}]*\}|[pP].|x..|u.{4}|U.{8}|.)"
_TOKEN = re.compile(
    rf"""
    \\Q(?P<quoted>.*?)(?:\\E|\Z) | {_ESCAPE}
    | \[\^?+\]?+(?:\[:\^?\w+:\]|\\.|[^\]\\])*+\]
    | (?P<comment>\(\?\#[^)]*\)) | \(\?P=\w+\)
    | \(\?(?P<on>[a-zA-Z]*)(?:-(?P<off>[a-zA-Z]*))?[:)]
    | (?P<capture>\((?![?*])|\(\?P?<\w+>) | \(\?(?:<?[=!]|>|\(\w+\))
    | (?P<repeat>[*+?]|\{{(?P<least>\d+),?\d*\}}|\{{,\d+\}})(?P<manner>[?+]?)
    | .
    """,
    re.VERBOSE | re.DOTALL,
)
# Besides RE2's two escapes, a brace that is plain text: `regex` would take C_{d} for a fuzzy match.
_RESPELLED = {r"\z": r"\Z", r"\C": r"[\s\S]", "{": r"\{"}


@attrs.frozen
class Item:
    """A character, a class, or one end of a group; and the repeat that follows it."""

    text: str
    repeat: str = ""
    captures: bool = False

    def __str__(self) -> str:
        return self.text + self.repeat

    @property
    def depth_change(self) -> int:
        """1 if it opens a group, and -1 if it closes one."""
        return self.text.count("(") - self.text.count(")") if self.text[0] in "()" else 0


@attrs.define
class _Group:
    """An open group: the flags in force, and how many items it has so far once its repeats are written out."""

    flags: set[str]
    size: int = 0


def items_of(pattern: str) -> list[Item]:
    """The items, without comments. Mistakes in the pattern stay, for `regex` to find."""
    items, groups, last_size, position = list[Item](), [_Group(set())], 0, 0
    while token := _TOKEN.match(pattern, position):
        position, flags = token.end(), groups[-1].flags
        if "x" in flags and token[0] == "#":
            position = f"{pattern}\n".index("\n", position)
        elif token["comment"] or ("x" in flags and token[0].isspace()):
            continue
        elif token["quoted"] is not None:
            items += [Item(re.escape(character)) for character in token["quoted"]]
        elif token["repeat"] and items:
            items[-1] = attrs.evolve(items[-1], repeat=items[-1].repeat + _repeat(token, "U" in flags))
            groups[-1].size += last_size * int(token["least"] or token["repeat"] == "+")
        else:
            items.append(Item(_respelled(token), captures=bool(token["capture"])))
            last_size = _follow_groups(groups, items[-1], token)
    if sum(group.size for group in groups) > _MOST_UNROLLED:
        raise DataError(f"has repeats that multiply past the limit of {_MOST_UNROLLED:,}")
    return items


def _follow_groups(groups: list[_Group], item: Item, token: re.Match[str]) -> int:
    """Bring the open groups up to date. Give the size of what a repeat after this item would repeat."""
    if item.depth_change > 0:
        groups.append(_Group(groups[-1].flags))
    size = groups.pop().size if item.depth_change < 0 and len(groups) > 1 else 1
    groups[-1].size += size
    groups[-1].flags = groups[-1].flags.union(token["on"] or "").difference(token["off"] or "")
    return size


def _repeat(token: re.Match[str], is_ungreedy: bool) -> str:
    """RE2's flag U swaps the meanings of x* and x*?."""
    manner = {"": "?", "?": ""}.get(token["manner"], "+") if is_ungreedy else token["manner"]
    return token["repeat"] + manner


def _respelled(token: re.Match[str]) -> str:
    if token["on"] is not None:
        return re.sub(r"-(?=[:)])", "", token[0].replace("U", ""))
    return _RESPELLED.get(token[0]) or re.sub(_ESCAPE, _by_code_point, token[0])


def _by_code_point(escape: re.Match[str]) -> str:
    if not (escape["hex"] or escape["octal"]):
        return escape[0]
    code = int(escape["hex"], 16) if escape["hex"] else int(escape["octal"], 8)
    return rf"\U{code:08x}"
