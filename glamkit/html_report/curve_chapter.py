"""What the report says of whole curves. All else that it says of them is about their peak."""

from functools import partial

import attrs

from glamkit.core.support.diagnostic import Diagnostic, has_code
from glamkit.core.support.errors import DataError
from glamkit.curves.emulator import CurveEmulator, parts_of_curves
from glamkit.curves.scoring import READINGS, CurveCheck
from glamkit.emulator import Emulator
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


def peak_of(emulator: CurveEmulator) -> Emulator:
    """The emulator of each curve's greatest value."""
    peaks = READINGS["peak"](parts_of_curves(emulator)[0].values)
    if peaks.min() == peaks.max():
        raise DataError(
            f"A report asks about the peak of a curve, but {emulator.output} peaks at {peaks.max():g} in every run. "
            "Write a report on emulator.at(time) or emulator.reduce(function) instead."
        )
    return emulator.reduce(READINGS["peak"], name=f"peak {emulator.output}")
