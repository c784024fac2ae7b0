"""Each run of a program: its folder, its arguments, and what came of it."""

import errno
import math
import os
import re
import shutil
import signal
import tempfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from glamkit.campaigns.execution.runner import CampaignError
from glamkit.campaigns.outcomes import Failure, Outcome, Trace, outcome_of
from glamkit.campaigns.program import results
from glamkit.campaigns.program.command_line import check_value
from glamkit.campaigns.program.placeholders import Field, MistakeError, fields_in, pieces, shell_variables, spelled
from glamkit.campaigns.program.processes import STDERR, STDOUT, ExecError, Guards, is_shortage, run_process
from glamkit.campaigns.store.seeds import USUAL_LARGEST_SEED
from glamkit.core.support.errors import DataError
from glamkit.pickles import Portable

SEED = "seed"
_STDERR_BYTES = 2000
_STDERR_LINES_SHOWN = 3
_SAID_LENGTH = 200  # of the standard error of a run that succeeds, which the store keeps for each
_WORD = re.compile(r"(?<!\w)[^\W\d]++(?!\w)")
_SCRIPTS = {".awk", ".jar", ".jl", ".js", ".lua", ".m", ".pl", ".py", ".r", ".rb", ".sh"}
_SCRIPT_HINT = (
    "A script needs its interpreter first in the command"
    if os.name == "nt"
    else "A script needs a first line such as #!/bin/sh, with a Unix line end"
)


class Template(NamedTuple):
    """A template's path as the user gave it, and its text."""

    path: str
    text: str


@contextmanager
def _own_failures() -> Iterator[None]:
    """What goes wrong on our side is no run's failure, so it stops the campaign."""
    try:
        yield
    except OSError as error:
        is_of_files = error.errno in (errno.EMFILE, errno.ENFILE)
        advice = "Use fewer workers, or raise the limit with ulimit -n" if is_of_files else "Mend that"
        raise CampaignError(
            f"glamkit could not make a run: {error}. {advice}. No run has failed by it, and a store resumes."
        ) from error
    except MistakeError as error:
        raise CampaignError(str(error)) from error


@attrs.frozen
class Launcher(Portable):
    """A `Program`'s checked settings.

    Attributes:
        parent: What holds the runs' folders. None is the system's temporary folder.
        fields: Those of the command and the templates, once the inputs' names are known.
        is_swept: Whether a campaign removes the folders of runs with a trace, once it has compared them.
    """

    command: list[str]
    executable: str
    templates: dict[str, Template]
    results: str | None
    timeout: float | None
    directory: Path
    keep_folders: bool
    read: dict[str, str] | None = None
    success: str | None = None
    largest_seed: int = USUAL_LARGEST_SEED
    time: str | None = None
    parent: Path | None = None
    fields: frozenset[Field] | None = None
    is_swept: bool = False
    guards: Guards = attrs.field(factory=Guards)

    def for_names(self, names: Collection[str]) -> "Launcher":
        """With the fields of these inputs and of the seed. Any other `{name}` is refused."""
        known = dict.fromkeys([*names, SEED])
        if SEED in names:
            raise MistakeError("An input cannot be called 'seed', since {seed} is the run's seed.", "command")
        fields = [fields_in(argument, known, "In the command", "command") for argument in self.command[1:]]
        fields += [fields_in(text, known, f"In {path}", "templates") for path, text in self.templates.values()]
        return attrs.evolve(self, fields=frozenset().union(*fields))

    @property
    def names_used(self) -> set[str]:
        """Of the inputs that reach the program, and perhaps the seed."""
        return {field.name for field in self.fields or ()}

    @property
    def command_fields(self) -> list[Field]:
        """Those that stand in the command, and not only in a template."""
        return sorted(field for field in self.fields or () if any(str(field) in text for text in self.command[1:]))

    def left_to_the_shell(self, names: Collection[str]) -> list[str]:
        """Those of these names that stand as `${name}`."""
        texts = [*self.command[1:], *(template.text for template in self.templates.values())]
        return sorted(set().union(*map(shell_variables, texts)).intersection(names))

    def checksum(self) -> str:
        """Of the program's code: the executable unless it is one of the system's, and any script that it is given."""
        paths = [self.directory / text for text in self.command[1:] if Path(text).suffix.lower() in _SCRIPTS]
        if Path(self.executable).is_relative_to(self.directory):
            paths.append(Path(self.executable))
        readable = (path for path in paths if os.path.isfile(path) and os.access(path, os.R_OK))
        return "".join(f"{zlib.crc32(path.read_bytes()):08x}" for path in readable)

    def run(self, point: Mapping[str, Any], seed: int) -> tuple[Outcome, Trace | None]:
        """Run the program in a new folder. That stays if the run fails, or is still to be compared with others."""
        values, is_kept = {**point, SEED: seed}, False
        folder = self.new_folder(f"run-{seed}")
        try:
            self.write_templates(folder, values)
            outcome, trace = self.run_in(folder, values)
            is_kept = self.keep_folders or isinstance(outcome, Failure) or (self.is_swept and trace is not None)
            return (_in_folder(outcome, folder) if isinstance(outcome, Failure) else outcome), trace
        finally:
            if not is_kept:
                shutil.rmtree(folder, ignore_errors=True)

    @_own_failures()
    def new_folder(self, name: str) -> Path:
        if self.parent is not None:
            self.parent.mkdir(exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=f"{name}-", dir=self.parent))

    @_own_failures()
    def write_templates(self, folder: Path, values: Mapping[str, Any]) -> None:
        texts = {field: field.spell(values[field.name]) for field in self.fields or ()}
        for name, template in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with open(folder / name, "w", encoding="utf-8", errors="surrogateescape", newline="") as file:
                file.writelines(pieces(template.text, texts))

    def arguments(self, values: Mapping[str, Any]) -> list[str]:
        """The command for these inputs and this seed."""
        texts = {field: _as_argument(field, values[field.name]) for field in self.fields or ()}
        for field in self.command_fields:
            check_value(self.executable, texts[field])
        return [self.executable, *(self._argument(text, texts) for text in self.command[1:])]

    @_own_failures()
    def run_in(self, folder: Path, values: Mapping[str, Any]) -> tuple[Outcome, Trace | None]:
        """Run it in a folder that has its templates. Unless a text tells its success, the run has a trace."""
        try:
            status, has_leftovers = run_process(self.arguments(values), folder, self.timeout, self.guards)
        except ExecError as error:
            return Failure(f"could not be started: {error}. {_SCRIPT_HINT}"), None
        _check_room(folder.parent)
        outcome = self._read_results(folder) if status == 0 else Failure(self._ending(status))
        if isinstance(outcome, Failure):
            stderr = _stderr_in(folder, _STDERR_BYTES)
            said = f", saying: {_last_lines(stderr)}" if stderr.strip() else ""
            return attrs.evolve(outcome, error=outcome.error + said, status=status, stderr=stderr), None
        return outcome, None if self.success else self._trace(folder, values, has_leftovers)

    def _argument(self, text: str, values: Mapping[Field, str]) -> str:
        """Filled in, and with the full path if it names a file in the directory, where the run does not start."""
        filled = "".join(pieces(text, values))
        if filled != text and not _has_folder(text):  # a value must not become a path by chance
            return filled
        option, equals, path = filled.partition("=") if filled.startswith("-") else ("", "", filled)
        is_the_runs_own = os.path.normpath(path) in (".", self.results, *self.templates)
        if path.startswith(("/", os.sep)):  # on Windows, joining would put a drive before a switch such as /c
            return filled
        whole = os.path.join(self.directory, path)
        exists = os.path.exists(whole) if _has_folder(path) else os.path.isfile(whole)
        return option + equals + whole if exists and not is_the_runs_own else filled

    def _read_results(self, folder: Path) -> Outcome:
        path = folder / (self.results or STDOUT)
        streams = (own for own in (path, folder / STDOUT, folder / STDERR) if own.is_file())
        try:
            if self.success and not any(results.has_text(stream, self.success) for stream in streams):
                return Failure(f"never printed {self.success!r}")
            if not path.is_file():
                return Failure(f"wrote no {path.name}")
            if self.read:
                return outcome_of(results.from_log(path, self.read))
            if self.time:
                return outcome_of(results.from_table(path, self.time, self.success, is_alone=bool(self.results)))
            return outcome_of(results.from_file(path) if self.results else results.from_stdout(path, self.success))
        except (DataError, OSError) as error:
            if isinstance(error, OSError) and is_shortage(error):
                raise
            return Failure(str(error))

    def _trace(self, folder: Path, values: Mapping[str, Any], has_leftovers: bool) -> Trace:
        logs = {folder / STDOUT, folder / (self.results if self.read and self.results else STDOUT)}
        n_lines = sum(results.count_lines(log) for log in logs if log.is_file())
        stderr = _stderr_in(folder, results.RESULT_BYTES)
        # Numbers, labels and the folder's name differ between runs that say the same.
        its_own = _WORD.findall(" ".join([folder.name, *map(spelled, values.values())]))
        words = sorted(set(_WORD.findall(stderr)).difference(its_own))
        wording = zlib.crc32(" ".join(words).encode())
        return Trace(str(folder), n_lines, wording, _last_lines(stderr)[-_SAID_LENGTH:], has_leftovers)

    def _ending(self, status: int | None) -> str:
        if status is None:
            return f"timed out: it was ended after the timeout of {self.timeout:g} s"
        if status < 0:
            return f"was killed by signal {-status} ({signal.strsignal(-status)})"
        return f"exited with status {status}"


def _check_room(directory: Path) -> None:
    """Raise if the disk is full. Few programs notice that their output was cut short."""
    if not shutil.disk_usage(directory).free:  # which some file systems always report
        with tempfile.TemporaryFile(dir=directory, buffering=0) as file:
            file.write(b"\n")


def _has_folder(path: str) -> bool:
    return "/" in path or os.sep in path


def _as_argument(field: Field, value: Any) -> str:
    """Parsers of arguments take -8.1e-05 for an option, and -0.000081 for a number."""
    text = field.spell(value)
    return spelled(value, longest=math.inf) if text.startswith("-") and not field.format else text


def _stderr_in(folder: Path, size: int) -> str:
    return results.end_of(folder / STDERR, size) if (folder / STDERR).is_file() else ""


def _last_lines(text: str) -> str:
    return " | ".join([line.strip() for line in text.splitlines() if line.strip()][-_STDERR_LINES_SHOWN:])


def _in_folder(failure: Failure, folder: Path) -> Failure:
    return attrs.evolve(failure, error=f"{failure.error} (see {folder})", folder=str(folder))
