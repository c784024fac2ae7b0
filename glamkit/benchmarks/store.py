"""A study's finished fits on disk: JSON lines, only ever appended to.

The first line holds the settings that all fits share. Each later one says what a label stands for, or how a fit went.
"""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import attrs

from glamkit.benchmarks.trial import Key, Outcome
from glamkit.core.support.errors import FileFormatError

_VERSION = 1
_OPENING = b'{"glamkit study": '


@attrs.define
class Contents:
    """What a store holds. `labels` maps (kind, label) to a description, and `ideals` a metric to its best score."""

    settings: dict[str, Any] | None = None
    labels: dict[tuple[str, str], str] = attrs.Factory(dict)
    ideals: dict[str, float] = attrs.Factory(dict)
    outcomes: dict[Key, Outcome] = attrs.Factory(dict)
    length: int = 0  # in bytes, without a torn last line

    def add(self, key: Key, outcome: Outcome) -> None:
        """Take in a fit. One that was repeated for further metrics keeps its earlier scores."""
        earlier = self.outcomes[key].scores if key in self.outcomes else {}
        self.outcomes[key] = attrs.evolve(outcome, scores={**earlier, **outcome.scores})


@attrs.frozen
class Store:
    """The fits so far, and the file that each new one is written to, if any."""

    contents: Contents
    file: BinaryIO | None = None

    def add(self, key: Key, outcome: Outcome) -> None:
        """Keep a finished fit."""
        self.contents.add(key, outcome)
        self.write({"fit": key._asdict(), **attrs.asdict(outcome)})

    def write(self, *lines: Mapping[str, Any]) -> None:
        """Append lines, and return once they are on the disk."""
        if self.file is None:
            return
        data = "".join(json.dumps(line) + "\n" for line in lines).encode()
        with _reporting(self.file.name, "written"):
            while data:
                data = data[self.file.write(data) :]
            os.fsync(self.file.fileno())


def read_store(path: str | os.PathLike[str]) -> Contents:
    """A store's contents. A study may be writing to it meanwhile."""
    with _reporting(path, "read"), open(path, "rb") as file:
        contents = _parse(file)
    if contents.settings is None:
        raise FileFormatError(f"The store {path} is empty.")
    return contents


@contextmanager
def open_store(
    path: str | os.PathLike[str] | None,
    settings: dict[str, Any],
    labels: Mapping[tuple[str, str], str],
    ideals: Mapping[str, float],
) -> Iterator[Store]:
    """A new or resumed store. One from a different study is refused, and left as it was."""
    if path is None:
        yield Store(Contents())
        return
    with _reporting(path, "opened"):
        file = Path(path).open("a+b", buffering=0)  # noqa: SIM115
    with file, _claimed(file):
        with _reporting(path, "read"), open(path, "rb") as reader:
            store = Store(contents := _parse(reader), file)
        _check_same_study(path, contents, settings, labels)
        with _reporting(path, "written"):
            file.truncate(contents.length)
        if contents.settings is None:
            store.write({"glamkit study": _VERSION, **settings})
        store.write(
            *(
                {"kind": kind, "label": label, "is": description}
                | ({"ideal": ideals[label]} if kind == "metric" else {})
                for (kind, label), description in labels.items()
                if (kind, label) not in contents.labels
            )
        )
        yield store


@contextmanager
def _reporting(path: Any, verb: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileFormatError(f"The store {path} cannot be {verb}: {error.strerror or error}.") from None


@contextmanager
def _claimed(file: BinaryIO) -> Iterator[None]:
    """Keep a second study out, where the system has locks."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise FileFormatError(f"The store {file.name} is in use by a study that is still running.") from None
    except OSError:
        pass  # some network file systems have none
    try:
        yield
    finally:
        # Closing is not enough: workers that were forked meanwhile share the open file, and with it the lock.
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_UN)


def _parse(file: BinaryIO) -> Contents:
    if not _OPENING.startswith(file.read(len(_OPENING))):
        raise FileFormatError(f"{file.name} is not the store of a study. Choose another name for the store.")
    file.seek(0)
    contents = Contents()
    for number, line in enumerate(file, 1):
        if not line.endswith(b"\n"):
            break
        try:
            _take_line(contents, json.loads(line))
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise FileFormatError(f"Line {number} of the store {file.name} cannot be read: {error}") from None
        contents.length += len(line)
    return contents


def _take_line(contents: Contents, line: dict[str, Any]) -> None:
    if contents.settings is None:
        if (version := line.pop("glamkit study")) != _VERSION:
            raise ValueError(f"it has the format {version}, and this version of glamkit reads {_VERSION}.")
        contents.settings = line
    elif "fit" in line:
        scores = {label: float(score) for label, score in line["scores"].items()}
        contents.add(Key(**line["fit"]), Outcome(line["status"], float(line["seconds"]), scores, line["error"]))
    else:
        contents.labels[line["kind"], line["label"]] = line["is"]
        if line["kind"] == "metric":
            contents.ideals[line["label"]] = float(line["ideal"])


def _check_same_study(
    path: Any, contents: Contents, settings: dict[str, Any], labels: Mapping[tuple[str, str], str]
) -> None:
    for name, value in settings.items():
        if contents.settings is not None and contents.settings.get(name) != value:
            raise FileFormatError(
                f"The store {path} is from a different study: its {name} is {contents.settings.get(name)}, "
                f"not {value}. Use that value, or another store."
            )
    for (kind, label), description in labels.items():
        if contents.labels.get((kind, label), description) != description:
            raise FileFormatError(
                f"The store {path} is from a different study: its {kind} {label!r} is {contents.labels[kind, label]}, "
                f"not {description}. Use another label, or another store."
            )
