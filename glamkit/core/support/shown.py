"""Objects that show their numbers at a prompt and in a notebook, and convert to a data frame."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from glamkit.core.support.errors import is_in_glamkit, silenced
from glamkit.core.support.table import Table
from glamkit.core.support.view import View

Item = TypeVar("Item")

_ROWS_SHOWN = 30  # enough for the 25 values of a fragility curve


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
        if _is_asked_by_library():
            return self._quoted_as()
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


def _is_asked_by_library() -> bool:
    """Whether the `repr` that called this runs within a call to glamkit.

    There it goes into a message, a cache's key or a store's identity, perhaps by way of the `repr` of a user's
    own object. A table would be out of place, would cost time, and would make old stores look like another study's.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals is globals():
        frame = frame.f_back
    while frame is not None and not is_in_glamkit(frame):
        frame = frame.f_back
    return frame is not None
