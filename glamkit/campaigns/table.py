"""A campaign's runs as a table, for `fit` or a CSV file."""

import codecs
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Self

import attrs
import numpy as np

from glamkit.campaigns.curve import Curve, Layout, layout_of
from glamkit.campaigns.failed_runs import FailedRun, failed_runs, warn_about
from glamkit.campaigns.outcomes import UNNAMED, Value, outputs_of
from glamkit.campaigns.rounds import Round, Rounds, progress_of
from glamkit.campaigns.store.identity import same_marginal, summary_of
from glamkit.campaigns.store.ledger import Ledger, Run, open_ledger
from glamkit.campaigns.store.logfile import is_store
from glamkit.core.fitting.goal import Answer
from glamkit.core.inputs.declarations import parse_law
from glamkit.core.inputs.joint import Inputs, default_names, labelled, table_of_inputs
from glamkit.core.inputs.marginal import Marginal, as_marginal, observed_marginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warn
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import MOST_PRINTED, Table
from glamkit.curves.runs import Curves
from glamkit.curves.timeline import Timeline
from glamkit.io.access import replacing
from glamkit.io.tables import write_csv

_ERRORS_SHOWN = 3


@attrs.frozen(eq=False, repr=False)
class StoredRuns(Result):
    """The finished runs of a store. `gk.fit(runs.X, runs.y, inputs=runs.inputs)` fits them, if none has failed.

    Attributes:
        X: One row a run, by site and then by replication.
        y: The output, or several by name, with NaN where a run has failed. A curve comes as `Curves`.
        inputs: The inputs' names and distributions.
        failures: The runs that have failed.
        rounds: If the campaign has a goal, its answer after each round.
    """

    X: Array
    y: Any
    inputs: Inputs
    failures: tuple[FailedRun, ...]
    rounds: tuple[Round, ...] = ()

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the inputs and outputs at full precision, with NaN for a failed run. A curve has a column a time."""
        if is_store(os.fspath(path)):
            raise DataError(f"{path} is a run store, which would be lost. Choose another name for the CSV file.")
        writer: Any = codecs.getwriter("utf-8")
        with replacing(path) as stream:
            write_csv(writer(stream, "backslashreplace"), *columns_of(self))

    def _shown_as(self) -> View:
        errors = Counter(run.error for run in self.failures).most_common(_ERRORS_SHOWN)
        failures = Remarks("The commonest errors", [f"{count} × {error}" for error, count in errors])
        runs = _table_of_runs(self.inputs.names, self.X, self.y)
        title = f"{len(runs):,} runs, {len(self.failures):,} failed"
        return View(title, [runs, failures, table_of_inputs(self.inputs), *progress_of(self.rounds)])


class TargetedRuns(Result, tuple[Array, Any]):
    """The pair (X, y) that `simulate` gives for a goal. The constructor is not public.

    Attributes:
        rounds: A `Round` for each round so far.
    """

    rounds: tuple[Round, ...]
    _names: Sequence[str]

    def __new__(cls, table: tuple[Array, Any], names: Sequence[str] = (), rounds: Sequence[Round] = ()) -> Self:
        runs = super().__new__(cls, table)
        runs._names, runs.rounds = names, Rounds(rounds)
        return runs

    @property
    def answer(self) -> Answer | None:
        """The answer from all the runs, or None if they could not be fitted."""
        return self.rounds[-1].answer if self.rounds else None

    def _shown_as(self) -> View:
        runs = _table_of_runs(self._names, *self)
        return View(f"{len(runs):,} runs for a goal", [runs, *progress_of(self.rounds)])


def read(store: str | os.PathLike[str]) -> StoredRuns:
    """The runs that a store holds so far, added points included. The campaign may still be running."""
    with open_ledger(store, writable=False) as ledger:
        runs = stored_runs(ledger)
        warn_about(ledger, runs.inputs, sorted(ledger.outcomes))
        return runs


def stored_runs(ledger: Ledger) -> StoredRuns:
    """All finished runs of a store's ledger."""
    if not ledger.outcomes:
        raise DataError(f"The run store {ledger.log and ledger.log.path} holds no finished run yet.")
    inputs = ledger.inputs or _recovered_inputs(ledger)
    X, y = arrays_of(ledger, inputs, sorted(ledger.outcomes))
    return StoredRuns(X, y, inputs, failed_runs(ledger, inputs), Rounds(ledger.last_rounds()))


def arrays_of(ledger: Ledger, inputs: Inputs, runs: Sequence[Run]) -> tuple[Array, Any]:
    """X and y of these runs. What a run has not given is NaN."""
    X = labelled(inputs, ledger.sites[[site for site, _ in runs]])
    outputs, layouts = [outputs_of(ledger.outcomes.get(run)) for run in runs], ledger.usual_layouts()

    def column(name: str) -> Array | Curves:
        return _column([given.get(name) for given in outputs], layouts.get(name, Layout()), name)

    if UNNAMED in ledger.usual_outputs() or not layouts:
        return X, column(UNNAMED)
    # In the order of the rows, which does not depend on the workers, and then any that only other runs gave.
    names = dict.fromkeys(name for given in (*outputs, ledger.usual_outputs()) for name in given if name != UNNAMED)
    return X, {name: column(name) for name in names}


def _column(values: Sequence[Value | None], layout: Layout, name: str) -> Array | Curves:
    if layout == Layout():
        return np.array([value if isinstance(value, float) else np.nan for value in values])
    curves = np.full((len(values), layout.size), np.nan)
    for row, value in enumerate(values):
        if isinstance(value, Curve) and layout_of(value) == layout and not value.gap:
            curves[row] = value.values
    return Curves(curves, layout.times or None, name=name or None)


def columns_of(runs: StoredRuns) -> tuple[list[str], Array]:
    """The names and the cells of the inputs' columns, and then the outputs'. A bare output is called y."""
    names, columns = _named_columns(runs.inputs.names, runs.X, runs.y)
    return names, np.column_stack(columns)


def columns_of_curves(runs: StoredRuns) -> dict[str, dict[str, Any]]:
    """For each curve among those columns, the time of each of its own."""
    return {
        output: dict(zip(names, Timeline.of(values).given, strict=True))
        for output, values, names in _named_outputs(runs.inputs.names, runs.y)
        if isinstance(values, Curves)
    }


def _named_outputs(inputs: Sequence[str], y: Any) -> Iterator[tuple[str, Any, list[str]]]:
    """Each output with its values and its columns' names. A curve has one a time, such as infected_0.5."""
    outputs = y if isinstance(y, dict) else {"y": y}
    for output, values in outputs.items():
        names, taken = [output], set(inputs)
        if isinstance(values, Curves):
            names = [f"{output}_{time}".removesuffix(".0") for time in Timeline.of(values).given]
            taken |= outputs.keys()
        yield output, values, names if taken.isdisjoint(names) else [f"{name} (output)" for name in names]


def _named_columns(inputs: Sequence[str], X: Array, y: Any) -> tuple[list[str], list[Array]]:
    names, columns = list(inputs), list(X.T)
    for _, values, own in _named_outputs(inputs, y):
        names += own
        columns += list(np.asarray(values).reshape(len(X), len(own)).T)
    return names, columns


def _table_of_runs(inputs: Sequence[str], X: Array, y: Any) -> Table:
    columns = dict(zip(*_named_columns(inputs, X, y), strict=True))
    return Table(columns, {"run": range(len(X))}, most_printed=MOST_PRINTED)


def _recovered_inputs(ledger: Ledger) -> Inputs:
    """Format 1 has each law's name with six digits, and the quantiles that tell whether those are enough."""
    identity, marginals = ledger.identity, dict[str, Marginal]()
    for name, stored, column in zip(identity.names, identity.marginals, ledger.sites.T, strict=True):
        with suppress(DataError):
            law = as_marginal(parse_law(stored["text"]), name)
            if same_marginal(stored, summary_of(law)):
                marginals[name] = law
        if name not in marginals:
            finding = f"This old store lacks the distribution of {name!r}, so its points stand for it."
            warn(Diagnostic("old-store", finding, "Resume it once to add that."))
            marginals[name] = observed_marginal(column)
    is_named = tuple(marginals) != default_names(len(marginals))
    return Inputs(marginals if is_named else list(marginals.values()), identity.correlation)
