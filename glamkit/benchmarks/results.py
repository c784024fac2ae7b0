"""The table that a study returns."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, TextIO

import attrs
import numpy as np

from glamkit.benchmarks.differences import Differences, differences_of, write_records
from glamkit.benchmarks.store import read_store
from glamkit.benchmarks.trial import Key, Outcome
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import Remarks, Result, View, quoted
from glamkit.core.support.table import Table

FIXED_COLUMNS = (*Key._fields, "status", "seconds", "error")
_CELL = Key._fields[:-1]
_MOST_ERRORS = 5
_FORMATS = {"mean": "#.3g", "median": "#.3g", "worst": "#.3g", "seconds": ".2f"}


@attrs.frozen(eq=False, repr=False)
class Results(Result):
    """A study's fits, one record each. `a + b` joins two tables. The constructor is not public."""

    _outcomes: Mapping[Key, Outcome]
    _ideals: Mapping[str, float]

    @classmethod
    def from_store(cls, path: str | os.PathLike[str]) -> "Results":
        """Every fit that a store holds so far, without running any."""
        contents = read_store(path)
        return cls(dict(sorted(contents.outcomes.items())), contents.ideals)

    def __len__(self) -> int:
        return len(self._outcomes)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.records)

    def __add__(self, other: "Results") -> "Results":
        if not isinstance(other, Results):
            return NotImplemented
        if shared := self._outcomes.keys() & other._outcomes.keys():
            raise DataError(f"Both tables hold the fit {min(shared)._asdict()}, so they cannot be joined.")
        return Results({**self._outcomes, **other._outcomes}, {**self._ideals, **other._ideals})

    @property
    def metrics(self) -> tuple[str, ...]:
        """The labels of the metrics."""
        return tuple(self._ideals)

    @property
    def records(self) -> list[dict[str, Any]]:
        """One dict a fit, ready for `pandas.DataFrame`.

        The keys are method, simulator, size, replications, repetition, status ("ok", "not converged"
        or "failed"), seconds (of the fit alone), each metric (NaN where there is no score) and error.
        """
        return [
            {
                **key._asdict(),
                "status": outcome.status,
                "seconds": outcome.seconds,
                **{label: outcome.scores.get(label, np.nan) for label in self.metrics},
                "error": outcome.error,
            }
            for key, outcome in self._outcomes.items()
        ]

    def cells(self, metric: str | None = None) -> list[dict[str, Any]]:
        """One dict for each method, simulator, size and number of replications, on a metric (by default the first).

        The further keys are fits, failed, not_converged, seconds (the mean), and the mean, median and
        worst score of the fits that did not fail. Infinite and NaN scores are not left out.
        """
        label = self._label_of(metric)
        groups: dict[tuple[Any, ...], list[Outcome]] = {}
        for key, outcome in self._outcomes.items():
            if label in outcome.scores:
                groups.setdefault(key[:-1], []).append(outcome)
        return [
            dict(zip(_CELL, cell, strict=True)) | _statistics(outcomes, label, self._ideals[label])
            for cell, outcomes in groups.items()
        ]

    def differences(self, baseline: str, metric: str | None = None) -> Differences:
        """Each other method's paired difference from the baseline on a metric (by default the first).

        All methods are fitted to the same designs, so a difference is far surer than the two means would suggest.
        """
        label, methods = self._label_of(metric), list(dict.fromkeys(key.method for key in self._outcomes))
        if baseline not in methods or len(methods) < 2:
            raise DataError(
                f"The baseline must be one of two or more methods of the study ({', '.join(methods)}), "
                f"but got {quoted(baseline)}."
            )
        scores = {key: outcome.scores[label] for key, outcome in self._outcomes.items() if label in outcome.scores}
        return differences_of(scores, baseline, label)

    def summary(self) -> str:
        """A table of `cells` for each metric, and the commonest errors, for reading."""
        return str(self)

    def _shown_as(self) -> View:
        tables = [_table_of_cells(self.cells(label), label) for label in self.metrics]
        errors = Counter((key.method, key.simulator, o.error) for key, o in self._outcomes.items() if o.error)
        lines = [f"{n} × {m} on {s}: {error}" for (m, s, error), n in errors.most_common(_MOST_ERRORS)]
        if len(errors) > _MOST_ERRORS:
            lines.append(f"{len(errors) - _MOST_ERRORS} more are in the records.")
        title = f"Study of {len(self):,} fit{'s' * (len(self) > 1)}" if self else "No fit has finished."
        return View(title, [*tables, Remarks("Errors", lines)])

    def _framed_as(self) -> Table:
        return Table.of_records(self.records, self._columns())

    def _label_of(self, metric: str | None) -> str:
        label = self.metrics[0] if metric is None else metric
        if label not in self._ideals:
            raise DataError(f"This study has no metric {label!r}. Its metrics are {', '.join(self.metrics)}.")
        return label

    def _columns(self) -> list[str]:
        return [*FIXED_COLUMNS[:-1], *self.metrics, "error"]

    def to_csv(self, target: str | os.PathLike[str] | TextIO) -> None:
        """Write the records to a path or an open text file, with all their digits."""
        write_records(target, self._columns(), self.records)


def _statistics(outcomes: list[Outcome], label: str, ideal: float) -> dict[str, Any]:
    scores = np.array([outcome.scores[label] for outcome in outcomes if outcome.status != "failed"] or [np.nan])
    statuses = Counter(outcome.status for outcome in outcomes)
    badness = np.abs(scores - ideal) if np.isfinite(ideal) else -np.sign(ideal) * scores
    with np.errstate(all="ignore"):
        return {
            "fits": len(outcomes),
            "failed": statuses["failed"],
            "not_converged": statuses["not converged"],
            "mean": float(np.mean(scores)),
            "median": float(np.median(scores)),
            "worst": float(scores[np.argmax(badness)]),
            "seconds": float(np.mean([outcome.seconds for outcome in outcomes])),
        }


def _table_of_cells(cells: list[dict[str, Any]], metric: str) -> Table:
    records = [{name.replace("_", " "): value for name, value in cell.items()} for cell in cells]
    return Table.of_records(records, caption=metric, formats=_FORMATS)
