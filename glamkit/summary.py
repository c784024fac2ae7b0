"""An emulator in words."""

import textwrap
from collections.abc import Mapping

import numpy as np

from glamkit.core.expansions.expansion import Expansion
from glamkit.core.fitting.family import Family
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.report import Report

_LEADING_TERMS = 4


def summarize(
    output: str,
    inputs: Inputs,
    family: Family,
    expansions: Mapping[str, Expansion],
    recipe: Mapping[str, str],
    report: Report,
) -> str:
    """The text of `Emulator.summary`."""
    title = f"Emulator of {output}" + (f", fitted to {report.n_runs:,} runs" if report.n_runs else "")
    joined = "" if inputs.correlation is None else ", joined by a Gaussian copula"
    lines = [title, "", f"Inputs{joined}"]
    lines += _aligned({name: repr(marginal) for name, marginal in zip(inputs.names, inputs.marginals, strict=True)})
    lines += ["", f"Expansions{f' for log {output}' if family.log_output else ''}, with their largest terms"]
    labels = {p.name: p.name if p.link == "identity" else f"{p.link} {p.name}" for p in family.parameters}
    lines += _aligned({labels[name]: _expansion(expansion, inputs.names) for name, expansion in expansions.items()})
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
    return "*".join(f"p{degree}({name})" for degree, name in zip(degrees, names, strict=True) if degree)
