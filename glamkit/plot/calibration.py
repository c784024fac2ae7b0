"""Figures of a check."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special, stats

from glamkit.analysis.validation.check import Check
from glamkit.analysis.validation.sampled import JointCheck
from glamkit.core.fitting.readings import selected
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.curves.scoring import CurveCheck
from glamkit.plot.axes import axes_or_new, label, legend, require_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 2000
_MOST_Z = 5.0
_CHANCE = "95% range under a right model"


def pit(result: Check | CurveCheck | JointCheck, *, output: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the histogram of a check's probability integral transform (PIT). Return the axes.

    A ∪ shape means that the intervals are too narrow, a ∩ that they are too wide, and a slope that there is a bias.
    `output` selects one of several outputs. For a curve the figure shows the values, or the reading that `output`
    names.
    """
    scored = _levels_in(result, output, "pit")
    ax, n = axes_or_new(ax), _effective_runs(scored)
    bins = int(np.clip(np.sqrt(n) / 1.5, 4, 20))
    lower, upper = np.array(stats.binom.interval(0.95, n, 1 / bins)) * bins / n
    ax.hist(scored.pit, bins, range=(0, 1), weights=scored.weights, density=True, edgecolor="white", label="runs")
    ax.axhspan(lower, upper, color="black", alpha=0.15, linewidth=0, label=_CHANCE)
    ax.axhline(1, color="black", linewidth=0.8)
    ax.set(xlim=(0, 1), ylim=(0, 1.2 * ax.get_ylim()[1]))
    legend(ax, loc="upper center", ncols=2)
    return label(ax, f"predicted probability of a smaller {scored.output} (PIT)", "density")


def qq(result: Check | CurveCheck | JointCheck, *, output: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the runs' normal scores Φ⁻¹(PIT) against those of a right model, to show the tails. Return the axes.

    Scores beyond ±5 are drawn as crosses at ±5. `output` is as in `pit`.
    """
    scored = _levels_in(result, output, "qq")
    ax, n = axes_or_new(ax), _effective_runs(scored)
    order = scored.pit.argsort()
    shares = scored.weights[order] / scored.weights.sum()
    levels = np.cumsum(shares) - shares / 2
    shown = _thinned(len(order))
    levels, observed = levels[shown], special.ndtri(scored.pit[order][shown])
    expected, rank = special.ndtri(levels), levels * n + 0.5
    lower, upper = special.ndtri(stats.beta.interval(0.95, rank, n + 1 - rank))
    ax.fill_between(expected, lower, upper, color="black", alpha=0.15, linewidth=0, label=_CHANCE)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    far = np.abs(observed) > _MOST_Z
    ax.plot(expected[~far], observed[~far], ".", markersize=4, label="runs")
    if far.any():
        ax.plot(expected[far], _MOST_Z * np.sign(observed[far]), "x", color="C3", label="runs off the scale")
    legend(ax, loc="upper left")
    return label(ax, "expected normal score", f"normal score of {scored.output}")


class _Levels(NamedTuple):
    output: str
    pit: Array
    weights: Array


def _levels_in(result: Any, output: str | None, figure: str) -> _Levels:
    checks = getattr(result, "checks", None) or {getattr(result, "output", ""): result}
    curves = [name for name, check in checks.items() if isinstance(check, CurveCheck)]
    wanted = selected(output, list(checks), curves, f"plot.{figure}")
    check = checks[wanted.output]
    if wanted.output not in curves:
        require_kind(check, Check, figure, "analysis.check or analysis.cross_validate")
        return _Levels(check.output, check.pit, check.weights)
    if wanted.time or (reading := wanted.reading or "values") not in check.pit:
        raise DataError(f"The check of a curve has its {', '.join(check.pit)}, and not {output!r}.")
    return _Levels(output or check.output, check.pit[reading], np.ones(len(check.pit[reading])))


def _effective_runs(result: _Levels) -> int:
    return round(result.weights.sum() ** 2 / (result.weights @ result.weights))


def _thinned(n: int) -> Array:
    """Positions among n sorted points: all of both tails, and enough of the bulk."""
    if n <= _MOST_POINTS:
        return np.arange(n)
    half = np.geomspace(1, n / 2, _MOST_POINTS // 2).astype(int) - 1
    return np.unique([half, n - 1 - half])
