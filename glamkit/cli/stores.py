"""A run store as a command's table. Unlike a file, it knows its inputs, their laws and its outputs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glamkit.campaigns.failed_runs import pattern_among, warn_of_new_seeds
from glamkit.campaigns.odd_runs import warn_of_odd_runs
from glamkit.campaigns.program.placeholders import spelled
from glamkit.campaigns.store.ledger import Ledger, open_ledger
from glamkit.campaigns.table import columns_of, columns_of_curves, stored_runs
from glamkit.cli import categories, console
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.diagnostic import Diagnostic, prefixed
from glamkit.core.support.errors import DataError, warn
from glamkit.io.tables import Kind, Table
from glamkit.io.tables.table import Selection

_NO_LINES = np.empty(0, np.int64)  # so messages go on counting rows


@dataclass(frozen=True, eq=False)
class StoreTable(Table):
    """The finished runs of a store. A failed run is a bad row for the outputs that it lacks."""

    inputs: Inputs
    ledger: Ledger = field(repr=False)
    cells: dict[str, NDArray[Any]] = field(repr=False)
    curves: dict[str, dict[str, Any]] = field(repr=False)  # by name, the time of each of its columns

    @property
    def laws(self) -> dict[str, Any]:
        """The inputs' marginals by name."""
        return dict(zip(self.inputs.names, self.inputs.marginals, strict=True))

    @property
    def outputs(self) -> list[str]:
        """The columns that are no inputs."""
        return list(self.names[len(self.inputs) :])

    @property
    def numbers_given(self) -> list[str]:
        """Those of them that belong to no curve."""
        return [name for name in self.outputs if not any(name in times for times in self.curves.values())]

    def kind(self, name: str) -> Kind:
        return categories.kind_for(self.laws.get(self.find(name)))

    def has_bad_cells(self, name: str) -> bool:
        return self.find(name) in self.outputs and bool(np.isnan(self._values(name)).any())

    def labels(self, name: str) -> NDArray[np.object_]:
        return np.array(list(map(spelled, self.cells[self.find(name)])), object)

    def select(
        self, names: Sequence[str], as_labels: Collection[str] = (), *, drop_bad_rows: bool = False
    ) -> Selection:
        found = self._found_apart(names)
        has_failed = self._has_failed(found)
        if has_failed.any():
            self._account_for(has_failed, may_drop=drop_bad_rows)
        return self._without(has_failed, names, as_labels)

    def select_with_crashes(
        self, names: Sequence[str], as_labels: Collection[str], targets: Collection[str], flags: Collection[str]
    ) -> Selection:
        return self._without(self._has_failed(set(names) - {*targets, *flags}), names, as_labels)

    def _without(self, has_failed: NDArray[np.bool_], names: Sequence[str], as_labels: Collection[str]) -> Selection:
        columns = [self.labels(name) if name in as_labels else self._values(name) for name in names]
        return Selection([column[~has_failed] for column in columns], _NO_LINES, _NO_LINES)

    def from_design(self, targets: Collection[str]) -> NDArray[np.bool_]:
        """For each run that has these outputs, whether it is one of the design's."""
        return self.ledger.from_design(sorted(self.ledger.outcomes))[~self._has_failed(targets)]

    def _has_failed(self, names: Collection[str]) -> NDArray[np.bool_]:
        has_failed = np.zeros(len(self.ledger.outcomes), bool)
        for name in set(names) & set(self.outputs):
            has_failed |= np.isnan(self._values(name))
        return has_failed

    def _values(self, name: str) -> NDArray[np.float64]:
        if self.kind(name) is Kind.LABELS:
            raise DataError(f"{self.source}: the input {name!r} holds labels, where numbers are needed.")
        return self.cells[self.find(name)].astype(float)

    def _account_for(self, has_failed: NDArray[np.bool_], *, may_drop: bool) -> None:
        runs = sorted(self.ledger.outcomes)
        failed = [runs[row] for row in np.flatnonzero(has_failed)]
        count = f"{len(failed):,} of {len(runs):,} runs"
        if has_failed.all() or not may_drop:
            failure = self.ledger.failures().get(failed[0])
            first = f"; the first {failure.error}" if failure else ""
            other = "" if has_failed.all() else ", or give --drop-bad-rows to leave them out"
            raise DataError(
                f"{self.source}: {count} failed{first}. Run them again with 'glamkit run --retry-failed'{other}."
            )
        finding = f"{self.source}: Dropped {count}, which failed."
        console.note(Diagnostic("dropped-rows", finding, "The rest describe runs that succeed."))
        if pattern := pattern_among(self.ledger, self.inputs, runs, failed):
            warn(prefixed(f"{self.source}: ", pattern))


def read_store(path: str) -> StoreTable:
    """The runs that a store holds so far."""
    with open_ledger(path, writable=False) as ledger:
        runs = stored_runs(ledger)
    warn_of_new_seeds(ledger, list(ledger.outcomes))
    warn_of_odd_runs(ledger, sorted(ledger.outcomes))
    names, cells = columns_of(runs)
    notes = []
    if waiting := len(ledger.sites) - len({site for site, _ in ledger.outcomes}):
        finding = f"The campaign is not finished: {waiting:,} of its {len(ledger.sites):,} points have no run yet."
        advice = "Quick runs finish first, so the longest may be missing."
        notes.append(Diagnostic("unfinished-campaign", finding, advice))
    by_name = dict(zip(names, cells.T, strict=True))
    known = runs.inputs, ledger, by_name, columns_of_curves(runs)
    return StoreTable(path, tuple(names), True, tuple(notes), (), _NO_LINES, {}, 0, *known)
