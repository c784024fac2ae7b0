"""`Program`: a simulator that is a program. Its settings are checked before any run."""

import codecs
import copy
import os
import shutil
import sys
import zlib
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path, PurePath
from typing import Any

import attrs
import numpy as np

from glamkit.campaigns.execution.runner import current_ticket
from glamkit.campaigns.outcomes import FailedProgramError, Failure, for_user
from glamkit.campaigns.program.command_line import check_value
from glamkit.campaigns.program.launcher import SEED, Launcher, Template
from glamkit.campaigns.program.patterns import MAX_PATTERNS, compiled
from glamkit.campaigns.program.placeholders import MistakeError
from glamkit.campaigns.store.seeds import USUAL_LARGEST_SEED, candidate_seeds
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warn
from glamkit.core.support.shown import quoted
from glamkit.pickles import Portable

_MAX_TEMPLATE_BYTES = 32 * 2**20  # of all together; each run writes them anew, and each worker holds them
_MAX_SUCCESS_LENGTH = 1000
_NUMBERS: Any = Real  # whose comparisons type checkers do not know
_MAX_SEED = 2**63 - 1


class Program(Portable):
    """A simulator that runs a program once for each point, in a new folder.

    In the command and the templates, `{name}` stands for an input's value and `{seed}` for the run's seed. Either may
    have a format, as in `{name:10.3e}`. `${name}` is left as it is, for the program or its shell.

    Args:
        command: The program and its arguments, as a list. No shell reads them; those of a batch file on Windows are
            quoted for cmd.exe.
        templates: The name of a file to write into each run's folder → the path of its template.
        results: The file in that folder with the results: one number, a JSON list (a curve), a JSON object of
            these, or a CSV table of one row. None takes the last line of standard output.
        timeout: Seconds after which a run is ended, and has failed.
        directory: What relative paths start from; by default the current directory.
        keep_folders: Whether to keep the folders of runs that succeed. A failed run's is always kept.
        read: An output's name → a regular expression with one group, which takes its number from a log. The last
            match counts, in `results` or else in standard output.
        success: A text that every good run prints or writes to `results`. Without it, a run has failed.
        largest_seed: Seeds run from 1 to this.
        time: The column of times, if the results are a CSV table with a row a time. Every other column is a curve.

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
        read: Mapping[str, str] | None = None,
        success: str | None = None,
        largest_seed: int = USUAL_LARGEST_SEED,
        time: str | None = None,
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
            read=None if read is None else _checked_patterns(read),
            success=None if success is None else _checked_success(success),
            largest_seed=_checked_largest_seed(largest_seed),
            time=None if time is None else _checked_time(time, read),
        )

    def __repr__(self) -> str:
        """The settings that decide the results. A store knows the program by this text."""
        launcher = self._launcher
        texts = {name: f"{zlib.crc32(ascii(text).encode()):08x}" for name, (_, text) in launcher.templates.items()}
        reading = {"read": launcher.read, "success": launcher.success, "time": launcher.time}
        given = "".join(f", {key}={value!r}" for key, value in reading.items() if value)
        return f"Program({launcher.command}, templates={texts}, results={launcher.results!r}{given})"

    def __call__(self, x: Any, rng: np.random.Generator) -> Any:
        """Run the program at one point, which maps names to values. A failed run raises a `GlamkitError`."""
        launcher, ticket = self._launcher, None if self._names is None else current_ticket()
        if not isinstance(x, Mapping):
            if self._names is None:
                raise DataError("Outside simulate, a Program takes its point by name, as in program({'a': 1}, rng).")
            x = dict(zip(self._names, x, strict=True))
        if launcher.fields is None:
            launcher = launcher.for_names(list(x))
        seed = (ticket and ticket.seed) or next(candidate_seeds(rng, launcher.largest_seed))
        outcome, trace = launcher.run(x, seed)
        if isinstance(outcome, Failure):
            raise FailedProgramError(outcome)
        if ticket is not None:
            ticket.trace = trace
        return for_user(outcome)


def launcher_of(program: Program) -> Launcher:
    """A program's settings."""
    return program._launcher  # noqa: SLF001 (the one door to an object that users never hold)


def launcher_for(program: Program, inputs: Inputs) -> Launcher:
    """Its settings with the fields of these inputs, once each format and each label has been tried."""
    launcher = launcher_of(program).for_names(inputs.names)
    laws = dict(zip(inputs.names, inputs.marginals, strict=True))
    for field in sorted(field for field in launcher.fields or () if field.format):
        try:
            field.check(Categorical([launcher.largest_seed]) if field.name == SEED else laws[field.name])
        except MistakeError as error:
            hint = " Or set largest_seed." if field.name == SEED else ""
            key = "command" if any(error.text in argument for argument in launcher.command) else "templates"
            raise MistakeError(f"{error}{hint}", key, error.text) from None
    for field in launcher.command_fields:
        if isinstance(law := laws.get(field.name), Categorical):
            for level in law.levels:
                check_value(launcher.executable, field.spell(level))
    return launcher


def for_campaign(program: Program, inputs: Inputs, parent: Path | None, is_swept: bool) -> Program:
    """A copy that takes points of these inputs as arrays, and makes its folders in `parent`."""
    launcher = launcher_for(program, inputs)
    if unused := [name for name in inputs.names if name not in launcher.names_used]:
        listed = ", ".join(f"{{{name}}}" for name in unused)
        finding = f"The program is never given {listed}, which neither its command nor a template has."
        advice = "".join(f"${{{name}}} is left to the shell." for name in launcher.left_to_the_shell(unused)[:1])
        warn(Diagnostic("unused-inputs", finding, advice))
    bound = copy.copy(program)
    vars(bound).update(_names=inputs.names, _launcher=attrs.evolve(launcher, parent=parent, is_swept=is_swept))
    return bound


def label_of(program: Program, inputs: Inputs) -> str:
    """The text by which a store knows it. An earlier release filled in `${name}`, so its runs need a check."""
    left = launcher_of(program).left_to_the_shell([*inputs.names, SEED])
    return f"{program!r}, with ${{{left[0]}}} left to the shell" if left else repr(program)


def as_received(program: Program, inputs: Inputs, points: Array) -> Array:
    """The points as a campaign's program reads them, which its formats round. They stay within the inputs' ranges."""
    points = points.copy()
    for field in sorted(field for field in launcher_of(program).fields or () if field.format and field.name != SEED):
        column = inputs.names.index(field.name)
        if not isinstance(law := inputs.marginals[column], Categorical):
            points[:, column] = np.clip(field.rounded(points[:, column]), *law.support())
    return points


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
    read, room = {}, _MAX_TEMPLATE_BYTES
    for name, path in templates.items():
        data = _template_bytes(path, directory, room)
        room -= len(data)
        # Bytes that are not UTF-8 go through unchanged, as do line ends.
        read[_inside_folder(name, "templates")] = Template(os.fspath(path), data.decode(errors="surrogateescape"))
    return read


def _template_bytes(path: Any, directory: Path, room: int) -> bytes:
    try:
        with open(directory / path, "rb") as file:
            data = file.read(room + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise MistakeError(f"The template {directory / path} cannot be read: {reason}.", "templates") from error
    if b"\0" in data or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise MistakeError(f"The template {path} is UTF-16 or is not text. Save it as UTF-8.", "templates")
    if len(data) > room:
        raise MistakeError(
            f"With {path}, the templates are past the limit of {_MAX_TEMPLATE_BYTES:,} bytes. Keep what does not "
            "change, such as a mesh, in a file of its own.",
            "templates",
        )
    return data


def _inside_folder(name: Any, key: str) -> str:
    path = PurePath(name if isinstance(name, str | os.PathLike) else "")
    if not path.parts or path.anchor or ".." in path.parts:
        raise MistakeError(f"{key} must name a file inside the run's own folder, but got {quoted(name):.100}.", key)
    return str(path)


def _checked_timeout(timeout: Any) -> float | None:
    if timeout is not None and (isinstance(timeout, bool) or not isinstance(timeout, _NUMBERS) or not timeout > 0):
        raise MistakeError(f"timeout must be a positive number of seconds, but got {quoted(timeout):.100}.", "timeout")
    return None if timeout is None or timeout > sys.float_info.max else float(timeout)


def _checked_patterns(read: Any) -> dict[str, str]:
    is_of_texts = isinstance(read, Mapping) and all(isinstance(text, str) for item in read.items() for text in item)
    if not (is_of_texts and read and all(map(str.strip, read))):
        example = r"{ drag = 'drag = *(\S+)' }"
        raise MistakeError(f"read must give each output's pattern, as in {example}, not {quoted(read):.100}.", "read")
    if len(read) > MAX_PATTERNS:
        raise MistakeError(f"{len(read):,} patterns are past the limit of {MAX_PATTERNS}.", "read")
    for name, pattern in read.items():
        try:
            compiled(pattern)
        except DataError as error:
            raise MistakeError(f"The pattern of {name!r:.100} {error}.", "read", name) from error
    return dict(read)


def _checked_success(success: Any) -> str:
    if not (isinstance(success, str) and success.strip() and len(success) <= _MAX_SUCCESS_LENGTH):
        wanted = f"a text that a good run prints, within the limit of {_MAX_SUCCESS_LENGTH:,} characters"
        raise MistakeError(f"success must be {wanted}, but got {quoted(success):.100}.", "success")
    return success


def _checked_time(time: Any, read: Any) -> str:
    if not (isinstance(time, str) and time.strip()):
        raise MistakeError(f"time must name the table's column of times, but got {quoted(time):.100}.", "time")
    if read is not None:
        raise MistakeError("time is for a table of results, and read for a log. Leave out one of them.", "time")
    return time.strip()


def _checked_largest_seed(seed: Any) -> int:
    if isinstance(seed, bool) or not isinstance(seed, _NUMBERS) or not 1 <= seed <= _MAX_SEED or seed != int(seed):
        wanted = "a whole number from 1 to 2**63 - 1"
        raise MistakeError(f"largest_seed must be {wanted}, but got {quoted(seed):.100}.", "largest_seed")
    return int(seed)
