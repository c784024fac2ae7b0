"""A study's finished fits on disk: JSON lines, only ever appended to.

The first line holds the settings that all fits share. Each later one says what a label stands for, or how a fit went.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import attrs

from glamkit.auto.stack import Stack
from glamkit.benchmarks.trial import Key, Outcome
from glamkit.compat.facts import FORMER_DEFAULT_PARTS
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import FileFormatError, warn
from glamkit.core.support.fingerprint import comparable, description
from glamkit.core.support.journal import Journal

_VERSION = 1  # raised with any change to what is written
_OPENING = b'{"glamkit study": '  # how the first line starts, in every format
_SYNC_SECONDS = 0.0  # a fit costs far more than a sync, so each gets one


@attrs.define
class Contents:
    """What a store holds. `labels` maps (kind, label) to a description, and `ideals` a metric to its best score."""

    settings: dict[str, Any] | None = None
    labels: dict[tuple[str, str], str] = attrs.Factory(dict)
    ideals: dict[str, float] = attrs.Factory(dict)
    outcomes: dict[Key, Outcome] = attrs.Factory(dict)

    def add(self, key: Key, outcome: Outcome) -> None:
        """Take in a fit. One that was repeated for further metrics keeps its earlier scores."""
        earlier = self.outcomes[key].scores if key in self.outcomes else {}
        self.outcomes[key] = attrs.evolve(outcome, scores={**earlier, **outcome.scores})


@attrs.frozen
class Store:
    """The fits so far, and the journal that each new one is written to, if any."""

    contents: Contents
    journal: Journal | None = None

    def add(self, key: Key, outcome: Outcome) -> None:
        """Keep a finished fit."""
        self.contents.add(key, outcome)
        self.write({"fit": key._asdict(), **attrs.asdict(outcome)})

    def write(self, *lines: Mapping[str, Any]) -> None:
        """Append lines, and return once they are on the disk."""
        if self.journal is not None:
            text = "".join(json.dumps(line) + "\n" for line in lines)
            self.journal.append(text.encode())


def read_store(path: str | os.PathLike[str]) -> Contents:
    """A store's contents. A study may be writing to it meanwhile."""
    with _opened(path, writable=False) as journal:
        contents = _parse(journal)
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
    with _opened(path, writable=True) as journal:
        contents = _parse(journal)
        _check_same_study(path, contents, settings, labels)
        store = Store(contents, journal)
        if contents.settings is None:
            store.write({"glamkit study": _VERSION, **settings})
        store.write(
            *(
                {"kind": kind, "label": label, "is": text} | ({"ideal": ideals[label]} if kind == "metric" else {})
                for (kind, label), text in labels.items()
                if (kind, label) not in contents.labels
            )
        )
        yield store


def _opened(path: str | os.PathLike[str], *, writable: bool) -> closing[Journal]:
    rival = "a study that is still running"
    return closing(Journal(path, noun="store", rival=rival, writable=writable, sync_seconds=_SYNC_SECONDS))


def _parse(journal: Journal) -> Contents:
    if not _OPENING.startswith(journal.head(len(_OPENING))):
        raise FileFormatError(f"{journal.path} is not the store of a study. Choose another name for the store.")
    contents = Contents()
    for number, line in enumerate(journal.lines(), 1):
        try:
            _take_line(contents, json.loads(line))
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise FileFormatError(f"Line {number} of the store {journal.path} cannot be read: {error}") from None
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
    for (kind, label), given in labels.items():
        stored, is_default = contents.labels.get((kind, label), given), given == description(Stack())
        if is_default and stored == f"Auto({FORMER_DEFAULT_PARTS})":  # the same stack under its former name
            continue
        if is_default and stored == f"Recipe({FORMER_DEFAULT_PARTS})":
            finding = (
                f"The fits of {label!r} in the store {path} are from an earlier default, a single GLD. New fits use "
                "today's default."
            )
            warn(Diagnostic("old-store", finding, "Use another label or store to keep the two apart."))
        elif comparable(stored) != comparable(given):
            raise FileFormatError(
                f"The store {path} is from a different study: its {kind} {label!r} is {stored}, "
                f"not {given}. Use another label, or another store."
            )
