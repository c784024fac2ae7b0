"""Objects that show their numbers at a prompt and in a notebook, as text or HTML, and convert to a data frame."""

import gc
import inspect
import math
import re
import shlex
import sys
import textwrap
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np

from glamkit.core.support.diagnostic import PRINTABLE
from glamkit.core.support.errors import silenced
from glamkit.core.support.table import Excerpt, Table

_WIDTH = 100
# Styles stand inline, which most front ends keep. Text takes the page's colour, and lines suit light and dark alike.
_CELL = "padding:0.15em 0.7em;vertical-align:top;border:none;border-bottom:1px solid rgba(128,128,128,0.3)"
_TABLE = "border-collapse:collapse;table-layout:auto;width:auto;margin:0;color:inherit"
_BLOCK = "margin-top:0.6em"
_MARKED = f"{_BLOCK};max-width:55em;padding:0.1em 0.7em;border-left:3px solid"
_AMBER, _RED = "#d9930d", "#e5484d"
_NO_MATHS = "tex2jax_ignore mathjax_ignore"  # or Jupyter would typeset what stands between two $ in names

Item = TypeVar("Item")

_ROWS_SHOWN = 30  # enough for the 25 values of a fragility curve
_MOST_SEARCHED = 100_000  # objects; one that holds a client or a logger leads on to the whole process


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
        paragraphs = [self.title, *(_as_text(block, most_rows) for block in self.blocks if block)]
        return "\n\n".join(paragraphs).translate(PRINTABLE)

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
    cells = [table.header, *table.rows] if table.header else table.rows
    rows = [[cell.translate(PRINTABLE) for cell in row] for row in cells]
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


class Shown:
    """A subclass says in `_shown_as` what it shows. Its `repr`, its HTML and its data frame follow from that."""

    __slots__ = ()

    def _shown_as(self) -> View:
        """Its title, its tables and its notes."""
        raise NotImplementedError

    def _framed_as(self) -> Table:
        """The table of `to_frame`: by default the first that is shown."""
        return next(block for block in self._shown_as().blocks if isinstance(block, Table))

    def _quoted_as(self) -> str:
        """The one line that stands for it in a message. Stores know components by such text, so it must not change."""
        return super().__repr__()

    def to_frame(self) -> Any:
        """The numbers as a pandas `DataFrame`, with every row and at full precision. It needs pandas."""
        return self._framed_as().frame()

    def __repr__(self) -> str:
        return self._safely(lambda view: view.text(_ROWS_SHOWN))

    def _repr_html_(self) -> str:
        return self._safely(lambda view: view.html(_ROWS_SHOWN))

    def _safely(self, render: Callable[[View], str]) -> str:
        try:
            with silenced(), np.errstate(all="ignore"):
                return render(self._shown_as())
        except Exception as error:  # a plugin's class may raise anything, and a debugger shows half-made objects
            return render(View(type(self).__name__, [f"Its numbers cannot be shown. {type(error).__name__}: {error}"]))


class Result(Shown):
    """An answer, which `print` gives with all the rows of its tables."""

    __slots__ = ()

    def _quoted_as(self) -> str:
        return f"<{self._shown_as().title}>"

    def __str__(self) -> str:
        with np.errstate(all="ignore"):
            return self._shown_as().text()


class Records(Result, tuple[Item, ...]):
    """A tuple that shows its items as the rows of one table."""

    __slots__ = ()


def quoted(value: Any) -> str:
    """A value's `repr` for a message, with one line in place of the tables of each `Shown` that it is or holds."""
    if type(value).__repr__ is Shown.__repr__:
        return _one_line(value)
    text = repr(value)
    if "\n" not in text:
        return text
    # Nothing can be passed down through the `repr` of a user's object, so the tables are replaced afterwards.
    tables = {Shown.__repr__(shown): shown for shown in _shown_within(value)}
    for table in sorted(tables, key=len, reverse=True):  # one may be the start of another
        text = text.replace(table, _one_line(tables[table]))
    return text


def _one_line(shown: Shown) -> str:
    return shown._quoted_as()  # noqa: SLF001 (subclasses write it for this function, and users never call it)


def shell_word(text: str) -> str:
    """A text as one word of a command, in this system's quotes if it needs any. Those of Windows are cmd.exe's."""
    if sys.platform != "win32":
        return shlex.quote(text)
    return f'"{text}"' if not text or re.search(r"[\s,;=&|<>^()]", text) else text


def _shown_within(value: Any) -> list[Shown]:
    """Those that the value's `repr` could get at."""
    seen, waiting = dict[int, Any](), deque([value])
    while waiting and len(seen) < _MOST_SEARCHED:
        if id(each := waiting.popleft()) not in seen:
            seen[id(each)] = each
            waiting.extend(filter(gc.is_tracked, _held_by(each)))
    return [each for each in seen.values() if issubclass(type(each), Shown)]


def _held_by(value: Any) -> Iterable[Any]:
    """An object's contents and its class; a class's attributes, and the variables that its own `repr` reads."""
    kind = type(value)
    if kind.__repr__ is Shown.__repr__ or inspect.ismodule(value) or inspect.isfunction(value):
        return ()
    if not issubclass(kind, type):
        return gc.get_referents(value)
    held = [*vars(value).values(), *value.__bases__]
    if inspect.isfunction(own := vars(value).get("__repr__")):
        held += [*(own.__closure__ or ()), *map(own.__globals__.get, own.__code__.co_names)]
    return held
