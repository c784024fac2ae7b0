"""The figure of a best setting."""

from typing import Any

import numpy as np

from glamkit.analysis.best_setting import BestSetting, profile_of, shown
from glamkit.core.support.errors import DataError
from glamkit.plot.axes import axes_or_new, label, legend, require_kind
from glamkit.plot.tracks import Track

_SHADE = 0.25
_MOST_NAMED = 4  # other inputs, in the title


def optimum(best: BestSetting, along: str | None = None, *, ax: Any = None) -> Any:
    """The optimised quantity along one controlled input, by default the first, through the best setting.

    Settings that break a limit, or lie off the runs, are shaded.
    """
    require_kind(best, BestSetting, "optimum", "analysis.minimize or analysis.maximize")
    name = next(iter(best.x)) if along is None else along
    if name not in best.x:
        raise DataError(f"along must be one of the controlled inputs {', '.join(map(repr, best.x))}, not {along!r}.")
    profile, ax = profile_of(best, name), axes_or_new(ax)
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
