"""All that the page says of one output."""

from collections.abc import Mapping, Sequence
from functools import partial

import attrs
import numpy as np

from glamkit.analysis.checking import Check
from glamkit.core.fitting.runs import Runs
from glamkit.core.fitting.subject import Subject
from glamkit.core.support.errors import listening
from glamkit.page import pictures
from glamkit.page.influence import Influence
from glamkit.page.outlook import Outlook
from glamkit.page.pictures import Picture
from glamkit.page.trial import Trial, try_out
from glamkit.page.verdict import Verdict, judge, overstates_noise
from glamkit.page.words import Attempt, attempt

_RANGES = (0.5, 0.9, 0.98)  # those of a fan


@attrs.frozen(eq=False)
class Chapter:
    """One output's results. `remarks` are its warnings and notes, by where they arose."""

    output: str
    trial: Trial
    verdict: Verdict
    is_noise_sound: bool
    influence: Influence
    outlook: Attempt[Outlook]
    check_pictures: list[Attempt[Picture]]
    fans: list[Attempt[Picture]]
    histogram: Attempt[Picture] | None
    remarks: Mapping[str, Sequence[str]]

    @property
    def coverages(self) -> dict[float, float]:
        """For each range, the share of the runs within it."""
        check = self.trial.check
        return {} if check is None else {share: _coverage(check, share) for share in _RANGES}


def chapter_on(
    model: Subject, runs: Runs | None, doubts: Sequence[str], said_fresh: bool, rng: np.random.Generator
) -> Chapter:
    """Run the analyses, and keep their warnings. `doubts` are those about the runs."""
    of_check: list[str] = []
    of_analyses: list[str] = []
    with listening(of_check.append):
        tried = attempt(partial(try_out, model, runs, said_fresh, rng))
    trial = tried.value or Trial(f"The check failed. {tried.obstacle}", runs)
    check, runs = trial.check, trial.runs
    if any("extrapolated" in message for message in of_check):
        doubts = [*doubts, "Some runs of the check lie outside the inputs that the emulator was built for."]
    is_noise_sound = not attempt(partial(overstates_noise, model, runs)).value
    if not is_noise_sound:
        doubts = [*doubts, "It allows larger extremes than the runs show, so its standard deviations may be too large."]
    with listening(of_analyses.append):
        influence, outlook = Influence.of(model, rng), attempt(partial(Outlook.of, model, rng))
        # Runs that were aimed at a question, or cut short, are no sample of what the figures show.
        dots = None if model.is_targeted else runs
        bars = None if dots is None or dots.censored is not None else dots
        fans = [attempt(partial(pictures.fan, model, column, dots)) for column in influence.leaders]
    histogram = None
    if outlook.value is not None:
        histogram = attempt(partial(pictures.histogram, model.output, outlook.value.sample, bars))
    of_analyses += [note for shares in influence.known for note in shares.indices.notes]
    remarks = {
        "Faults found by the check": trial.faults,
        "From the check": [*trial.doubts, *of_check, *(check.notes if check else ())],
        "From building the emulator": model.notes,
        "From the shares and the overall distribution": of_analyses,
    }
    return Chapter(
        output=model.output,
        trial=trial,
        verdict=judge(model, trial, doubts),
        is_noise_sound=is_noise_sound,
        influence=influence,
        outlook=outlook,
        check_pictures=[attempt(partial(draw, check)) for draw in (pictures.evenness, pictures.tails) if check],
        fans=fans,
        histogram=histogram,
        remarks={source: list(dict.fromkeys(texts)) for source, texts in remarks.items() if texts},
    )


def _coverage(check: Check, share: float) -> float:
    return float(np.average(np.abs(check.pit - 0.5) <= share / 2, weights=check.weights))
