"""Figures of a study."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from glamkit.benchmarks import Differences, Results
from glamkit.core.support.errors import DataError, require
from glamkit.plot.axes import axes_or_new, label, legend, name_ticks, require_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 25  # of simulators and sizes, that a page can hold
_ROW_HEIGHT = 0.16  # inches for each method on each of them


def convergence(
    results: Results, simulator: str | None = None, *, metric: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw box plots of a metric against the number of runs, for each method on one simulator. Return the axes.

    The default metric is the first. The legend counts the fits that have no finite score, failed ones included.
    """
    require_kind(results, Results, "convergence", "benchmarks.study")
    records = results.records
    simulator = _chosen(simulator, list(dict.fromkeys(record["simulator"] for record in records)), "simulator")
    metric = _chosen(results.metrics[0] if metric is None else metric, results.metrics, "metric")
    records = [record for record in records if record["simulator"] == simulator]
    sizes, replicated = sorted({r["size"] for r in records}), len({r["replications"] for r in records}) > 1
    series: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        name = record["method"] + (f", R = {record['replications']}" if replicated else "")
        series[name][sizes.index(record["size"])].append(record[metric])

    ax, width, entries = axes_or_new(ax), 0.8 / len(series), []
    for number, (name, by_size) in enumerate(series.items()):
        colour, finite = f"C{number}", [np.array(scores)[np.isfinite(scores)] for scores in by_size.values()]
        boxes = ax.boxplot(
            finite,
            positions=np.array(list(by_size)) - 0.4 + (number + 0.5) * width,
            widths=0.8 * width,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": require("matplotlib.colors", "plot").to_rgba(colour, 0.5), "edgecolor": colour},
            flierprops={"marker": ".", "markeredgecolor": colour, "markerfacecolor": colour},
            **{part: {"color": colour} for part in ("medianprops", "whiskerprops", "capprops")},
        )
        missing = sum(map(len, by_size.values())) - sum(map(len, finite))
        entries.append((boxes["boxes"][0], name + (f" ({missing} not shown)" if missing else "")))
    drawn = [record[metric] for record in records if np.isfinite(record[metric])]
    if drawn and 0 < 3 * min(drawn) < max(drawn):
        ax.set_yscale("log")
    ax.set_xticks(range(len(sizes)), [f"{size:,}" for size in sizes])
    ax.set_xlim(-0.5, len(sizes) - 0.5)
    legend(ax, entries)
    return label(ax, "number of runs", metric, simulator)


def differences(differences: Differences, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each method's change from the baseline on each simulator, ± two standard errors. Return the axes.

    If a score is not positive, it draws the differences themselves. Of many simulators it draws only the overall rows.
    """
    require_kind(differences, Differences, "differences", "Results.differences")
    records, overall = differences.records, differences.overall
    if not any(record["pairs"] for record in records):
        raise DataError(
            "No design has a finite score from both the baseline and another method, so nothing can be drawn."
        )
    is_relative = all(np.isfinite(record["change"]) for record in records if record["pairs"])
    if len({_cell_of(record) for record in records}) > _MOST_ROWS and overall:
        records, is_relative = [], True
    records = [*records, *overall] if is_relative else records
    value, error = ("change", "change_error") if is_relative else ("difference", "standard_error")
    cells, methods = list(dict.fromkeys(map(_cell_of, records))), list(dict.fromkeys(r["method"] for r in records))

    ax, entries = axes_or_new(ax, 1.8 + _ROW_HEIGHT * len(cells) * max(len(methods), 2)), []
    for number, method in enumerate(methods):
        own = [record for record in records if record["method"] == method]
        places = (
            np.array([cells.index(_cell_of(record)) for record in own]) - 0.35 + 0.7 * (number + 0.5) / len(methods)
        )
        values, errors = (np.array([record[name] for record in own]) for name in (value, error))
        entries.append((ax.errorbar(values, places, xerr=2 * errors, fmt="o", color=f"C{number}", capsize=2), method))
    ax.axvline(0, color="0.4", linewidth=1)
    name_ticks(ax, "y", np.arange(len(cells)), cells)
    ax.set_ylim(len(cells) - 0.5, -0.5)
    legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1))
    ax.set_title("bars: ± 2 standard errors", loc="right", fontsize="small")
    what = f"change in {differences.metric} from {differences.baseline}"
    return label(ax, f"{what} (%)" if is_relative else what, "simulator and runs")


def _cell_of(record: dict[str, Any]) -> str:
    replications = f", R = {record['replications']}" if record["replications"] > 1 else ""
    return f"{record['simulator']}, {record['size']:,}{replications}"


def _chosen(name: str | None, choices: Sequence[str], what: str) -> str:
    if name is None and len(choices) == 1:
        return choices[0]
    if name is None or name not in choices:
        raise DataError(f"Name one {what} of the study ({', '.join(choices)}), but got {name!r}.")
    return name
