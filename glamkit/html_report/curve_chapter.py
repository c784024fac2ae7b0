"""What the report says of whole curves. All else that it says of them is about their readings."""

from functools import partial

import attrs

from glamkit.core.support.diagnostic import Diagnostic, has_code
from glamkit.curves.emulator import CurveEmulator
from glamkit.curves.scoring import CurveCheck
from glamkit.html_report import pictures
from glamkit.html_report.grade import Verdict, judge_curves
from glamkit.html_report.pictures import Picture
from glamkit.html_report.words import Attempt, Units, attempt, counted


@attrs.frozen(eq=False)
class CurveChapter:
    """The curves' figure and their check. `notes` are those of the fit and of the check."""

    output: str
    check: CurveCheck
    verdict: Verdict
    fan: Attempt[Picture]
    notes: tuple[Diagnostic, ...]

    @classmethod
    def of(cls, emulator: CurveEmulator, given: CurveCheck | None, units: Units) -> "CurveChapter":
        """`given` is a check on the user's runs. It counts only if they are new."""
        if given is None or has_code(given.notes, "training-runs"):
            check, kind = emulator.held_out, "held-out curve"
        else:
            check, kind = given, "new curve"
        notes = tuple(dict.fromkeys([*check.findings, *check.notes, *emulator.notes]))
        verdict = judge_curves(check, notes, f"Of {counted(len(check.pit['values']), kind)}")
        return cls(emulator.output, check, verdict, attempt(partial(pictures.curves, emulator, units)), notes)
