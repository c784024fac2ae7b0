"""One run of a program: its folder, its arguments, and what came of it."""

import os
import shutil
import signal
import tempfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from glamkit.campaigns import program_results
from glamkit.campaigns.guards import Guards
from glamkit.campaigns.outcomes import Failure, Outcome, outcome_of
from glamkit.campaigns.placeholders import MistakeError, fill, names_in, spelled
from glamkit.campaigns.processes import STDERR, STDOUT, run_process
from glamkit.core.support.errors import DataError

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
                return outcome_of(program_results.from_stdout(folder / STDOUT))
            return outcome_of(program_results.from_file(folder / self.results))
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
    stderr = program_results.end_of(folder / STDERR, _STDERR_BYTES) if (folder / STDERR).is_file() else ""
    last_lines = [line.strip() for line in stderr.splitlines() if line.strip()][-_STDERR_LINES_SHOWN:]
    said = f", saying: {' | '.join(last_lines)}" if last_lines else ""
    error = f"{failure.error}{said} (see {folder})"
    return attrs.evolve(failure, error=error, status=status, stderr=stderr, folder=str(folder))
