"""An emulator in words."""

from collections.abc import Mapping

import numpy as np

from glamkit.core.expansions.contrasts import Contrasts
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.fitting.ensemble import Ensemble
from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.standardise import warp_of
from glamkit.core.inputs.joint import Inputs, table_of_inputs
from glamkit.core.laws.observation import Observation
from glamkit.core.support.arrays import Array
from glamkit.core.support.table import Table
from glamkit.core.support.view import Block, Remarks, View
from glamkit.member import describe_warp, members_of
from glamkit.report import Report, alarm_of, describe_runs, table_of_fit

_LEADING_TERMS = 4


def summarize(output: str, inputs: Inputs, ensemble: Ensemble, recipe: Mapping[str, str], report: Report) -> View:
    """What an emulator shows."""
    title = f"Emulator of {output}" + (f", fitted to {describe_runs(report)}" if report.n_runs else "")
    blocks: list[Block] = [alarm_of(report), table_of_inputs(inputs)]
    if ensemble.observation:
        blocks.append(Table.of_text([[_possible(ensemble.observation)]], "Possible outputs"))
    if ensemble.is_chosen:
        members = [(f"{member.weight:4.0%}", member.description) for member in members_of(ensemble, output)]
        blocks.append(Table.of_text(members, "Members, weighted by how well they predict runs that they have not seen"))
    blocks += [_expansions(ensemble, output, inputs.names), Table.of_text(recipe.items(), "Recipe")]
    return View(title, [*blocks, table_of_fit(report), Remarks("Notes", report.notes)])


def _possible(observation: Observation) -> str:
    limits = {"at least": observation.lower, "at most": observation.upper, "in steps of": observation.step or np.inf}
    return ", ".join(f"{words} {value:.7g}" for words, value in limits.items() if np.isfinite(value))


def _expansions(ensemble: Ensemble, output: str, names: tuple[str, ...]) -> Table:
    """Those of the heaviest member that has any."""
    heaviest_first = [member for member, _ in sorted(ensemble.weighted, key=lambda pair: -pair[1])]
    glam = next((member for member in heaviest_first if isinstance(member, Glam)), None)
    if glam is None:
        return Table.of_text([])
    whose = f" of the {'first' if glam is heaviest_first[0] else 'second'} member" if len(heaviest_first) > 1 else ""
    warp = warp_of(glam.family, glam.warp)
    latent = "" if warp is None else f" for {describe_warp(warp, output)}"
    names = (*names, "feature") if glam.network else names
    labels = [p.name if p.link == "identity" else f"{p.link} {p.name}" for p in glam.family.parameters]
    symbols = ["c" if isinstance(own, Contrasts) else "p" for own in glam.functions]
    names = tuple(f"{symbol}{{}}({name})" for symbol, name in zip(symbols, names, strict=True))
    rows = {label: _expansion(expansion, names) for label, expansion in zip(labels, glam.expansions, strict=True)}
    return Table.of_text(rows.items(), f"Expansions{whose}{latent}, with their largest terms")


def _expansion(expansion: Expansion, names: tuple[str, ...]) -> str:
    values = expansion.coefficients
    leading = 1 + np.argsort(-np.abs(values[1:]))[:_LEADING_TERMS]
    shown = [
        f"{'-' if values[j] < 0 else '+'} {abs(values[j]):.3g} {_term(expansion.terms[j], names)}" for j in leading
    ]
    more = [f"+ {len(values) - 1 - len(leading)} more"] if len(values) > 1 + len(leading) else []
    return " ".join([f"{values[0]:.5g}", *shown, *more])


def _term(degrees: Array, names: tuple[str, ...]) -> str:
    return "*".join(name.replace("{}", str(degree), 1) for degree, name in zip(degrees, names, strict=True) if degree)
