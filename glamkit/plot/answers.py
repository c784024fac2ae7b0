"""Figures of answers: Sobol' indices, a best setting, and a goal's answer round by round."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from glamkit.analysis.optimisation.best_setting import BestSetting, shown
from glamkit.analysis.sensitivity import SobolIndices, limits_of
from glamkit.campaigns.table import StoredRuns, TargetedRuns
from glamkit.core.support.arrays import as_count, as_floats
from glamkit.core.support.errors import DataError
from glamkit.plot.axes import Track, axes_or_new, label, legend, name_ticks, require_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHADE = 0.25
_MOST_NAMED = 4  # other inputs, in the title
_MOST_LINES = 10  # matplotlib has so many colours

_WIDE_RATIO = 10  # between the limits, beyond which the early rounds would flatten the late ones
_HEADROOM = 0.15  # of the data's height; matplotlib's own choice of a place for the legend overlooks the bars


def sobol(indices: SobolIndices | Mapping[float, SobolIndices], *, top: int = 30, ax: "Axes | None" = None) -> "Axes":
    """Draw the first-order and total indices of the `top` inputs that matter most, with intervals. Return the axes.

    For a mapping from times to indices, it draws the `classical` index of up to ten inputs, and the noise's share,
    as lines over time.
    """
    if isinstance(indices, Mapping):
        return _sobol_over_time(indices, min(as_count(top, "top"), _MOST_LINES), ax)
    require_kind(indices, SobolIndices, "sobol", "analysis.sobol")
    order = np.argsort(-indices.total, kind="stable")[: as_count(top, "top")]
    ax, rows = axes_or_new(ax, max(2.6, 1.2 + 0.22 * len(order))), np.arange(len(order))
    bars = {"first order": indices.first, "total": indices.total}
    for offset, (name, values), limits in zip((-0.2, 0.2), bars.items(), limits_of(indices), strict=True):
        reach = np.abs(limits.T - values)[:, order]
        ax.barh(rows + offset, values[order], 0.4, xerr=reach, error_kw={"linewidth": 1}, label=name)
    name_ticks(ax, "y", rows, [indices.names[j] for j in order], fontsize="small" if len(order) > 15 else None)
    ax.set(xlim=(0, None), ylim=(len(order) - 0.4, -0.6))
    legend(ax, loc="lower right")
    shown = "" if len(order) == len(indices.names) else f" ({len(order)} of {len(indices.names)} inputs)"
    return label(ax, f"Sobol' index, with its {100 * indices.confidence:g}% interval", "", indices.quantity + shown)


def _sobol_over_time(by_time: Mapping[float, SobolIndices], top: int, ax: Any) -> Any:
    """These are shares of one variance, the output's, so the inputs and the noise can be compared."""
    results, times = list(by_time.values()), as_floats(list(by_time), "The mapping's times")
    for indices in results:
        require_kind(indices, SobolIndices, "sobol", "analysis.sobol")
    if len({indices.names for indices in results}) != 1:
        raise DataError("plot.sobol needs indices at one time or more, and of the same inputs at each.")
    names, order = results[0].names, times.argsort()
    shares = np.array([[*indices.classical, indices.noise_share] for indices in results])[order]
    leaders = np.argsort(-np.nan_to_num(shares[:, :-1]).max(axis=0), kind="stable")[:top]
    ax = axes_or_new(ax)
    lines = ax.plot(times[order], shares[:, leaders], marker=".")
    lines += ax.plot(times[order], shares[:, -1], "--", marker=".", color="black")
    ax.set_ylim(bottom=0)
    legend(ax, list(zip(lines, [*(names[j] for j in leaders), "noise"], strict=True)))
    title = "" if len(leaders) == len(names) else f"{len(leaders)} of {len(names)} inputs"
    return label(ax, "time", "share of the variance (Sobol' index)", title)


def optimum(best: BestSetting, along: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the optimised quantity along one controlled input, through the best setting. Return the axes.

    The default input is the first. Settings that break a limit, or lie off the runs, are shaded.
    """
    require_kind(best, BestSetting, "optimum", "analysis.minimize or analysis.maximize")
    name = next(iter(best.x)) if along is None else along
    if name not in best.x:
        raise DataError(f"along must be one of the controlled inputs {', '.join(map(repr, best.x))}, not {along!r}.")
    profile, ax = best.profile(name), axes_or_new(ax)
    track = Track(profile.values)
    colour = track.line(ax, profile.estimate, label="emulator").get_color()
    if (profile.upper > profile.lower).any():
        band = f"{100 * profile.confidence:g}% band"
        track.fill(ax, profile.lower, profile.upper, color=colour, alpha=_SHADE, label=band)
    if not track.has_levels:
        ax.set_xscale("log" if profile.is_logarithmic else "linear")
    if not profile.is_allowed.all():
        edges, is_barred = np.repeat(track.edges(), 2)[1:-1], np.repeat(~profile.is_allowed, 2)
        style = {"color": "0.5", "alpha": _SHADE, "linewidth": 0, "transform": ax.get_xaxis_transform()}
        ax.fill_between(edges, 0, 1, where=is_barred, label="not allowed", **style)
    place = track.places[list(profile.values).index(best.x[name])]
    margins = np.abs(np.array(best.interval) - best.value)[:, None]
    ax.errorbar(
        place, best.value, margins, fmt="o", color="C3", capsize=4, label=f"best, {100 * best.confidence:g}% interval"
    )
    legend(ax)
    others = [f"{other} = {shown(value)}" for other, value in best.x.items() if other != name]
    return label(ax, name, best.quantity, ", ".join(others[:_MOST_NAMED] + ["…"] * (len(others) > _MOST_NAMED)))


def rounds(runs: TargetedRuns | StoredRuns, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the answer of a campaign with a goal after each round, with its interval. Return the axes."""
    require_kind(runs, (TargetedRuns, StoredRuns), "rounds", "simulate(goal=) or campaigns.read")
    answers = {stage.runs: stage.answer for stage in runs.rounds if stage.answer}
    if not answers:
        raise DataError("These runs have no round with an answer. Give the campaign a goal.")
    ax, counts = axes_or_new(ax), list(answers)
    values, lower, upper = np.transpose([(answer.value, *answer.interval) for answer in answers.values()])
    (line,) = ax.plot(counts, values, marker="o", label="answer")
    ax.vlines(counts, lower, upper, color=line.get_color(), alpha=0.35, linewidth=5, label="95% interval")
    if values.min() > 0 and lower.min() >= 0 and upper.max() > _WIDE_RATIO * values.min():
        ax.set_yscale("log")
    ax.set_ymargin(_HEADROOM)
    legend(ax, loc="upper center", ncols=2)
    return label(ax, "runs", answers[counts[-1]].question)
