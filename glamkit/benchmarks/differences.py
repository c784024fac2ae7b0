"""Each method's paired difference from a baseline, as text, CSV and LaTeX."""

import csv
import io
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

import attrs
import numpy as np

from glamkit.benchmarks.trial import Key
from glamkit.core.support.arrays import Array
from glamkit.core.support.shown import Result, View
from glamkit.core.support.table import Table
from glamkit.io.access import replacing

Target = str | os.PathLike[str] | TextIO

_CELL = ("method", "simulator", "size", "replications")
_NUMBERS = ("baseline_mean", "mean", "difference", "standard_error", "change", "change_error")
COLUMNS = (*_CELL, "pairs", "left_out", *_NUMBERS)
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": "$<$", ">": "$>$"}
_LATEX |= {sign: f"\\{sign}" for sign in "&%$#_{}"} | {"±": r"$\pm$"}


@attrs.frozen(eq=False, repr=False)
class Differences(Result):
    """How far each method's scores lie from a baseline's on the same designs. The constructor is not public.

    Attributes:
        baseline, metric: Their labels in the study.
        records: One dict for each method, simulator, size and number of replications. `pairs` counts the designs on
            which both methods have a finite score, and `left_out` the others. Over those pairs, `baseline_mean` and
            `mean` are the two mean scores, `difference` is the second less the first, and `standard_error` is that of
            the difference. `change` and `change_error` give the same in per cent of the baseline's mean, if both
            means are positive.
        overall: The same for several simulators together, with only a `change`: the geometric mean of their ratios. Its
            error is from the scatter between the simulators, or from their own errors if that is more, and `pairs`
            counts the simulators. Labels such as "queues/mm1" are
            taken together by what stands before the slash, and all others as "all".
    """

    baseline: str
    metric: str
    records: list[dict[str, Any]]
    overall: list[dict[str, Any]]

    def to_csv(self, target: Target) -> None:
        """Write the records and the overall ones to a path or an open text file, with all their digits."""
        write_records(target, COLUMNS, [*self.records, *self.overall])

    def to_latex(self, target: Target | None = None) -> str:
        """A `tabular` for the package booktabs. It is also written to a path or an open text file, if one is given."""
        table = _table([*self.records, *self.overall]).excerpt(np.inf)
        header, *rows = (" & ".join(map(_escaped, row)) + r" \\" for row in [table.header or (), *table.rows])
        alignment = "ll" + "r" * (len(table.is_numeric) - 2)
        title = rf"\multicolumn{{{len(alignment)}}}{{l}}{{{_escaped(self._title())}}} \\"
        opening = [rf"\begin{{tabular}}{{{alignment}}}", title, r"\toprule", header, r"\midrule"]
        text = "\n".join([*opening, *rows, r"\bottomrule", r"\end{tabular}", ""])
        if target is not None:
            _write(target, text)
        return text

    def _title(self) -> str:
        return " ".join(f"Paired differences in {self.metric} from {self.baseline}, ± one standard error".split())

    def _shown_as(self) -> View:
        return View(self._title(), [_table([*self.records, *self.overall])])

    def _framed_as(self) -> Table:
        return Table.of_records([*self.records, *self.overall], COLUMNS)


def differences_of(scores: Mapping[Key, float], baseline: str, metric: str) -> Differences:
    """From every fit's score. A design that only one of the two methods was fitted to is not counted."""
    pairs = defaultdict(list)
    for key, score in scores.items():
        if key.method != baseline and (twin := key._replace(method=baseline)) in scores:
            pairs[key[: len(_CELL)]].append((scores[twin], score))
    methods = list(dict.fromkeys(cell[0] for cell in pairs))
    in_order = sorted(pairs, key=lambda cell: methods.index(cell[0]))
    records: list[dict[str, Any]] = [
        dict(zip(_CELL, cell, strict=True)) | _of_pairs(np.array(pairs[cell])) for cell in in_order
    ]
    groups = defaultdict(list)
    for record in records:
        group = record["simulator"].rpartition("/")[0] or "all"
        groups[record["method"], group, record["size"], record["replications"]].append(
            (record["change"], record["change_error"])
        )
    overall = [
        dict(zip(_CELL, cell, strict=True)) | _of_changes(np.array(own)) for cell, own in groups.items() if own[1:]
    ]
    return Differences(baseline, metric, records, overall)


def _of_pairs(every: Array) -> dict[str, Any]:
    baseline, own = every[np.isfinite(every).all(axis=1)].T
    numbers = dict.fromkeys(_NUMBERS, np.nan)
    if own.size:
        numbers |= {"baseline_mean": float(baseline.mean()), "mean": float(own.mean())}
        numbers |= {"difference": float(np.mean(own - baseline)), "standard_error": _standard_error(own - baseline)}
    if numbers["baseline_mean"] > 0 and numbers["mean"] > 0:
        ratio = numbers["mean"] / numbers["baseline_mean"]
        ratio_error = _standard_error(own - ratio * baseline) / numbers["baseline_mean"]  # by the delta method
        numbers |= {"change": 100 * (ratio - 1), "change_error": 100 * ratio_error}
    return {"pairs": len(own), "left_out": len(every) - len(own), **numbers}


def _of_changes(every: Array) -> dict[str, Any]:
    changes, errors = every[np.isfinite(every[:, 0])].T
    numbers = dict.fromkeys(_NUMBERS, np.nan)
    if changes.size:
        logs, log_errors = np.log1p(changes / 100), errors / (100 + changes)
        # A few simulators may agree by chance, more closely than each is known.
        ratio, log_error = np.exp(logs.mean()), np.fmax(_standard_error(logs), np.linalg.norm(log_errors) / len(logs))
        numbers |= {"change": float(100 * (ratio - 1)), "change_error": float(100 * ratio * log_error)}
    return {"pairs": len(changes), "left_out": len(every) - len(changes), **numbers}


def _standard_error(values: Array) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def _table(records: Sequence[Mapping[str, Any]]) -> Table:
    """For reading. The columns that would say nothing are left out."""
    is_replicated = any(record["replications"] > 1 for record in records)
    has_gaps = any(record["left_out"] for record in records)
    rows = [
        {"method": record["method"], "simulator": record["simulator"], "size": record["size"]}
        | ({"replications": record["replications"]} if is_replicated else {})
        | {"pairs": record["pairs"]}
        | ({"left out": record["left_out"]} if has_gaps else {})
        | {
            "baseline": "" if np.isnan(record["baseline_mean"]) else f"{record['baseline_mean']:#.3g}",
            "difference": _with_error(record["difference"], record["standard_error"], "#.2g"),
            "change in %": _with_error(record["change"], record["change_error"], ".1f"),
        }
        for record in records
    ]
    return Table.of_records(rows)


def _with_error(value: float, error: float, form: str) -> str:
    if np.isnan(value):
        return ""
    return f"{value:+{form}}" if np.isnan(error) else f"{value:+{form}} ± {error:{form}}"


def _escaped(cell: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", cell.translate(str.maketrans(_LATEX)))


def write_records(target: Target, columns: Sequence[str], records: Sequence[Mapping[str, Any]]) -> None:
    """As CSV, to a path or an open text file."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    _write(target, text.getvalue())


def _write(target: Target, text: str) -> None:
    if isinstance(target, str | os.PathLike):
        with replacing(target) as stream:
            stream.write(text.encode())
    else:
        target.write(text)
