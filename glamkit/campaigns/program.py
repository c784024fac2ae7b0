"""A simulator that is a program."""

import codecs
import copy
import math
import os
import shutil
import zlib
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path, PurePath
from typing import Any

import attrs
import numpy as np

from glamkit.campaigns.launcher import Launcher, Template
from glamkit.campaigns.outcomes import FailedProgramError, Failure
from glamkit.campaigns.placeholders import MistakeError
from glamkit.core.support.errors import DataError, warn

_SEED_LIMIT = 2**31 - 1  # seeds run from 1 to below this, which every common generator takes


class Program:
    """A simulator that runs a program once for each point, in a new folder.

    In the command and the templates, `{name}` stands for an input's value and `{seed}` for the run's seed.

    Args:
        command: The program and its arguments, as a list. No shell reads them.
        templates: The name of a file to write into each run's folder → the path of its template.
        results: The file in that folder with the results: one number, a JSON object of numbers, or a CSV
            table of one row. None takes the last line of standard output.
        timeout: Seconds after which a run is ended, and has failed.
        directory: What relative paths start from; by default the current directory.
        keep_folders: Whether to keep the folders of runs that succeed. A failed run's is always kept.

    Raises:
        DataError: A setting is wrong, or the program or a template is missing.
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        templates: Mapping[str, str | os.PathLike[str]] | None = None,
        results: str | None = None,
        timeout: float | None = None,
        *,
        directory: str | os.PathLike[str] = ".",
        keep_folders: bool = False,
    ) -> None:
        base, arguments = Path(directory).absolute(), _checked_command(command)
        self._names: Sequence[str] | None = None
        self._launcher = Launcher(
            command=arguments,
            executable=_executable(arguments[0], base),
            templates=_read_templates({} if templates is None else templates, base),
            results=None if results is None else _inside_folder(results, "results"),
            timeout=_checked_timeout(timeout),
            directory=base,
            keep_folders=bool(keep_folders),
        )

    def __repr__(self) -> str:
        """The settings that decide the results. A store knows the program by this text."""
        launcher = self._launcher
        texts = {name: f"{zlib.crc32(ascii(text).encode()):08x}" for name, (_, text) in launcher.templates.items()}
        return f"Program({launcher.command}, templates={texts}, results={launcher.results!r})"

    def __call__(self, x: Any, rng: np.random.Generator) -> float | dict[str, float]:
        """Run the program at one point, which maps names to values. A failed run raises a `GlamkitError`."""
        if not isinstance(x, Mapping):
            if self._names is None:
                raise DataError("Outside simulate, a Program takes its point by name, as in program({'a': 1}, rng).")
            x = dict(zip(self._names, x, strict=True))
        elif self._names is None:
            self._launcher.names_used(list(x))
        outcome = self._launcher.run(x, int(rng.integers(1, _SEED_LIMIT)))
        if isinstance(outcome, Failure):
            raise FailedProgramError(outcome)
        return outcome


def launcher_of(program: Program) -> Launcher:
    """A program's settings."""
    return program._launcher  # noqa: SLF001 (the one door to an object that users never hold)


def for_campaign(program: Program, names: Sequence[str], parent: Path | None) -> Program:
    """A copy that takes points of these inputs as arrays, and makes its folders in `parent`."""
    used = launcher_of(program).names_used(names)
    if unused := [f"{{{name}}}" for name in names if name not in used]:
        warn(f"The program is never given {', '.join(unused)}, which neither its command nor a template has.")
    bound = copy.copy(program)
    vars(bound).update(_names=names, _launcher=attrs.evolve(launcher_of(program), parent=parent))
    return bound


def _checked_command(command: Any) -> list[str]:
    is_list = isinstance(command, list | tuple) and len(command) > 0
    if not (is_list and all(isinstance(part, str | os.PathLike) and "\0" not in str(part) for part in command)):
        raise MistakeError(
            'command must be a list of texts, such as ["./queue", "--rate", "{rate}"], since no shell splits it. '
            f"Got {command!r:.100}.",
            "command",
        )
    return [os.fspath(part) for part in command]


def _executable(name: str, directory: Path) -> str:
    """The full path of a program. A bare name is sought on the PATH, and then in the directory."""
    beside = os.path.join(directory, os.path.expanduser(name))
    on_path = None if os.path.dirname(name) else shutil.which(name)
    if found := on_path or shutil.which(beside):
        return str(Path(found).absolute())
    if os.path.isfile(beside):
        problem = "is not executable. Use chmod +x, or put its interpreter first in the command"
    elif os.path.dirname(name):
        problem = f"is missing: there is no file {os.path.normpath(beside)}"
    else:
        problem = f"is missing: it is neither on the PATH nor in {directory}"
    hint = " Each argument is an entry of its own in the list." if " " in name else ""
    raise MistakeError(f"The program {name!r} {problem}.{hint}", "command")


def _read_templates(templates: Any, directory: Path) -> dict[str, Template]:
    if not (isinstance(templates, Mapping) and all(isinstance(path, str | os.PathLike) for path in templates.values())):
        raise MistakeError(
            f"templates must give each file's template by name, but got {templates!r:.100}.", "templates"
        )
    return {_inside_folder(name, "templates"): _read_template(path, directory) for name, path in templates.items()}


def _read_template(path: Any, directory: Path) -> Template:
    """Bytes that are not UTF-8 go through unchanged, as do line ends."""
    try:
        data = (directory / path).read_bytes()
    except OSError as error:
        raise MistakeError(f"The template {directory / path} cannot be read: {error.strerror}.", "templates") from error
    if b"\0" in data or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise MistakeError(f"The template {path} is UTF-16 or is not text. Save it as UTF-8.", "templates")
    return Template(os.fspath(path), data.decode(errors="surrogateescape"))


def _inside_folder(name: Any, key: str) -> str:
    path = PurePath(name if isinstance(name, str | os.PathLike) else "")
    if not path.parts or path.anchor or ".." in path.parts:
        raise MistakeError(f"{key} must name a file inside the run's own folder, but got {name!r:.100}.", key)
    return str(path)


def _checked_timeout(timeout: Any) -> float | None:
    if timeout is not None and (isinstance(timeout, bool) or not isinstance(timeout, Real) or not float(timeout) > 0):
        raise MistakeError(f"timeout must be a positive number of seconds, but got {timeout!r:.100}.", "timeout")
    return None if timeout in (None, math.inf) else float(timeout)
