"""Notes in a model file, with their codes and rows."""

from collections.abc import Iterable

from glamkit.compat.notes import coded
from glamkit.core.support.diagnostic import Diagnostic, fields_of, of_fields
from glamkit.io.models.nodes import Reader, Writer


def write_notes(group: Writer, notes: Iterable[Diagnostic]) -> None:
    """As one attribute."""
    group.set_json(notes=list(map(fields_of, notes)))


def read_notes(group: Reader) -> tuple[Diagnostic, ...]:
    """Files of format 1 and 2 hold their text alone."""
    try:
        return tuple(coded(note) if isinstance(note, str) else of_fields(note) for note in group.json("notes", list))
    except TypeError as error:
        raise group.fault("notes", "must each have a code, a finding, advice and rows") from error
