"""An emulator in words."""

import textwrap
from collections.abc import Mapping

import numpy as np

from glamkit.core.expansions.contrasts import Contrasts
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.fitting.ensemble import Ensemble
from glamkit.core.fitting.standardise import warp_of
from glamkit.core.inputs.joint import Inputs
from glamkit.core.laws.observation import Observation
from glamkit.core.support.arrays import Array
from glamkit.member import describe_warp, members_of
from glamkit.report import Report

_LEADING_TERMS = 4


def summarize(output: str, inputs: Inputs, ensemble: Ensemble, recipe: Mapping[str, str], report: Report) -> str:
    """The text of `Emulator.summary`."""
    title = f"Emulator of {output}" + (f", fitted to {report.n_runs:,} runs" if report.n_runs else "")
    title += f" in {report.n_groups:,} groups" if report.n_groups else ""
    joined = "" if inputs.correlation is None else ", joined by a Gaussian copula"
    lines = [title, "", f"Inputs{joined}"]
    lines += _aligned({name: repr(marginal) for name, marginal in zip(inputs.names, inputs.marginals, strict=True)})
    if ensemble.observation:
        lines += ["", "Possible outputs", f"  {_possible(ensemble.observation)}"]
    if ensemble.is_chosen:
        lines += ["", "Members, weighted by how well they predict runs that they have not seen"]
        lines += [f"  {member.weight:4.0%}  {member.description}" for member in members_of(ensemble, output)]
    lines += _expansions(ensemble, output, inputs.names)
    lines += ["", "Recipe", *_aligned(recipe)]
    if report.n_runs:
        verdict = "yes" if report.converged else "NO"
        scores = {
            "converged": f"{verdict} ({', '.join(report.optimizers)})",
            "log-likelihood": f"{report.log_likelihood:.2f}",
            "degrees of freedom": f"{report.degrees_of_freedom:.1f}",
            "AIC, BIC": f"{report.aic:.2f}, {report.bic:.2f}",
        }
        lines += ["", "Fit", *_aligned(scores)]
    if report.notes:
        lines += ["", "Notes"]
        lines += [textwrap.fill(note, 100, initial_indent="  - ", subsequent_indent="    ") for note in report.notes]
    return "\n".join(lines)


def _possible(observation: Observation) -> str:
    limits = {"at least": observation.lower, "at most": observation.upper, "in steps of": observation.step or np.inf}
    return ", ".join(f"{words} {value:.7g}" for words, value in limits.items() if np.isfinite(value))


def _expansions(ensemble: Ensemble, output: str, names: tuple[str, ...]) -> list[str]:
    """Those of the heaviest member."""
    glam = ensemble.glams[int(np.argmax(ensemble.weights))]
    whose = " of the first member" if len(ensemble.weighted) > 1 else ""
    warp = warp_of(glam.family, glam.warp)
    latent = "" if warp is None else f" for {describe_warp(warp, output)}"
    names = (*names, "feature") if glam.network else names
    labels = [p.name if p.link == "identity" else f"{p.link} {p.name}" for p in glam.family.parameters]
    symbols = ["c" if isinstance(own, Contrasts) else "p" for own in glam.functions]
    names = tuple(f"{symbol}{{}}({name})" for symbol, name in zip(symbols, names, strict=True))
    rows = {label: _expansion(expansion, names) for label, expansion in zip(labels, glam.expansions, strict=True)}
    return ["", f"Expansions{whose}{latent}, with their largest terms", *_aligned(rows)]


def _aligned(rows: Mapping[str, str]) -> list[str]:
    width = max(map(len, rows), default=0)
    return [f"  {label:<{width}}  {text}" for label, text in rows.items()]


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
