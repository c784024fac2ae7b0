"""Users' names as matplotlib's text. They come from files, so they may hold anything and be of any length."""

import functools
import textwrap
import unicodedata
from contextlib import suppress
from typing import Any

from glamkit.core.support.errors import require

_LETTERS_AN_INCH = 12  # of ordinary text at 10 points, with a margin
_LEAST_ROOM = 22  # letters in a line, however small the axes
_STAND_IN = "Last Resort"  # this font has a box for every letter


def literal(text: str, room: int, lines: int = 2) -> str:
    """Text that matplotlib shows as it is, in so many lines of `room` letters. What is too long loses its middle.

    A letter that no installed font has is written as its code, where matplotlib would draw an empty box.
    """
    spaced = " ".join(text.split())
    drawable = "".join(letter if _family_for(letter) is not None else ascii(letter)[1:-1] for letter in spaced)
    if any(unicodedata.east_asian_width(letter) == "W" for letter in drawable):
        room = room * 3 // 5  # such letters are square
    rows = textwrap.wrap(drawable, room, break_on_hyphens=False)
    if len(rows) > lines:
        start = drawable[: room // 2] if lines == 1 else ""
        rows = [*rows[: lines - 1], f"{start}…{drawable[len(start) + 1 - room :]}"]
    return "\n".join(rows).replace("$", r"\$")  # between dollar signs it would read a formula


def style_for(*texts: str) -> dict[str, Any]:
    """The properties under which `literal` texts read as they should, whatever the user's settings."""
    others = {_family_for(letter) for text in texts for letter in text if not letter.isspace()}
    families = [*_chosen_families(), *sorted(filter(None, others))]
    return {"fontfamily": families, "parse_math": True, "usetex": False}


def can_draw(text: str) -> bool:
    """Whether the installed fonts have all its letters."""
    return all(letter.isspace() or _family_for(letter) is not None for letter in text)


def room_along(ax: Any, side: str) -> int:
    """How many letters fit along the side "x" or "y" of these axes."""
    inches = (ax.bbox.width if side == "x" else ax.bbox.height) / ax.figure.dpi
    return max(int(_LETTERS_AN_INCH * inches), _LEAST_ROOM)


def _chosen_families() -> tuple[str, ...]:
    return tuple(require("matplotlib", "plot").rcParams["font.family"])


def _family_for(letter: str) -> str | None:
    """The font to add for a letter: "" if the user's own have it, and None if none has."""
    if letter.isascii():
        return "" if letter.isprintable() else None
    if any(_has(_file_of(family), letter) for family in _chosen_families()):
        return ""
    return _installed_family_for(letter)


@functools.cache
def _installed_family_for(letter: str) -> str | None:
    if not letter.isprintable():
        return None
    fonts = require("matplotlib.font_manager", "plot")
    for font in sorted(fonts.fontManager.ttflist, key=lambda font: font.name):
        is_plain = font.style == "normal" and font.weight in (400, "normal") and not font.name.startswith(_STAND_IN)
        # A family may have several files, and matplotlib will draw with the one that it finds by name.
        if is_plain and _has(font.fname, letter) and _has(_file_of(font.name), letter):
            return str(font.name)
    return None


def _file_of(family: str) -> str:
    fonts = require("matplotlib.font_manager", "plot")
    return fonts.findfont(fonts.FontProperties(family=[family]))


def _has(path: str, letter: str) -> bool:
    with suppress(OSError, RuntimeError):  # matplotlib's list of fonts may be out of date
        return bool(require("matplotlib.font_manager", "plot").get_font(path).get_char_index(ord(letter)))
    return False
