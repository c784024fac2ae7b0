"""Figures of a study."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from glamkit.benchmarks import Results
from glamkit.core.support.errors import DataError, require
from glamkit.plot.axes import axes_or_new, label, legend, require_kind


def convergence(results: Results, simulator: str | None = None, *, metric: str | None = None, ax: Any = None) -> Any:
    """Box plots of a metric (by default the first) against the number of runs, for each method on one simulator.

    The legend counts the fits that have no finite score, failed ones included.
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
    return label(ax, "runs", metric, simulator)


def _chosen(name: str | None, choices: Sequence[str], what: str) -> str:
    if name is None and len(choices) == 1:
        return choices[0]
    if name is None or name not in choices:
        raise DataError(f"Name one {what} of the study ({', '.join(choices)}), but got {name!r}.")
    return name
