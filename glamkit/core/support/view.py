"""What an object shows of itself, as text and as HTML."""

import math
import textwrap
from collections.abc import Sequence
from html import escape
from typing import TypeAlias

import attrs

from glamkit.core.support.table import Excerpt, Table

_WIDTH = 100
# Styles stand inline, which most front ends keep. Text takes the page's colour, and lines suit light and dark alike.
_CELL = "padding:0.15em 0.7em;vertical-align:top;border:none;border-bottom:1px solid rgba(128,128,128,0.3)"
_TABLE = "border-collapse:collapse;table-layout:auto;width:auto;margin:0;color:inherit"
_BLOCK = "margin-top:0.6em"
_MARKED = f"{_BLOCK};max-width:55em;padding:0.1em 0.7em;border-left:3px solid"
_AMBER, _RED = "#d9930d", "#e5484d"
_NO_MATHS = "tex2jax_ignore mathjax_ignore"  # or Jupyter would typeset what stands between two $ in names


@attrs.frozen
class Remarks:
    """Sentences under a heading."""

    heading: str
    sentences: Sequence[str]

    def __len__(self) -> int:
        return len(self.sentences)


class Alarm(str):
    """A sentence that must not be overlooked."""


Block: TypeAlias = Table | Remarks | str


@attrs.frozen(eq=False)
class View:
    """A title, and then tables, remarks and sentences. Those that are empty are left out."""

    title: str
    blocks: Sequence[Block] = ()

    def text(self, most_rows: float = math.inf) -> str:
        """For a terminal."""
        return "\n\n".join([self.title, *(_as_text(block, most_rows) for block in self.blocks if block)])

    def html(self, most_rows: float) -> str:
        """For a notebook."""
        blocks = "".join(_as_html(block, most_rows) for block in self.blocks if block)
        return f'<div class="glamkit {_NO_MATHS}"><strong>{escape(self.title)}</strong>{blocks}</div>'


def _as_text(block: Block, most_rows: float) -> str:
    if isinstance(block, Table):
        return _table_as_text(block.excerpt(most_rows))
    if isinstance(block, Remarks):
        bullet = textwrap.TextWrapper(_WIDTH, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join([block.heading, *map(bullet.fill, block.sentences)])
    return block


def _table_as_text(table: Excerpt) -> str:
    rows = [table.header, *table.rows] if table.header else table.rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    forms = [f"{'>' if is_numeric else '<'}{width}" for is_numeric, width in zip(table.is_numeric, widths, strict=True)]
    lines = ["  " + "  ".join(map(format, row, forms)).rstrip() for row in rows]
    return "\n".join(filter(None, [table.caption, *lines, table.footer]))


def _as_html(block: Block, most_rows: float) -> str:
    if isinstance(block, Table):
        return _table_as_html(block.excerpt(most_rows))
    if isinstance(block, Remarks):
        items = "".join(f"<li>{escape(sentence)}</li>" for sentence in block.sentences)
        bullets = f'<ul style="margin:0;padding-left:1.3em">{items}</ul>'
        return f'<div style="{_MARKED} {_AMBER}">{escape(block.heading)}{bullets}</div>'
    style = f"{_MARKED} {_RED};font-weight:bold" if isinstance(block, Alarm) else _BLOCK
    return f'<div style="{style}">{escape(block)}</div>'


def _table_as_html(table: Excerpt) -> str:
    styles = [f"{_CELL};text-align:{'right' if is_numeric else 'left'}" for is_numeric in table.is_numeric]
    styles[0] += ";white-space:nowrap"  # the rows' labels

    def line(row: Sequence[str], tag: str) -> str:
        cells = (f'<{tag} style="{style}">{escape(cell)}</{tag}>' for cell, style in zip(row, styles, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    head = f"<thead>{line(table.header, 'th')}</thead>" if table.header else ""
    body = "".join(line(row, "td") for row in table.rows)
    element = f'<table style="{_TABLE}">{head}<tbody>{body}</tbody></table>'
    return f'<div style="{_BLOCK};overflow-x:auto">{escape(table.caption)}{element}{escape(table.footer)}</div>'
