"""Pieces of the results' readable reports."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence

from glamkit.pickles import Portable


class Noted(Portable, ABC):
    """A result that reads as one line, followed by its notes."""

    notes: tuple[str, ...]

    @abstractmethod
    def _title(self) -> str:
        """That line."""

    def __repr__(self) -> str:
        return f"<{self._title()}>"

    def __str__(self) -> str:
        return "\n".join([self._title(), *bullets("Notes", self.notes)])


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
