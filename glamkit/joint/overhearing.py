"""Catching the warnings of a task, in whichever thread or process it runs, so that its caller can give them.

Python's own way is not safe in threads. So the first task to start installs a listener, and the last removes it.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from glamkit.core.support.errors import GlamkitWarning

_heard: ContextVar[list[str] | None] = ContextVar("the warnings of this task", default=None)
_lock = threading.Lock()
_listeners: list[ExitStack] = []


@contextmanager
def overheard() -> Iterator[list[str]]:
    """A list that takes the messages of this thread's warnings, a plugin's too, in place of showing them."""
    messages: list[str] = []
    token = _heard.set(messages)
    with _lock:
        _listeners.append(ExitStack() if _listeners else _listen())
    try:
        yield messages
    finally:
        _heard.reset(token)
        with _lock:
            _listeners.pop().close()


def _listen() -> ExitStack:
    listener, show = ExitStack(), warnings.showwarning

    def hear(message: Warning | str, *details: Any, **named: Any) -> None:
        messages = _heard.get()
        if messages is None:
            show(message, *details, **named)
        else:
            messages.append(str(message))

    listener.enter_context(warnings.catch_warnings(action="always", category=GlamkitWarning))
    warnings.showwarning = hear
    return listener
