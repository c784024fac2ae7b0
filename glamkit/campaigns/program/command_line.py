"""What cmd.exe would do to a program's arguments. Windows starts every batch file through it."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import PurePath

from glamkit.campaigns.program.placeholders import MistakeError
from glamkit.core.support.shown import shell_word

_NEVER_SAFE = re.compile(r'["%\r\n]')  # cmd.exe acts on these even between quotes
_SAFE_IF_QUOTED = re.compile(r"[,;=&|<>^]")


def check_value(executable: str, text: str) -> None:
    """Refuse a value that cmd.exe would change, if this program is started through it."""
    is_cmd = sys.platform == "win32" and PurePath(executable).name.lower() == "cmd.exe"
    found = _NEVER_SAFE.search(text) if is_cmd or _is_batch_file(executable) else None
    if is_cmd and not found:  # the rest of such a command is meant for cmd.exe, so we cannot tell where quotes would go
        found = _SAFE_IF_QUOTED.search(text)
    if found:
        raise MistakeError(
            f"{text!r:.100} cannot reach {PurePath(executable).name} unchanged, since cmd.exe acts on "
            f"{found[0]!r}. Rename it, or pass it in a template.",
            "command",
        )


def for_the_system(arguments: Sequence[str]) -> Sequence[str] | str:
    """What `subprocess.Popen` takes: the arguments, or for a batch file a line in which they are quoted for cmd.exe."""
    if not _is_batch_file(arguments[0]):
        return arguments
    for argument in arguments:
        check_value(arguments[0], argument)
    shell = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    # /d skips the user's start-up commands, /v:off leaves ! alone, and /s takes off only the outer quotes.
    return f'"{shell}" /d /v:off /s /c "{" ".join(map(shell_word, arguments))}"'


def _is_batch_file(executable: str) -> bool:
    return sys.platform == "win32" and PurePath(executable).suffix.lower() in (".bat", ".cmd")
