"""A campaign as its TOML file describes it. Every mistake is refused with its line, before anything is run."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from glamkit.campaigns.adaptive import Aim
from glamkit.campaigns.program.launcher import SEED
from glamkit.campaigns.program.placeholders import nearest
from glamkit.campaigns.program.simulator import Program, launcher_for, launcher_of
from glamkit.campaigns.session import check_size
from glamkit.campaigns.store.ledger import Ledger
from glamkit.campaigns.store.sites import DESIGNS, checked_points, design_sites, given_sites
from glamkit.campaigns.toml_file import Section, read_settings
from glamkit.core.inputs.categorical import Categorical, has_text_levels
from glamkit.core.inputs.declarations import parse_law, range_notes, range_of
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import Marginal, Range
from glamkit.core.support.arrays import Array, as_count
from glamkit.core.support.diagnostic import Diagnostic, prefixed
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import MAX_INPUTS, check_limit
from glamkit.goals.asking import goal_named
from glamkit.io.tables import read_table

_KEYS = ("runs", "replications", "seed", "design", "store", "inputs", "program", "add", "goal")
_PROGRAM_KEYS = (
    "command",
    "templates",
    "results",
    "timeout",
    "keep_folders",
    "read",
    "success",
    "largest_seed",
    "time",
)
_AIM_KEYS = ("precision", "batch", "method")  # beside the name; any other key is a setting of the goal
_ADD_KEYS = ("points", "runs", "inputs")
_NEAR_ENDS = np.array([1e-12, 1 - 1e-12])  # probabilities at which a narrower marginal must lie within the campaign's


class NarrowerDesign(NamedTuple):
    """A further design on part of the range. Its series is named by what the file says of its inputs."""

    series: str
    inputs: Inputs
    size: int


@attrs.frozen(eq=False)
class CampaignFile:
    """The file's settings. `sources` are the files that it was read from, and `notes` are for the user."""

    program: Program
    inputs: Inputs
    size: int
    replications: int
    seed: int | None
    design: str
    store: str
    additions: list[Array | NarrowerDesign]
    sources: list[str]
    notes: list[Diagnostic]
    aim: Aim | None

    def sites(self, ledger: Ledger, size: int) -> list[int]:
        """The sites of a design of this size and of each addition, once the ledger has them all."""
        sites = design_sites(ledger, self.inputs, size)
        for added in self.additions:
            if isinstance(added, NarrowerDesign):
                sites += design_sites(ledger, self.inputs, added.size, added.series, added.inputs)
            else:
                sites += given_sites(ledger, added)
        return sorted(set(sites))


def read_campaign(path: str) -> CampaignFile:
    """Read and check the file, its templates and its tables of points."""
    top, folder, notes = read_settings(path), Path(path).parent, list[Diagnostic]()
    top.check_keys(_KEYS, needed=("inputs", "program"))
    declared = top.table("inputs")
    marginals = _marginals(declared, notes)
    with declared.at():
        inputs = Inputs(marginals)
    program = _program(top.table("program"), inputs, folder, notes)
    sources = [path, *(str(folder / template.path) for template in launcher_of(program).templates.values())]
    additions = [_addition(section, inputs, folder, sources, notes) for section in top.tables("add")]
    aim = _aim(top.table("goal"), inputs) if "goal" in top.values else None
    size = _count(top, "runs", 0 if additions and aim is None else 1)
    replications = _count(top, "replications", 1, default=1)
    added = sum(added.size if isinstance(added, NarrowerDesign) else len(added) for added in additions)
    with top.at("runs"):
        check_size((size + added) * replications, inputs)
    if (design := top.values.get("design", "lhs")) not in DESIGNS:
        raise top.mistake(f"There is no design {design!r}. {nearest(str(design), DESIGNS)}", "design")
    seed = _count(top, "seed", 0) if "seed" in top.values else None
    store = folder / os.path.expanduser(top.typed("store", str, "a path", f"{Path(path).stem}.runs"))
    return CampaignFile(program, inputs, size, replications, seed, design, str(store), additions, sources, notes, aim)


def _aim(section: Section, inputs: Inputs) -> Aim:
    section.check_keys(section.values, needed=("name",))
    name = section.typed("name", str, "a goal's name, in quotes")
    settings = {key: value for key, value in section.values.items() if key not in ("name", *_AIM_KEYS)}
    with section.at():
        return Aim.of(goal_named(name, settings), inputs, *map(section.values.get, _AIM_KEYS))


def _count(section: Section, key: str, least: int, default: int | None = None) -> int:
    if key not in section.values and default is None:
        raise section.mistake(f"{section.title} lacks {key!r}.")
    with section.at(key):
        return as_count(section.values.get(key, default), key, least)


def _marginals(section: Section, notes: list[Diagnostic]) -> dict[str, Marginal]:
    marginals = {}
    with section.at():
        check_limit(len(section.values), MAX_INPUTS, "inputs", "Hold some of them fixed.")
    for name, given in section.values.items():
        with section.at(name):
            if name == SEED:
                raise DataError("An input cannot be called 'seed'. The campaign's seed stands above the first table.")
            law = _marginal(name, given)
            marginals[name] = Inputs({name: law}).marginals[0]
        notes += range_notes(name, law, "add whole = true")
        lower, upper = marginals[name].support()
        is_uniform = getattr(marginals[name], "name", None) == "uniform" and not isinstance(law, Range)
        if is_uniform and lower and "=" not in given:  # easily taken for the ends
            finding = f"{name} spans {lower:g} to {upper:g}, since uniform takes a start and a width."
            notes.append(Diagnostic("uniform-width", finding, "A range such as { low = 1, high = 2 } takes its ends."))
    return marginals


def _marginal(name: str, given: Any) -> Any:
    if isinstance(given, list):
        return Categorical(given)
    if isinstance(given, dict):
        return range_of(given)
    if isinstance(given, str):
        return parse_law(given)
    hint = " The campaign's own keys stand above the first table." if name in _KEYS else ""
    raise DataError(
        f'The input {name!r} must be a range such as {{ low = 0, high = 1 }}, a distribution such as "norm(0, 1)" '
        f"or a list of levels, but got {given!r:.60}.{hint}"
    )


def _program(section: Section, inputs: Inputs, folder: Path, notes: list[Diagnostic]) -> Program:
    section.check_keys(_PROGRAM_KEYS, needed=("command",))
    section.typed("keep_folders", bool, "true or false")
    with section.at():
        program = Program(**section.values, directory=folder)
        used = launcher_for(program, inputs).names_used
    if SEED not in used:
        finding = (
            "The program is given no {seed}, so no run can be repeated. If it always starts from the same seed, "
            "every run has the same noise, and an emulator would show too little spread."
        )
        notes.append(Diagnostic("unused-inputs", finding))
    return program


def _addition(
    section: Section, inputs: Inputs, folder: Path, sources: list[str], notes: list[Diagnostic]
) -> Array | NarrowerDesign:
    section.check_keys(_ADD_KEYS)
    if section.values.keys() == {"runs", "inputs"}:
        narrower = _narrower_inputs(section.table("inputs"), inputs, notes)
        return NarrowerDesign(
            json.dumps(section.values["inputs"], sort_keys=True), narrower, _count(section, "runs", 1)
        )
    if section.values.keys() != {"points"}:
        raise section.mistake("[[add]] takes either points, or both runs and inputs.")
    sources.append(str(folder / section.typed("points", str, "the path of a table")))
    with section.at("points"):
        table = read_table(sources[-1])
        notes += [prefixed(f"{table.source}: ", note) for note in table.notes]
        labels = [name for name, law in zip(inputs.names, inputs.marginals, strict=True) if has_text_levels(law)]
        return checked_points(inputs, dict(zip(inputs.names, table.select(inputs.names, labels).columns, strict=True)))


def _narrower_inputs(section: Section, inputs: Inputs, notes: list[Diagnostic]) -> Inputs:
    section.check_keys(inputs.names)
    wide, narrow = dict(zip(inputs.names, inputs.marginals, strict=True)), _marginals(section, notes)
    for name, law in narrow.items():
        with section.at(name):
            if wide[name].is_discrete and not law.is_discrete:
                raise DataError(f"The input {name!r} takes separate values, so give it a list of them.")
            extremes = list(law.levels) if isinstance(law, Categorical) else law.ppf(_NEAR_ENDS).tolist()
            checked_points(Inputs({name: wide[name]}), {name: extremes})
    return Inputs(wide | narrow)
