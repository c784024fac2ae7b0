"""All that the page says."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from glamkit.core.fitting.runs import Runs
from glamkit.core.fitting.subject import Subject
from glamkit.core.support.arrays import Seed, as_generator
from glamkit.joint.emulator import JointEmulator
from glamkit.joint.parts import models_of
from glamkit.page.chapter import Chapter, chapter_on
from glamkit.page.setting import Link, assumptions, describe_input, links_of
from glamkit.page.words import counted, listed


@attrs.frozen(eq=False)
class Contents:
    """What the template is filled with.

    Attributes:
        subject: Sentences on what was emulated.
        assumptions: Sentences on what the answers rest on.
        inputs: Each one's values and law, in words.
        remarks: The warnings and notes that belong to no one output, by where they arose.
    """

    subject: str
    assumptions: list[str]
    inputs: dict[str, tuple[str, str]]
    chapters: list[Chapter]
    links: list[Link]
    link_doubts: Sequence[str]
    remarks: Mapping[str, Sequence[str]]

    @property
    def all_remarks(self) -> list[str]:
        groups = [self.remarks, *(chapter.remarks for chapter in self.chapters)]
        return [text for group in groups for texts in group.values() for text in texts]


def contents_of(
    model: Any,
    runs: Mapping[str, Runs],
    said_fresh: bool,
    rng: Seed,
    table_notes: Sequence[str] = (),
    table_doubts: Sequence[str] = (),
) -> Contents:
    """`runs` go by output, and some or all may be lacking. What arose in reading them is passed on to the reader."""
    subjects = {name: Subject(one) for name, one in models_of(model).items()}
    generator = as_generator(0 if rng is None else rng)
    chapters = [chapter_on(one, runs.get(name), table_doubts, said_fresh, generator) for name, one in subjects.items()]
    first, inputs = next(iter(subjects.values())), model.inputs
    links, link_doubts = (links_of(model), model.notes) if isinstance(model, JointEmulator) else ([], ())
    remarks = {"From reading the runs": table_notes, "On how the outputs move together": link_doubts}
    return Contents(
        subject=_subject(first, list(subjects)),
        assumptions=assumptions(first, next(iter(runs.values()), None)),
        inputs={name: describe_input(law) for name, law in zip(inputs.names, inputs.marginals, strict=True)},
        chapters=chapters,
        links=links,
        link_doubts=link_doubts,
        remarks={source: texts for source, texts in remarks.items() if texts},
    )


def _subject(model: Subject, outputs: Sequence[str]) -> str:
    n_runs = model.reported("n_runs", 0)
    built = f", built from {counted(n_runs, 'run')} of it" if n_runs else ""
    return (
        f"This emulator is a fast stand-in for a simulator whose results vary by chance{built}. It predicts the "
        f"likely values of {listed(outputs)} from {counted(len(model.inputs), 'input')}: {listed(model.inputs.names)}."
    )
