"""`glamkit run --dry-run`: one run, shown from its command to its results."""

import io
import os
import shutil
from contextlib import suppress
from itertools import islice
from pathlib import Path

import attrs

from glamkit.campaigns.config import CampaignFile
from glamkit.campaigns.outcomes import Failure, outputs_of
from glamkit.campaigns.program.launcher import SEED, Launcher
from glamkit.campaigns.program.placeholders import spelled
from glamkit.campaigns.program.processes import STDERR, STDOUT
from glamkit.campaigns.program.results import RESULT_BYTES, count_lines, end_of
from glamkit.campaigns.session import folders_beside, open_campaign
from glamkit.campaigns.store.seeds import assign_seeds
from glamkit.cli import console
from glamkit.core.inputs.joint import labelled
from glamkit.core.support.shown import shell_word

_LINES, _WIDTH = 60, 2000  # of each file, at most


def dry_run(plan: CampaignFile) -> bool:
    """Make the campaign's first run where a real one would be, show it, and remove it. False if it failed."""
    with open_campaign(
        plan.program, plan.inputs, design=plan.design, vectorized=False, rng=plan.seed, executor=None, store=None
    ) as campaign:
        assert campaign.launcher is not None
        launcher, ledger = attrs.evolve(campaign.launcher, parent=folders_beside(plan.store)), campaign.ledger
        site = plan.sites(ledger, plan.size)[0]
    assign_seeds(ledger, [(site, 0)], launcher.largest_seed)
    point = dict(zip(plan.inputs.names, labelled(plan.inputs, ledger.sites)[site].tolist(), strict=True))
    values = {**point, SEED: ledger.seed_of((site, 0))}
    folder = launcher.new_folder("dry-run")
    try:
        _show("The inputs", [f"{name} = {spelled(value)}" for name, value in values.items()])
        _show("The command", [" ".join(map(shell_word, launcher.arguments(values)))])
        launcher.write_templates(folder, values)
        for name, template in launcher.templates.items():
            _show(f"{name}, from {template.path}", _filled_lines(folder / name, template.text))
        outcome = launcher.run_in(folder, values)[0]
        _show_output(launcher, folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):  # it stays if it holds a real run's folder
            folder.parent.rmdir()
    read = [
        f"{name or 'y'} = {spelled(value) if isinstance(value, float) else value}"
        for name, value in outputs_of(outcome).items()
    ]
    _show("What was read", [*read, f"The run failed: it {outcome.error}"] if isinstance(outcome, Failure) else read)
    console.note("Nothing was stored.")
    return not isinstance(outcome, Failure)


def _show_output(launcher: Launcher, folder: Path) -> None:
    titles = {STDOUT: "Standard output", STDERR: "Standard error"}
    titles |= {launcher.results: launcher.results} if launcher.results else {}
    for name, title in titles.items():
        if (folder / name).is_file():
            lines = end_of(folder / name, RESULT_BYTES).splitlines()
            n_earlier = count_lines(folder / name) - _LINES
            _show(title, [f"… {n_earlier:,} lines …"] * (n_earlier > 0) + lines[-_LINES:])
    if others := sorted(set(os.listdir(folder)) - {*titles, *launcher.templates}):
        _show("Other files in its folder", others[:_LINES])


def _filled_lines(path: Path, template: str) -> list[str]:
    """All of a short file, and of a long one those that differ from the template's, with their numbers."""
    with open(path, encoding="utf-8", errors="replace") as file:
        if template.count("\n") <= _LINES:
            return file.read().splitlines()
        pairs = enumerate(zip(file, io.StringIO(template, None), strict=False), 1)
        return list(islice((f"line {row}: {line.rstrip()}" for row, (line, own) in pairs if line != own), _LINES))


def _show(title: str, lines: list[str]) -> None:
    cut = [line if len(line) <= _WIDTH else f"{line[:_WIDTH]}…" for line in lines]
    console.show("\n    ".join([f"{title}:", *(cut or ["(nothing)"])]))
