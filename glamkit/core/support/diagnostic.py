"""The one type of every note, warning, finding and doubt; and its codes, which docs/troubleshooting.md explains."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, Self

from glamkit.pickles import CLASSES, build

Severity = Literal["info", "caution", "serious"]

ROW = "\ue000"  # stands in a finding for the next of its rows, which reads "row 5" in Python and "line 7" for a file
PRINTABLE = str.maketrans({"≤": "<=", "≥": ">="})  # Windows writes redirected output in a code page that lacks these
MOST_ROWS = 1000  # that a diagnostic lists

_CODES: dict[Severity, str] = {
    "info": """
        inferred-bound inferred-step given-coefficients constant-input empty-column grouped-runs
        training-runs censored-runs log-scale-skill sample-marginals declared-correlation settled-by-bounds
        corrected-count held-inputs constant-quantity flat-optimum usual-settings reading-table
        uniform-width continuous-range constant-output bookkeeping-column model-error possible-curves
        single-member tail-share helpful-runs
    """,
    "caution": """
        other column-set-aside merged-labels tied-outputs few-runs few-groups noise-free missing-level
        far-run placeholder shared-noise dependent-inputs beyond-runs extrapolation plain-parameters
        dropped-rows unfinished-campaign failed-refits other-runs narrow-refits weak-check infinite-score
        unknown-uncertainty sampling-error untested-tail bounded-support surprising-count no-mean
        edge-optimum limit-in-doubt stray-observation posterior-at-edge rough-copula ignored-correlation
        plugin-not-loaded member-left-out edited-file no-workers
        failed-runs failure-pattern rare-outputs unused-inputs cloned-generator new-seeds old-store changed-campaign
        odd-runs shared-seeds short-window late-change other-levels unhelpful-runs
        imprecise-answer crashed-runs identical-rows dependent-observations no-skill doubtful-column possible-output
    """,
    "serious": """
        bad-row not-converged bias too-narrow too-wide missed-tail wrong-shape local-misfit missed-spread
        non-gaussian-copula two-modes point-mass wrong-scale impossible-run unexplained-observations unlike-curves
        missed-dependence correlated-residuals missed-level
    """,
}
SEVERITIES = {code: severity for severity, codes in _CODES.items() for code in codes.split()}


class Diagnostic(str):
    """A sentence or two on something that was found. It is a string, whose wording may change; its code does not.

    A plugin makes one as `Diagnostic(code, finding, advice)`, with a code that the manual lists. A plugin's plain
    strings get the code "other".

    Attributes:
        code: What kind of thing was found, such as "inferred-bound".
        severity: "info" weakens no answer, "caution" weakens some answers, and "serious" says not to rely on them.
        finding, advice: What was found, with a mark in place of each row's number; and what to do, if anything.
        rows: The first 1,000 of the rows that it concerns, counted from 0 in the table that was given.
    """

    code: str
    severity: Severity
    rows: tuple[int, ...]
    finding: str
    advice: str

    def __new__(cls, code: str, finding: str, advice: str = "", rows: Iterable[int] = ()) -> Self:
        listed = tuple(int(row) for row, _ in zip(rows, range(MOST_ROWS), strict=False))
        note = super().__new__(cls, _worded(finding, advice, listed, "row {}".format).translate(PRINTABLE))
        note.code, note.severity, note.rows = code, SEVERITIES[code], listed
        note.finding, note.advice = finding, advice
        return note

    @classmethod
    def _of(cls, *fields: Any) -> Self:
        return cls(*fields)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return build, ("Diagnostic", "_of", self.code, self.finding, self.advice, self.rows)


CLASSES["Diagnostic"] = Diagnostic  # a string cannot be `Portable`, which sets the state of a blank object


def as_diagnostics(notes: Iterable[str]) -> tuple[Diagnostic, ...]:
    """Notes that may be a plugin's, and so plain strings. One string alone is one note."""
    every = [notes] if isinstance(notes, str) else notes
    return tuple(note if isinstance(note, Diagnostic) else Diagnostic("other", str(note)) for note in every)


def has_code(notes: Iterable[Diagnostic], code: str) -> bool:
    """Whether one of the notes has it."""
    return any(note.code == code for note in notes)


def fields_of(note: Diagnostic) -> dict[str, Any]:
    """The constructor's arguments, as JSON can hold them."""
    return {"code": note.code, "finding": note.finding, "advice": note.advice, "rows": list(note.rows)}


def of_fields(fields: Any) -> Diagnostic:
    """The inverse, for what a file holds. It raises `TypeError`; a code of a later release becomes "other"."""
    match fields:
        case {"code": str(code), "finding": str(finding), "advice": str(advice), "rows": list(rows)}:
            if all(type(row) is int and row >= 0 for row in rows):
                return Diagnostic(code if code in SEVERITIES else "other", finding, advice, rows)
    raise TypeError("these are not the fields of a diagnostic")


def changed(note: Diagnostic, **fields: Any) -> Diagnostic:
    """The note with other advice, or with any other of its fields replaced."""
    return Diagnostic(**fields_of(note) | fields)


def prefixed(opening: str, note: Diagnostic) -> Diagnostic:
    """The note after some words that say where it arose."""
    return changed(note, finding=opening + fields_of(note)["finding"])


def citing(note: Diagnostic, cite: Callable[[int], str]) -> Diagnostic:
    """The note for another reader, who knows the rows by other names."""
    return changed(note, finding=_worded(fields_of(note)["finding"], "", note.rows, cite))


def gist(note: Diagnostic) -> Diagnostic:
    """What was found, without the advice."""
    return changed(note, advice="")


def cited_rows(note: Diagnostic) -> tuple[int, ...]:
    """Those of its rows that its text names."""
    return note.rows[: fields_of(note)["finding"].count(ROW)]


def _worded(finding: str, advice: str, rows: Iterable[int], cite: Callable[[int], str]) -> str:
    text, *pieces = finding.split(ROW)
    names = map(cite, rows)
    for piece in pieces:
        name = next(names, "one")
        text += (name if text else name.capitalize()) + piece
    return f"{text} {advice}" if advice[:1].strip() else text + advice
