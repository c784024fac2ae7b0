"""Pieces of the results' readable reports."""

import textwrap
from collections.abc import Sequence


def bullets(title: str, sentences: Sequence[str]) -> list[str]:
    """A titled list, or nothing if there are no sentences."""
    items = [
        textwrap.fill(sentence, 100, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)
        for sentence in sentences
    ]
    return ["", title, *items] if items else []


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines with the cells in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
