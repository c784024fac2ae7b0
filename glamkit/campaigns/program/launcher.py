"""A simulator that is a program, and each run of it: its folder, its arguments, and what came of it."""

import codecs
import copy
import math
import os
import shutil
import signal
import tempfile
import zlib
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import attrs
import numpy as np

from glamkit.campaigns.outcomes import FailedProgramError, Failure, Outcome, outcome_of
from glamkit.campaigns.program.placeholders import MistakeError, fill, names_in, spelled
from glamkit.campaigns.program.processes import STDERR, STDOUT, Guards, run_process
from glamkit.campaigns.program.results import end_of, from_file, from_stdout
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warn
from glamkit.core.support.shown import quoted

_SEED_LIMIT = 2**31 - 1  # seeds run from 1 to below this, which every common generator takes

SEED = "seed"
_STDERR_BYTES = 2000
_STDERR_LINES_SHOWN = 3
_SCRIPTS = {".awk", ".jar", ".jl", ".js", ".lua", ".m", ".pl", ".py", ".r", ".rb", ".sh"}


class Template(NamedTuple):
    """A template's path as the user gave it, and its text."""

    path: str
    text: str


@attrs.frozen
class Launcher:
    """A `Program`'s checked settings. `parent` holds the runs' folders; None is the system's temporary folder."""

    command: list[str]
    executable: str
    templates: dict[str, Template]
    results: str | None
    timeout: float | None
    directory: Path
    keep_folders: bool
    parent: Path | None = None
    guards: Guards = attrs.field(factory=Guards, init=False)

    def names_used(self, names: Sequence[str]) -> set[str]:
        """Which of these inputs, and the seed, reach the program. Any other `{name}` is refused."""
        known = [*names, SEED]
        if SEED in names:
            raise MistakeError("An input cannot be called 'seed', since {seed} is the run's seed.", "command")
        used = [names_in(argument, known, "In the command", "command") for argument in self.command[1:]]
        used += [names_in(text, known, f"In {path}", "templates") for path, text in self.templates.values()]
        return set().union(*used)

    def checksum(self) -> str:
        """Of the program's code: the executable unless it is one of the system's, and any script that it is given."""
        paths = [self.directory / text for text in self.command[1:] if Path(text).suffix.lower() in _SCRIPTS]
        if Path(self.executable).is_relative_to(self.directory):
            paths.append(Path(self.executable))
        readable = (path for path in paths if os.path.isfile(path) and os.access(path, os.R_OK))
        return "".join(f"{zlib.crc32(path.read_bytes()):08x}" for path in readable)

    def run(self, point: Mapping[str, Any], seed: int) -> Outcome:
        """Run the program in a new folder, which stays if the run fails."""
        values = {name: spelled(value) for name, value in {**point, SEED: seed}.items()}
        if self.parent is not None:
            self.parent.mkdir(exist_ok=True)
        folder, is_kept = Path(tempfile.mkdtemp(prefix=f"run-{seed}-", dir=self.parent)), False
        try:
            outcome = self._run_in(folder, values)
            is_kept = self.keep_folders or isinstance(outcome, Failure)
            return outcome
        finally:
            if not is_kept:
                shutil.rmtree(folder, ignore_errors=True)

    def _run_in(self, folder: Path, values: dict[str, str]) -> Outcome:
        for name, template in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(fill(template.text, values).encode(errors="surrogateescape"))
        arguments = [self.executable, *(self._argument(text, values) for text in self.command[1:])]
        try:
            status = run_process(arguments, folder, self.timeout, self.guards)
        except OSError as error:
            hint = "A script needs a first line such as #!/bin/sh, with a Unix line end"
            return _explained(Failure(f"could not be started: {error.strerror}. {hint}"), folder, None)
        outcome = self._read_results(folder) if status == 0 else Failure(self._ending(status))
        return _explained(outcome, folder, status) if isinstance(outcome, Failure) else outcome

    def _argument(self, text: str, values: Mapping[str, str]) -> str:
        """Filled in, and with the full path if it names a file in the directory, where the run does not start."""
        filled = fill(text, values)
        if filled != text and "/" not in text:  # a value must not become a path by chance
            return filled
        option, equals, path = filled.partition("=") if filled.startswith("-") else ("", "", filled)
        is_the_runs_own = os.path.normpath(path) in (".", self.results, *self.templates)
        whole = os.path.join(self.directory, path)
        exists = os.path.exists(whole) if "/" in path else os.path.isfile(whole)
        return option + equals + whole if exists and not is_the_runs_own else filled

    def _read_results(self, folder: Path) -> Outcome:
        try:
            if self.results is None:
                return outcome_of(from_stdout(folder / STDOUT))
            return outcome_of(from_file(folder / self.results))
        except (DataError, OSError) as error:
            return Failure(str(error))

    def _ending(self, status: int | None) -> str:
        if status is None:
            return f"timed out: it was ended after the timeout of {self.timeout:g} s"
        if status < 0:
            return f"was killed by signal {-status} ({signal.strsignal(-status)})"
        return f"exited with status {status}"


def _explained(failure: Failure, folder: Path, status: int | None) -> Failure:
    """With what a user needs to find the cause."""
    stderr = end_of(folder / STDERR, _STDERR_BYTES) if (folder / STDERR).is_file() else ""
    last_lines = [line.strip() for line in stderr.splitlines() if line.strip()][-_STDERR_LINES_SHOWN:]
    said = f", saying: {' | '.join(last_lines)}" if last_lines else ""
    error = f"{failure.error}{said} (see {folder})"
    return attrs.evolve(failure, error=error, status=status, stderr=stderr, folder=str(folder))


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
        finding = f"The program is never given {', '.join(unused)}, which neither its command nor a template has."
        warn(Diagnostic("unused-inputs", finding))
    bound = copy.copy(program)
    vars(bound).update(_names=names, _launcher=attrs.evolve(launcher_of(program), parent=parent))
    return bound


def _checked_command(command: Any) -> list[str]:
    is_list = isinstance(command, list | tuple) and len(command) > 0
    if not (is_list and all(isinstance(part, str | os.PathLike) and "\0" not in str(part) for part in command)):
        raise MistakeError(
            'command must be a list of texts, such as ["./queue", "--rate", "{rate}"], since no shell splits it. '
            f"Got {quoted(command):.100}.",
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
            f"templates must give each file's template by name, but got {quoted(templates):.100}.", "templates"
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
        raise MistakeError(f"{key} must name a file inside the run's own folder, but got {quoted(name):.100}.", key)
    return str(path)


def _checked_timeout(timeout: Any) -> float | None:
    if timeout is not None and (isinstance(timeout, bool) or not isinstance(timeout, Real) or not float(timeout) > 0):
        raise MistakeError(f"timeout must be a positive number of seconds, but got {quoted(timeout):.100}.", "timeout")
    return None if timeout in (None, math.inf) else float(timeout)
